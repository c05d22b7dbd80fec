// The thread that a cache always has. It reads the meters, gives memory back, and starts the threads that have work.
// Thread-safe.
//
// Those threads start here because a writer holds locks, may be short of memory, and may have an affinity or a priority
// that they should not inherit.
#pragma once

#include <chrono>
#include <memory>

#include "base/src/system/throttle.hpp"
#include "base/src/threads/periodic_thread.hpp"
#include "regions/src/core/neighbours.hpp"
#include "regions/src/write/room_maker.hpp"
#include "resource-manager/src/maxima.hpp"

namespace headroom::detail {

class Monitor {
 public:
  Monitor(EntryStore& store, Maxima& maxima, Neighbour& neighbour, WriteContext& context,
          const CacheOptions& options) noexcept
      : store_(store),
        maxima_(maxima),
        neighbour_(neighbour),
        context_(context),
        interval_(options.poll_interval),
        has_custom_meter_(options.heap_meter.used_bytes || options.process_meter.used_bytes) {}

  /// The thread keeps `cache`, since a log sink that runs on it may close the cache.
  Result<> start(std::shared_ptr<void> cache) noexcept;
  void wake() noexcept { thread_.wake(); }
  void stop() noexcept { thread_.stop(); }

 private:
  /// Returns how long to sleep.
  std::chrono::milliseconds run_once() noexcept;
  void start_evictors() noexcept;
  void log_news() noexcept;
  std::chrono::milliseconds choose_pause() noexcept;

  EntryStore& store_;
  Maxima& maxima_;
  Neighbour& neighbour_;
  WriteContext& context_;
  const std::chrono::milliseconds interval_;
  const bool has_custom_meter_;
  // Only the thread uses these.
  std::chrono::steady_clock::time_point next_limit_check_;
  std::int64_t last_charge_ = 0;
  std::size_t logged_maximum_ = 0;
  Throttle starting_evictors_;
  bool has_warned_of_evictors_ = false;
  bool has_warned_of_membarrier_ = false;
  PeriodicThread thread_;
};

}  // namespace headroom::detail
