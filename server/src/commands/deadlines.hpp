// Redis's four ways to give a time, to and from the cache's clock.
#pragma once

#include <cstdint>

#include "base/src/system/deadline_clock.hpp"
#include "server/src/commands/commands.hpp"

namespace headroom::detail {

struct TimeUnit {
  std::int64_t milliseconds;
  bool since_epoch;
};
inline constexpr TimeUnit seconds_from_now{1000, false};
inline constexpr TimeUnit milliseconds_from_now{1, false};
inline constexpr TimeUnit unix_seconds{1000, true};
inline constexpr TimeUnit unix_milliseconds{1, true};

[[noreturn]] void refuse_time(const Call& call);
/// A time that is more than 100 years away is taken as 100 years.
TimePoint deadline_at(const Call& call, std::int64_t count, TimeUnit unit);
std::int64_t time_in(const Call& call, TimePoint deadline, TimeUnit unit);

}  // namespace headroom::detail
