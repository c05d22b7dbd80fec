// When a region as a whole expires. Thread-safe.
#pragma once

#include <atomic>
#include <cstdint>
#include <optional>

#include <headroom/options.hpp>

#include "base/src/deadline_clock.hpp"
#include "base/src/mutex.hpp"

namespace headroom::detail {

enum class Access : std::uint8_t { look, read, write };

/// What a time to live and an idle time call for at `now`. Destroying wins.
inline std::optional<ExpiryAction> action_due(TimePoint now, TimePoint expires_at, Expiry time_to_live,
                                              TimePoint idle_until, Expiry idle_time) noexcept {
  if (expires_at <= now && (idle_until > now || time_to_live.action == ExpiryAction::destroy)) {
    return time_to_live.action;
  }
  return idle_until <= now ? std::optional(idle_time.action) : std::nullopt;
}

class RegionLifetime {
 public:
  RegionLifetime(const RegionOptions& options, const DeadlineClock& clock) noexcept
      : time_to_live_(options.region_time_to_live), idle_time_(options.region_idle_time), clock_(clock) {}

  bool applies() const noexcept { return time_to_live_.after.count() != 0 || idle_time_.after.count() != 0; }

  /// Calls `act(action)` if the region has expired, while other accesses wait. Then the access renews it.
  template <typename F>
  void note(Access access, F act) noexcept {
    if (due()) {
      const Lock lock(expiring_);
      TimePoint expires_at = expires_at_;
      TimePoint idle_until = idle_until_;
      if (const auto action = action_due(clock_.now(), expires_at, time_to_live_, idle_until, idle_time_)) {
        has_new_value_ = false;
        act(*action);
        // What is left of the time until its destruction still runs, and so does a renewal that came meanwhile.
        const bool is_over = *action == ExpiryAction::destroy;
        if (is_over || time_to_live_.action == *action) expires_at_.compare_exchange_strong(expires_at, never);
        if (is_over || idle_time_.action == *action) idle_until_.compare_exchange_strong(idle_until, never);
        if (has_new_value_) arm();
      }
    }
    if (access != Access::look) idle_until_ = clock_.after(idle_time_.after);
    if (access == Access::write) expires_at_ = clock_.after(time_to_live_.after);
  }

  /// A value has arrived, perhaps by a load, in a region that may have been invalidated.
  void arm() noexcept {
    has_new_value_ = true;
    if (expires_at_.load() == never) expires_at_ = clock_.after(time_to_live_.after);
    if (idle_until_.load() == never) idle_until_ = clock_.after(idle_time_.after);
  }

 private:
  std::optional<ExpiryAction> due() const noexcept {
    return action_due(clock_.now(), expires_at_, time_to_live_, idle_until_, idle_time_);
  }

  const Expiry time_to_live_;
  const Expiry idle_time_;
  const DeadlineClock& clock_;
  std::atomic<TimePoint> expires_at_{never};
  std::atomic<TimePoint> idle_until_{never};
  std::atomic<bool> has_new_value_{false};  // Since the last expiry began.
  Mutex expiring_;
};

}  // namespace headroom::detail
