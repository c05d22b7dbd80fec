#include "regions/src/expiry/expirer.hpp"

#include <algorithm>
#include <utility>

#include "base/src/errors.hpp"

namespace headroom::detail {
namespace {

// Where something expires all the time, evictors would otherwise sweep a segment for each entry.
constexpr std::chrono::milliseconds rest_between_laps{10};

}  // namespace

Result<> Expirer::start_thread() noexcept {
  const Lock lock(control_mutex_);
  if (stopped_ || running_) return {};
  return guarded([&] {
    // The thread owns the cache too, since destroying a region may drop the last other owner.
    const auto task = [this, owner = regions_.keep_alive()] {
      tend();
      return false;
    };
    return thread_.start("headroom-expire", interval, task).map([&] { running_ = true; });
  });
}

void Expirer::stop() noexcept {
  if (const Lock lock(control_mutex_); std::exchange(stopped_, true)) return;
  running_ = false;
  thread_.stop();
}

void Expirer::tend() noexcept {
  queue_.resume_deferred();
  bool expired = false;
  for (NewLap new_lap = NewLap::at_once; running_ && step(Resource::heap, new_lap); new_lap = NewLap::not_at_all) {
    expired = true;
  }
  if (expired) regions_.settle_expiries();
  if (has_region_lifetimes_) regions_.destroy_expired_regions();
}

std::optional<std::size_t> Expirer::step(Resource resource, NewLap new_lap) noexcept {
  if (!regions_.may_expire()) return std::nullopt;
  const TimePoint began_at = lap_began_at_;
  const TimePoint now = clock_.now();
  const bool begins_lap =
      new_lap == NewLap::at_once ||
      (new_lap == NewLap::after_a_rest && queue_.earliest() > began_at && now >= began_at + rest_between_laps);
  if (begins_lap && queue_.earliest() <= now) lap_began_at_ = now;
  const std::optional<DeadlineQueue::Place> place = queue_.next_due(begins_lap ? now : std::min(began_at, now));
  return place ? std::optional(regions_.expire_some(*place, resource)) : std::nullopt;
}

}  // namespace headroom::detail
