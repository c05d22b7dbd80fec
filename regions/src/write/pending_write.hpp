// A write of one or more keys, on its way into memory. Every put, batch and load takes this path. Not thread-safe.
//
// The entries are allocated and filled with no lock held. Then the keys' segments are locked, just for the linking.
//
// Readers take no lock, so a batch marks each entry that it adds or removes as committing, and clears the marks only
// when all are in place. A reader that meets a mark takes the segment's lock, and so waits for the whole batch.
#pragma once

#include <span>

#include "regions/src/expiry/region_expiry.hpp"
#include "regions/src/write/admission.hpp"

namespace headroom::detail {

/// The parts of a region that a write goes through.
struct WritePath {
  EntryMap& map;
  RegionExpiry& expiry;
  RegionEvictor& evictor;
  Admission& admission;
};

/// Stands in for the deadline of an entry that may keep another's, until it is linked.
inline constexpr TimePoint undecided = never - TimePoint::duration(1);

struct LinkOptions {
  Origin origin = Origin::caller;
  bool announce_absent_keys = false;  // Listeners hear of the removal of a key that is not in memory.
  bool is_cold = false;               // For an entry from a snapshot: as in its Rank.
};

class PendingWrite {
 public:
  PendingWrite(const WritePath& path, std::span<Step> steps) noexcept : path_(path), steps_(steps) {}
  PendingWrite(const PendingWrite&) = delete;
  PendingWrite& operator=(const PendingWrite&) = delete;
  /// Frees the entries that were never linked, and retires those that were replaced.
  ~PendingWrite();

  std::span<const Step> steps() const noexcept { return steps_; }

  // Call these in order. A single put needs only the first and the last.

  /// Makes an entry for each put, with the traits that `traits_of(step)` gives.
  template <typename F>
  Result<> make_entries(Origin origin, F traits_of) noexcept {
    wait_if_huge(origin);
    // Read once, so that a region's expiry takes all of a batch or none of it.
    const std::uint64_t generation = path_.map.deadlines().generation();
    for (Step& step : steps_) {
      if (step.action != Step::Action::put) continue;
      Traits traits = traits_of(step);
      if (origin == Origin::caller && traits.generation != 0) traits.generation = generation;
      const Result<Entry*> entry = path_.admission.make_entry(step.key, step.value, traits, origin);
      if (!entry) return Failure(entry.error());
      step.fresh = *entry;
    }
    return {};
  }
  /// Reserves the write's share of the region's limit, and evicts until the limit holds. False if nothing more can go.
  /// It may be called again. Afterwards `link` never waits for room, even if this has failed.
  bool reserve_room() noexcept;
  /// Comes before a call to the data source or the disk, which must not hold up other writes for long.
  void go_to_source() noexcept;
  /// Applies all of the steps or none. For a single put without `reserve_room`, it evicts to stay within the limit.
  Result<> link(const LinkOptions& options = {}) noexcept;

 private:
  enum class Attempt : std::uint8_t { linked, must_lock_again, must_evict };

  void wait_if_huge(Origin origin) noexcept;
  Result<Attempt> try_link_one(const LinkOptions& options) noexcept;
  Result<Attempt> try_link_batch(const LinkOptions& options) noexcept;
  // In these two, `segment_of(i)` is the locked segment of `steps[i]`. With one step, their loops compile away.
  /// Finds the keys, checks the preconditions, and makes room in the tables and under the limit.
  template <typename Steps, typename F>
  Result<Attempt> prepare(Steps steps, F segment_of) noexcept;
  template <typename Steps, typename F>
  void apply(Steps steps, F segment_of, const LinkOptions& options) noexcept;
  /// Evicts one entry for a put that did not fit under the limit. Fails if the put can no longer fit at all.
  Result<> evict_for_put() noexcept;
  Attempt take_share_of_limit(std::size_t added, std::size_t removed) noexcept;

  const WritePath& path_;
  const std::span<Step> steps_;
  std::size_t reserved_ = 0;  // The weight that this write holds of the region's limit.
  bool has_reserved_room_ = false;
  bool went_to_source_ = false;
  HugeWrites* turn_ = nullptr;
};

}  // namespace headroom::detail
