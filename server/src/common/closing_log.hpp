// Says why the server closes a client. It writes at most ten lines a second, since anyone can connect. Thread-safe.
#pragma once

#include <string>
#include <string_view>
#include <utility>

#include "base/src/threads/mutex.hpp"
#include "regions/src/core/internal_cache.hpp"

namespace headroom::detail {

class ClosingLog {
 public:
  explicit ClosingLog(const InternalCache& cache) noexcept : cache_(cache) {}

  void write(std::string_view address, std::string_view cause, LogLevel level = LogLevel::warning) noexcept {
    constexpr int lines_per_second = 10;
    if (level < cache_.log_level()) return;
    const Lock lock(mutex_);
    if (const TimePoint now = steady_now(); now >= second_ends_) {
      second_ends_ = now + std::chrono::seconds(1);
      lines_ = 0;
    }
    if (++lines_ > lines_per_second) {
      ++unlogged_;
      return;
    }
    try {
      std::string line = "closing the client at " + std::string(address) + ": " + std::string(cause);
      if (unlogged_ != 0)
        line += " (and " + std::to_string(std::exchange(unlogged_, 0)) + " others since the last such line)";
      cache_.log(level, line);
    } catch (const std::bad_alloc&) {
      ++unlogged_;
    }
  }

 private:
  const InternalCache& cache_;
  Mutex mutex_;
  TimePoint second_ends_ HEADROOM_GUARDED_BY(mutex_){};
  int lines_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::size_t unlogged_ HEADROOM_GUARDED_BY(mutex_) = 0;
};

}  // namespace headroom::detail
