// What saving and loading must agree on: which regions take part, and how deadlines cross between the clocks.
#pragma once

#include <algorithm>
#include <chrono>

#include "regions/src/core/cache_core.hpp"

namespace headroom::detail::snapshot {

/// A persistent region has its store, and a local cache could not know what has changed since the save.
inline bool takes_part(RegionCore& region) noexcept {
  return region.is_ready() && !region.options().persistent && !region.cache().regions.local_cache_counters(region);
}

/// One moment on the cache's clock, which need not outlast the process, and on the wall clock.
class Moment {
 public:
  explicit Moment(const DeadlineClock& clock) noexcept : now_(clock.now()) {}

  std::int64_t unix_milliseconds(TimePoint deadline) const noexcept {
    return std::chrono::floor<std::chrono::milliseconds>(unix_time_ + (deadline - now_)).count();
  }
  /// nullopt if it has passed.
  std::optional<TimePoint> deadline(std::int64_t unix_milliseconds) const noexcept {
    const auto now = std::chrono::floor<std::chrono::milliseconds>(unix_time_);
    if (unix_milliseconds <= now.count()) return std::nullopt;
    return now_ + (std::min(std::chrono::milliseconds(unix_milliseconds), now + longest_duration) - unix_time_);
  }

 private:
  TimePoint now_;
  std::chrono::nanoseconds unix_time_ = std::chrono::system_clock::now().time_since_epoch();
};

}  // namespace headroom::detail::snapshot
