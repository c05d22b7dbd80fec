// Gives memory back to the system. Thread-safe.
//
// Eviction alone does not lower the resident size: it leaves holes in the arena and free blocks in malloc. While the
// process is past a threshold, the evictors make those holes, and this class packs the arena and trims the allocator.
#pragma once

#include "base/src/system/throttle.hpp"
#include "regions/src/eviction/reclaimer.hpp"

namespace headroom::detail {

class PageReleaser {
 public:
  PageReleaser(EntryStore& store, Resources& resources, Reclaimer& reclaimer) noexcept
      : store_(store), resources_(resources), reclaimer_(reclaimer) {}

  /// For the monitor, after each poll. Returns whether it should run again soon.
  bool release_if_needed() noexcept;
  /// For a writer. If the monitor is falling behind, the writer packs too, and so cannot outrun it.
  void help_if_behind() noexcept;

  void release_all() noexcept;
  /// Evicts and releases until `bytes` more fit under the process's threshold. On success they are promised to the
  /// host, and the caller must withdraw the promise.
  Result<> make_room(std::size_t bytes) noexcept;

 private:
  /// Gives back a few pages of the arena. Returns whether it did.
  bool pack_some() noexcept;
  /// Returns how long to back off afterwards, as a multiple of the time that it took.
  int trim() noexcept;
  void trim_thoroughly() noexcept;
  bool could_make_room(std::size_t bytes) noexcept;
  /// Evicts the part of the shortfall that packing cannot cover, up to `most`. Returns how many bytes it evicted.
  std::size_t evict_for_room(std::size_t most, bool packing_works) noexcept;
  bool close_shortfall() noexcept;
  Failure no_room(std::size_t bytes) noexcept;

  EntryStore& store_;
  Resources& resources_;
  Reclaimer& reclaimer_;

  Mutex making_room_;
  Mutex packing_mutex_;
  Throttle packing_ HEADROOM_GUARDED_BY(packing_mutex_);
  std::size_t stuck_bytes_ HEADROOM_GUARDED_BY(packing_mutex_) = 0;  // What the last packing could not release.
  // Only the monitor's thread uses these.
  Throttle trimming_;
  std::size_t last_usage_ = 0;
  std::size_t usage_after_trim_ = 0;
  std::int64_t charge_at_trim_ = 0;
};

}  // namespace headroom::detail
