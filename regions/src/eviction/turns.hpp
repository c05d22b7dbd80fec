// Decides which heap-LRU region evicts next, so that together they behave much as one region would. Thread-safe.
//
// A *plan* picks the entries, across all regions, that have waited longest in their eviction orders: about 1/256 of
// their memory. Those are *due*. A region has a turn until it has looked at its due entries, and passes from then until
// the next plan. A due entry that was used gets its second chance, so a busy region's turn may evict nothing.
//
// So that a stream cannot push out entries that are in use, those of a busy region may wait up to six times as long. In
// `hits_per_byte` order they may wait longer still, if they are smaller than other regions' entries.
#pragma once

#include <atomic>
#include <boost/intrusive/list.hpp>
#include <chrono>
#include <optional>

#include "regions/src/eviction/age_profile.hpp"
#include "regions/src/eviction/busyness.hpp"
#include "regions/src/map/entry_map.hpp"
#include "resource-manager/src/resources.hpp"

namespace headroom::detail {

class Turns {
 public:
  /// One region's part.
  class Seat : public boost::intrusive::list_base_hook<> {
   public:
    explicit Seat(EntryMap& map) noexcept : map_(map) {}

    bool has_turn(Resource resource) const noexcept { return due_[resource].load(std::memory_order_relaxed) > 0; }
    void note_looked_at(Resource resource, std::size_t entries) noexcept {
      due_[resource].fetch_sub(static_cast<std::int64_t>(entries), std::memory_order_relaxed);
    }

   private:
    friend class Turns;

    EntryMap& map_;
    PerResource<std::atomic<std::int64_t>> due_;
    // These need the mutex of Turns.
    AgeProfile ages_;
    std::uint64_t joined_ = 0;  // These four are the region's counts when `ages_` was last advanced.
    std::uint64_t left_ = 0;
    std::uint64_t hits_ = 0;
    std::uint64_t spared_ = 0;
    Busyness busyness_;
    double patience_ = 1;  // Its entries may wait this many times as long as others'.
    double entry_size_ = 0;
    bool is_in_plan_ = false;
    std::chrono::steady_clock::time_point rests_until_;
  };

  /// With `are_equal`, no region ever passes.
  explicit Turns(bool are_equal) noexcept : are_equal_(are_equal) {}

  void join(Seat& seat) noexcept;
  /// It need not have joined.
  void leave(Seat& seat) noexcept;
  /// Whether there is any choice to make.
  bool apply() const noexcept { return apply_.load(std::memory_order_relaxed); }

  /// Writers' traffic is the clock by which entries age.
  void note_traffic(std::size_t bytes) noexcept;
  /// A region that has a turn. Makes a new plan if none has. nullopt if no region can evict.
  std::optional<RegionId> next(Resource resource) noexcept;
  /// The region could evict nothing in its turn. It is left out of the plans for a moment.
  void rest(Seat& seat) noexcept;

 private:
  using Seats = boost::intrusive::list<Seat>;

  void advance_ages() noexcept HEADROOM_REQUIRES(mutex_);
  void plan(Resource resource) noexcept HEADROOM_REQUIRES(mutex_);
  /// `usual_size` is the mean size of entries in all regions, weighted by their bytes.
  static double patience_of(const Seat& seat, double usual_size) noexcept;
  static bool can_evict(const Seat& seat, Resource resource) noexcept;

  const bool are_equal_;
  std::atomic<bool> apply_{false};
  alignas(64) std::atomic<std::int64_t> traffic_until_tick_{0};

  Mutex mutex_;
  Seats seats_ HEADROOM_GUARDED_BY(mutex_);
  PerResource<Seat*> cursors_
      HEADROOM_GUARDED_BY(mutex_);  // The seats before it have had their turns. Null at the end.
  double now_ HEADROOM_GUARDED_BY(mutex_) = 0;
  double plan_bytes_ HEADROOM_GUARDED_BY(mutex_) = 0;
};

}  // namespace headroom::detail
