// The cache's clock, as expiry uses it. Thread-safe.
#pragma once

#include <chrono>
#include <utility>

#include <headroom/clock.hpp>

#include "base/src/system/time_bound.hpp"

namespace headroom::detail {

inline constexpr TimePoint never = TimePoint::max();
/// Any lifetime or timeout up to this can be added to a time without overflow.
inline constexpr std::chrono::milliseconds longest_duration = std::chrono::years(100);

inline TimePoint steady_now() { return std::chrono::steady_clock::now(); }

class DeadlineClock {
 public:
  explicit DeadlineClock(Clock clock) noexcept : clock_(std::move(clock)) {
    const auto* function = clock_.target<decltype(&steady_now)>();
    is_steady_ = function != nullptr && *function == &steady_now;
  }

  /// False for a clock of the user's, by which no thread can sleep.
  bool is_steady() const noexcept { return is_steady_; }
  TimePoint now() const noexcept { return is_steady_ ? steady_now() : clock_(); }
  /// `never` for a duration of 0.
  TimePoint after(std::chrono::milliseconds duration) const noexcept {
    return duration.count() != 0 ? now() + duration : never;
  }

  /// Deadlines after this have not passed. For the others, ask `has_passed`. It makes no call on x86-64.
  TimePoint cached_bound() const noexcept { return is_steady_ ? TimeBound::cached_bound() : never; }
  bool has_passed(TimePoint deadline) const noexcept {
    if (deadline == never || (is_steady_ && TimeBound::is_before(deadline))) [[likely]] {
      return false;
    }
    return deadline <= now();
  }

 private:
  Clock clock_;
  bool is_steady_ = false;
};

}  // namespace headroom::detail
