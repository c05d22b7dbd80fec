// The timers of a region's own time to live and idle time. Thread-safe.
#pragma once

#include <atomic>
#include <cstdint>

#include "base/src/threads/mutex.hpp"
#include "regions/src/map/entry_deadlines.hpp"

namespace headroom::detail {

/// A read restarts the region's idle time, a write restarts both of its times, and a look restarts neither.
enum class Access : std::uint8_t { look, read, write };

class RegionLifetime {
 public:
  RegionLifetime(const RegionOptions& options, const DeadlineClock& clock) noexcept
      : time_to_live_(options.region_time_to_live), idle_time_(options.region_idle_time), clock_(clock) {}

  bool applies() const noexcept { return is_set(time_to_live_) || is_set(idle_time_); }
  std::chrono::milliseconds shortest() const noexcept {
    return std::min(is_set(time_to_live_) ? time_to_live_.after : longest_duration,
                    is_set(idle_time_) ? idle_time_.after : longest_duration);
  }

  /// If a timer has run out, calls `expire(action)` and stops that timer, while other accesses wait. Then restarts the
  /// timers that the access calls for.
  template <typename F>
  void note(Access access, F expire) noexcept {
    if (action_due(clock_.now(), expires_at_, time_to_live_, idle_until_, idle_time_)) {
      const Lock lock(expiring_);
      TimePoint expires_at = expires_at_;
      TimePoint idle_until = idle_until_;
      if (const auto action = action_due(clock_.now(), expires_at, time_to_live_, idle_until, idle_time_)) {
        has_new_value_ = false;
        expire(*action);
        // An invalidation leaves running a timer that destroys, and one that was restarted meanwhile.
        const bool is_over = *action == ExpiryAction::destroy;
        if (is_over || time_to_live_.action == *action) expires_at_.compare_exchange_strong(expires_at, never);
        if (is_over || idle_time_.action == *action) idle_until_.compare_exchange_strong(idle_until, never);
        if (has_new_value_) start_stopped_timers();
      }
    }
    if (access != Access::look) idle_until_ = clock_.after(idle_time_.after);
    if (access == Access::write) expires_at_ = clock_.after(time_to_live_.after);
  }

  /// Restarts the timers that an invalidation stopped, so that loaded values expire too.
  void start_stopped_timers() noexcept {
    has_new_value_ = true;
    if (expires_at_.load() == never) expires_at_ = clock_.after(time_to_live_.after);
    if (idle_until_.load() == never) idle_until_ = clock_.after(idle_time_.after);
  }

 private:
  const Expiry time_to_live_;
  const Expiry idle_time_;
  const DeadlineClock& clock_;
  std::atomic<TimePoint> expires_at_{never};
  std::atomic<TimePoint> idle_until_{never};
  std::atomic<bool> has_new_value_{false};  // Since the last expiry began.
  Mutex expiring_;
};

}  // namespace headroom::detail
