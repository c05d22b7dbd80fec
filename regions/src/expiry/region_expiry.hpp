// Removes one region's expired entries, and expires the region as a whole. Thread-safe.
//
// The call that finds the region expired only makes all of its entries due, which reads respect at once. The entries
// are then removed in short steps, by the Expirer's thread or by a writer that needs their memory.
#pragma once

#include <limits>

#include "regions/src/expiry/expirer.hpp"
#include "regions/src/expiry/region_lifetime.hpp"

namespace headroom::detail {

class RegionExpiry {
 public:
  RegionExpiry(EntryMap& map, Expirer& expirer, const RegionOptions& options) noexcept
      : map_(map),
        expirer_(expirer),
        lifetime_(options, map.deadlines().clock()),
        is_persistent_(options.persistent),
        walk_node_({map.id(), whole_region}) {}
  /// For a backed region, before it is used.
  void remove_through(Remover& remover) noexcept { remover_ = &remover; }

  /// Starts the expirer, if the region's options need it.
  Result<> open() noexcept { return prepare(map_.deadlines().has_times() || lifetime_.applies()); }
  /// Starts the expirer before the first entry that has a deadline.
  Result<> prepare(bool has_deadline) noexcept { return has_deadline ? expirer_.start() : Result<>(); }
  /// Starts the region's own timers, once it has its first entries.
  void start_timers() noexcept;
  /// Must be called before the region leaves its cache.
  void close() noexcept;

  /// Expires a bounded number of entries at a position that the DeadlineQueue gave. Returns how much of the resource
  /// that freed.
  std::size_t expire_some(Position position, Resource resource, Urgency urgency) noexcept;

  /// Begins every call on the region.
  void note_access(Access access) noexcept {
    if (lifetime_.applies()) [[unlikely]] {
      check_lifetime(access);
    }
  }
  /// Follows every link, under the segment's lock.
  void note_stored(const Entry& entry) noexcept {
    if (lifetime_.applies() && has_started_) [[unlikely]] {
      lifetime_.start_stopped_timers();
      // A write that began before the region expired may be linked after the walk has passed its slot.
      if (map_.deadlines().is_outdated(entry)) request_walk();
    }
  }

  /// Drops the values that an invalidation of the region has outdated, except those of keys that are being written. It
  /// stops early if the listeners are backlogged.
  void finish_invalidation() noexcept;
  /// Whether the region has expired with the action `destroy`, which its cache must then carry out.
  bool must_be_destroyed() const noexcept { return must_be_destroyed_; }

 private:
  /// The position under which the walk through an expired region is in the DeadlineQueue.
  static constexpr Position whole_region = std::numeric_limits<Position>::max();

  /// Where that walk is. It goes slot by slot, since it must work without memory for a list of the entries.
  struct Cursor {
    Position segment = whole_region;  // `whole_region` between walks.
    std::uint64_t table = 0;          // If the segment gets a new table, the walk starts that from its front.
    std::uint32_t nth_slot = 0;
    Position first_skipped = whole_region;  // The first segment with a key that was being written.
  };

  void check_lifetime(Access access) noexcept;
  std::size_t expire_through_remover(Position position, Resource resource) noexcept;
  void request_walk() noexcept;
  std::size_t step_walk(Resource resource) noexcept;
  /// Returns how much it freed, or nullopt if the entry at the cursor was not due.
  std::optional<std::size_t> expire_at_cursor(Resource resource) noexcept HEADROOM_REQUIRES(walking_);
  void end_walk() noexcept HEADROOM_REQUIRES(walking_);

  EntryMap& map_;
  Expirer& expirer_;
  Remover* remover_ = nullptr;
  RegionLifetime lifetime_;
  const bool is_persistent_;
  std::atomic<bool> has_started_{false};
  std::atomic<bool> must_be_destroyed_{false};
  std::atomic<bool> is_walk_due_{false};  // Not while it only waits for keys that it skipped.

  Mutex walking_;
  Cursor cursor_ HEADROOM_GUARDED_BY(walking_);
  Mutex scheduling_;
  DeadlineQueue::Node walk_node_ HEADROOM_GUARDED_BY(scheduling_);
  bool needs_new_walk_ HEADROOM_GUARDED_BY(scheduling_) = false;
  bool is_closed_ HEADROOM_GUARDED_BY(scheduling_) = false;
};

}  // namespace headroom::detail
