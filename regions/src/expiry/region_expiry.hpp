// Removes one region's expired entries, and expires the region as a whole. Thread-safe.
//
// Reads already treat an expired entry as gone, so nothing here is urgent. The call that finds the region itself
// expired only makes all of its entries due, and the Expirer's thread goes through them.
#pragma once

#include "regions/src/expiry/expirer.hpp"
#include "regions/src/expiry/region_lifetime.hpp"
#include "regions/src/map/interfaces.hpp"

namespace headroom::detail {

class RegionExpiry {
 public:
  RegionExpiry(EntryMap& map, Expirer& expirer, const RegionOptions& options) noexcept
      : map_(map), expirer_(expirer), lifetime_(options, map.deadlines().clock()) {}
  /// For a backed region, before it is used.
  void remove_through(Remover& remover) noexcept { remover_ = &remover; }

  /// Starts the expirer, if the region's options need it.
  Result<> open() noexcept { return prepare(map_.deadlines().has_times() || lifetime_.applies()); }
  /// Starts the expirer before the first entry that has a deadline.
  Result<> prepare(bool has_deadline) noexcept { return has_deadline ? expirer_.start() : Result<>(); }
  /// Starts the region's own timers, once it has its first entries.
  void start_timers() noexcept;

  /// Expires a bounded number of entries in the segment at `position`. Returns how much of the resource that freed.
  std::size_t expire_some(Position position, Resource resource) noexcept;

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
      // A write that began before the region expired may arrive behind the sweep.
      if (map_.deadlines().is_outdated(entry)) ++sweeps_wanted_;
    }
  }

  /// Strips the values that an invalidation of the region has outdated, except those of keys that are being written.
  void finish_invalidation() noexcept;
  /// The same, and empties a region that has expired for good. Returns whether it has, and so must be destroyed.
  bool finish_region_expiry() noexcept;

 private:
  void check_lifetime(Access access) noexcept;
  std::size_t expire_through_remover(Position position, Resource resource) noexcept;
  /// Returns false if it had to skip a key.
  bool sweep() noexcept;

  EntryMap& map_;
  Expirer& expirer_;
  Remover* remover_ = nullptr;
  RegionLifetime lifetime_;
  std::atomic<bool> has_started_{false};
  std::atomic<bool> has_expired_for_good_{false};
  std::atomic<bool> needs_clearing_{false};
  std::atomic<std::uint64_t> sweeps_wanted_{0};
  std::atomic<std::uint64_t> sweeps_done_{0};  // The value of `sweeps_wanted_` when the last complete sweep began.
  Mutex sweeping_;
};

}  // namespace headroom::detail
