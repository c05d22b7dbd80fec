// Redis's four ways to give a time, to and from the cache's clock.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

#include "base/src/deadline_clock.hpp"
#include "server/src/commands.hpp"
#include "server/src/words.hpp"

namespace headroom::detail {

struct TimeUnit {
  std::int64_t milliseconds;
  bool since_epoch;
};
inline constexpr TimeUnit seconds_from_now{1000, false};
inline constexpr TimeUnit milliseconds_from_now{1, false};
inline constexpr TimeUnit unix_seconds{1000, true};
inline constexpr TimeUnit unix_milliseconds{1, true};

[[noreturn]] inline void refuse_time(const Call& call) {
  throw Refusal("ERR invalid expire time in '" + std::string(find_command(call[0])->name) + "' command");
}

/// A time that is more than 100 years away is taken as 100 years.
inline TimePoint deadline_at(const Call& call, std::int64_t count, TimeUnit unit) {
  using std::chrono::milliseconds;
  const auto time_of_day = std::chrono::system_clock::now().time_since_epoch();
  const std::int64_t today = std::chrono::floor<milliseconds>(time_of_day).count();
  std::int64_t when = 0;
  if (__builtin_mul_overflow(count, unit.milliseconds, &when) ||
      __builtin_add_overflow(when, unit.since_epoch ? 0 : today, &when)) {
    refuse_time(call);
  }
  const milliseconds ahead(std::clamp(when, today - 1, today + longest_duration.count()) - today);
  return call.data().now() + ahead - (unit.since_epoch ? time_of_day - milliseconds(today) : milliseconds(0));
}

inline std::int64_t time_in(TimeUnit unit, TimePoint deadline, TimePoint now) {
  auto left = std::max(deadline - now, TimePoint::duration(0));
  if (unit.since_epoch) left += std::chrono::system_clock::now().time_since_epoch();
  return (std::chrono::round<std::chrono::milliseconds>(left).count() + unit.milliseconds / 2) / unit.milliseconds;
}

}  // namespace headroom::detail
