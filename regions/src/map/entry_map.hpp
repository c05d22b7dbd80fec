// The entries that a region has in memory. Thread-safe.
//
// Nothing else changes a region's index. Each change is counted, and posted to the listeners, under its segment's lock,
// so counters and listeners see the changes of one key in the order that readers do. An entry that a method unlinks and
// returns is the caller's to retire.
#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "regions/src/events/listeners.hpp"
#include "regions/src/events/waiters.hpp"
#include "regions/src/index/index.hpp"
#include "regions/src/map/entry_deadlines.hpp"
#include "regions/src/map/hit_ratio_estimator.hpp"
#include "regions/src/map/region_counters.hpp"
#include "regions/src/map/size_limit.hpp"
#include "regions/src/map/step.hpp"

namespace headroom::detail {

/// Why an entry is removed, or loses its value.
enum class Cause : std::uint8_t { remove, invalidate, evict, expire, source_outcome_unknown };

/// Lets one batch or clear run at a time, since a batch holds the locks of many segments.
struct Batches {
  Mutex mutex;
  std::atomic<std::uint64_t> sequence{0};  // Rises before and after each batch, so it is odd during one.
};

/// An entry's place in its segment's eviction order.
struct Rank {
  bool is_used = false;    // It was used since eviction last looked at it, so it outlasts all that were not.
  double share_ahead = 0;  // Of the segment's entries with the same `is_used`, the share that would be kept longer.
  bool is_cold = false;    // It is in an adaptive order's cold queue.
};

class EntryMap {
 public:
  /// In a region that `is_backed`, entries expire only through its Remover, and a miss may not be final.
  EntryMap(RegionId id, const RegionOptions& options, bool is_backed, KeyHash hash, EntryStore& store,
           DeadlineQueue& deadline_queue, const DeadlineClock& clock, std::shared_ptr<Listeners> listeners);

  RegionId id() const noexcept { return id_; }
  EntryStore& store() const noexcept { return store_; }
  Index& index() noexcept { return index_; }
  RegionCounters& counters() noexcept { return counters_; }
  EntryDeadlines& deadlines() noexcept { return deadlines_; }
  SizeLimit& limit() noexcept { return limit_; }
  const std::shared_ptr<Listeners>& listeners() const noexcept { return listeners_; }
  Waiters& waiters() noexcept { return waiters_; }
  Batches& batches() noexcept { return batches_; }

  bool is_backed() const noexcept { return is_backed_; }
  bool evicts() const noexcept { return eviction_.kind() != Eviction::Kind::none; }
  bool is_heap_lru() const noexcept { return eviction_.is_heap_lru(); }
  EvictionOrder order() const noexcept { return order_; }
  /// Where the region keeps its entries.
  Resource usual_memory() const noexcept { return usual_memory_; }

  Resource memory_for(std::string_view value) const noexcept {
    return value.size() > Entry::max_tiny_value || !keeps_tiny_values_on_heap_ ? usual_memory_ : Resource::heap;
  }
  /// Before the region is used.
  void keep_tiny_values_with_others() noexcept { keeps_tiny_values_on_heap_ = false; }
  /// The listeners are backlogged, and the entries so small that their events would take much of what removing them
  /// frees.
  bool removals_must_wait() const noexcept { return listeners_->is_backlogged() && has_small_entries(); }
  /// Whether evicting from this region frees any of the resource.
  bool relieves(Resource resource) const noexcept;
  /// How much of a resource emptying the region would free.
  std::size_t bytes_counted_in(Resource resource) const noexcept;
  /// Whether any entry has had a deadline. Reads in other regions need no clock.
  bool has_timed_entries() const noexcept { return has_timed_entries_.load(std::memory_order_relaxed); }
  /// Whether a miss needs nothing but counting.
  bool misses_are_final() const noexcept { return misses_are_final_; }
  /// Tells the eviction order that the entry was read or overwritten.
  void note_use(Entry& entry) const noexcept { entry.touch(max_uses_.load(std::memory_order_relaxed)); }
  /// Gives an entry that is in no index yet the uses that it once had, as far as this region counts them.
  void restore_uses(Entry& entry, std::uint8_t uses) const noexcept {
    entry.set_uses(std::min(uses, max_uses_.load(std::memory_order_relaxed)));
  }
  /// Starts or stops counting uses, by how full the region is now.
  void apply_touch_threshold() noexcept;

  /// Null unless the region estimates its hit ratios.
  HitRatioEstimator* estimator() const noexcept { return estimator_.get(); }
  /// Whether the estimator must hear of each use of this key.
  bool is_sampled(Hash hash) const noexcept { return hash < sampled_below_.load(std::memory_order_relaxed); }
  /// Has the tables give up their spare room. Its work is in proportion to the region.
  void tighten_index() noexcept;

  bool is_closed() const noexcept { return closed_.load(std::memory_order_acquire); }
  /// False if it was closed already. Writers check under their segment's lock, so a later `clear` leaves it empty.
  bool close() noexcept { return !closed_.exchange(true); }
  /// Why a key has no value: the region is closed, or it is a plain miss.
  Failure missing() const noexcept {
    if (is_closed()) return fail(Errc::closed, "the region was destroyed, or its cache is closed");
    return fail(Errc::not_found, "the key has no value");
  }

  // Finding. These count neither a get nor a use, and a Value is empty if there is nothing to hold.

  /// The key's entry, whatever its state.
  Value hold(std::string_view key) noexcept;
  Value hold_under_lock(Hash hash, std::string_view key) noexcept;
  /// The key's entry, if it has a value in memory that has not expired.
  Value peek(std::string_view key) noexcept;
  bool contains(std::string_view key) noexcept;
  /// Fails early a write whose precondition does not hold now, so that it evicts nothing.
  Result<> precheck(std::string_view key, const Precondition& precondition) noexcept;

  // Walking. A walk holds only the entry that it is visiting, and meets each key that stays throughout exactly once.

  /// Returns whether to go on.
  using Visit = FunctionRef<Result<bool>(Entry&)>;
  Result<> for_each(Visit visit);
  /// Visits the segment that starts at `position`. Returns where the next starts, or the index's end to stop.
  Result<Position> for_each_in_segment(Position position, Visit visit);
  /// The same, but those entries come first that the eviction order would keep longest.
  Result<Position> for_each_by_rank(Position position, FunctionRef<Result<bool>(Entry&, Rank)> visit);
  std::size_t walks_under_way() const noexcept { return walks_; }

  // Changing a segment that the caller has locked.

  /// The key's slot, or `no_slot`. Unless the region is backed, an entry that is due is expired first.
  Slot find_live(Index::Locked& segment, Hash hash, std::string_view key) noexcept;
  /// `slot` is the key's, or `no_slot` in a segment with room. The caller has updated the limit. `is_cold` is the
  /// Rank's, for an entry from a snapshot.
  void link(Index::Locked& segment, Hash hash, Slot slot, Entry& entry, Origin origin, bool is_cold) noexcept;
  /// The caller updates the limit.
  Entry& unlink(Index::Locked& segment, Hash hash, Slot slot, Cause cause) noexcept;
  /// Removes or invalidates the entry if it is due. Null if there is nothing to retire.
  Entry* expire(Index::Locked& segment, Hash hash, Slot slot) noexcept;
  /// As `Index::Locked::evict`, in the segment at `position`. The caller updates the limit.
  std::span<Entry*> evict(Index::Locked& segment, Position position, std::span<Entry*> victims, std::size_t bytes,
                          Exemptions exempt) noexcept;
  /// Tells the listeners, if there are any.
  void announce(std::string_view key, Position position, Cause cause) noexcept;

  // Changing, under a lock that the method takes itself.

  /// Removes the key's entry, or with `keep_key` only its value. `not_found` for an absent key. Null if there is
  /// nothing to retire: see `strip`.
  Result<Entry*> drop(std::string_view key, Cause cause, bool keep_key, const Precondition& precondition = {}) noexcept;
  /// Points the index at a copy of an entry. False if the entry has left the index.
  bool repoint(const Entry& entry, Entry& copy) noexcept;
  /// Removes and retires every entry. Without a `delivery`, the listeners are not told.
  void clear(std::optional<Delivery> delivery) noexcept;

 private:
  /// Returns `inspector(entry)`, with null for an absent key.
  template <typename F>
  auto inspect(std::string_view key, F inspector) noexcept;
  struct Sighting;
  /// Lists the segment's entries, oldest first, and moves `position` to the next segment.
  std::vector<Sighting> list_segment(Position& position);
  /// Finds each of them again, and visits it. Returns whether to go on.
  Result<bool> visit_listed(std::vector<Sighting>& listed, FunctionRef<Result<bool>(Entry&, const Sighting&)> visit);
  /// Of the entries with this hash, holds the one whose key is next after `previous`'s.
  Value hold_next(Hash hash, const Value& previous) noexcept;
  /// `unlink`, and gives the entry's share of the limit back.
  Entry& remove(Index::Locked& segment, Hash hash, Slot slot, Cause cause) noexcept;
  /// Replaces the entry by one with only its key: overflowed for `Cause::evict`, and otherwise invalid. Without memory
  /// for that, it returns null and the old entry stays, marked invalid unless the cause is `evict`.
  Entry* strip(Index::Locked& segment, Hash hash, Slot slot, Cause cause) noexcept;
  /// A local cache ignores evictions that it can load again, but must hear that a value is outdated.
  Cause cause_of_eviction(const Entry& victim) const noexcept {
    return deadlines_.is_outdated(victim) && !victim.is_invalid() ? Cause::expire : Cause::evict;
  }
  void replace(Index::Locked& segment, Hash hash, Slot slot, Entry& entry) noexcept;
  void count_bytes(const Entry& entry, std::int64_t sign) noexcept;
  Demand guess_demand() noexcept;
  bool has_small_entries() const noexcept;
  void count_tiny(const Entry& entry, std::int64_t sign) noexcept;

  // A read needs these, and the front of the index.
  EntryStore& store_;
  RegionCounters counters_;
  EntryDeadlines deadlines_;
  const bool is_backed_;
  const bool misses_are_final_;
  bool keeps_tiny_values_on_heap_ = true;
  std::atomic<std::uint8_t> max_uses_;
  std::atomic<bool> has_timed_entries_{false};
  std::atomic<bool> closed_{false};
  const Resource usual_memory_;
  const EvictionOrder order_;
  const RegionId id_;
  std::atomic<Hash> sampled_below_{0};
  Index index_;

  SizeLimit limit_;
  alignas(64) const Eviction eviction_;

  const double touch_threshold_;
  const std::shared_ptr<Listeners> listeners_;
  Waiters waiters_;
  Batches batches_;
  std::atomic<std::size_t> walks_{0};
  const std::unique_ptr<HitRatioEstimator> estimator_;
};

}  // namespace headroom::detail
