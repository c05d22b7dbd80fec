// Gives memory back to the system. Thread-safe.
//
// Eviction alone does not lower the resident size: it leaves holes in the arena and free blocks in malloc. While the
// process resource is past a threshold, the evictors make those holes, and this packs the arena and trims the
// allocator.
#pragma once

#include <cstddef>

#include <headroom/error.hpp>

#include "base/src/mutex.hpp"
#include "base/src/throttle.hpp"
#include "regions/src/entry/entry_store.hpp"
#include "regions/src/registry.hpp"
#include "resource-manager/src/resources.hpp"

namespace headroom::detail {

class Relief {
 public:
  Relief(EntryStore& store, Resources& resources, Registry& regions) noexcept
      : store_(store), resources_(resources), regions_(regions) {}

  /// The monitor's part, after a poll. Returns whether it is needed again soon.
  bool tend() noexcept;
  /// A writer's part: if the monitor is falling behind, the writer packs too, and so cannot outrun it.
  void help() noexcept;

  void release_all() noexcept;
  /// Evicts and releases until `bytes` fit under the process threshold. On success they are promised to the host, and
  /// the caller must withdraw the promise.
  Result<> make_room(std::size_t bytes) noexcept;

 private:
  /// Gives back a few pages of the arena. Returns whether it did.
  bool pack_some() noexcept;
  /// Returns how long to rest afterwards, as a multiple of the time that it took.
  int trim() noexcept;
  void trim_thoroughly() noexcept;
  std::size_t evictable_bytes() noexcept;
  bool could_make_room(std::size_t bytes) noexcept;
  /// Evicts what the shortfall needs beyond packing, up to `most`. Returns how many bytes it evicted itself.
  std::size_t evict_for_room(std::size_t most, bool packing_works) noexcept;
  bool close_shortfall() noexcept;
  Failure no_room(std::size_t bytes) noexcept;

  EntryStore& store_;
  Resources& resources_;
  Registry& regions_;

  Mutex making_room_;
  Mutex packing_mutex_;
  Throttle packing_ HEADROOM_GUARDED_BY(packing_mutex_);
  std::size_t stuck_bytes_ HEADROOM_GUARDED_BY(packing_mutex_) = 0;  // What the last packing could not release.
  // The monitor's own.
  Throttle trimming_;
  std::size_t last_usage_ = 0;
  std::size_t usage_after_trim_ = 0;
  std::int64_t charge_at_trim_ = 0;
};

}  // namespace headroom::detail
