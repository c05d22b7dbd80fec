// One kind of line about clients, for the log. It writes at most ten a second, since clients can text any number.
// Thread-safe.
#pragma once

#include <string>
#include <string_view>
#include <utility>

#include "base/src/threads/mutex.hpp"
#include "regions/src/core/internal_cache.hpp"

namespace headroom::detail {

class ClientLog {
 public:
  /// Each line has `start`, a constant, before the client's address.
  ClientLog(const InternalCache& cache, const char* start) noexcept : cache_(cache), start_(start) {}

  void write(std::string_view address, std::string_view text, LogLevel level = LogLevel::warning) noexcept {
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
      std::string line = start_ + std::string(address) + ": " + std::string(text);
      if (unlogged_ != 0)
        line += " (and " + std::to_string(std::exchange(unlogged_, 0)) + " others since the last such line)";
      cache_.log(level, line);
    } catch (const std::bad_alloc&) {
      ++unlogged_;
    }
  }

 private:
  const InternalCache& cache_;
  const char* const start_;
  Mutex mutex_;
  TimePoint second_ends_ HEADROOM_GUARDED_BY(mutex_){};
  int lines_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::size_t unlogged_ HEADROOM_GUARDED_BY(mutex_) = 0;
};

}  // namespace headroom::detail
