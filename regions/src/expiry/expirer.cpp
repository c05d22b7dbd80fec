#include "regions/src/expiry/expirer.hpp"

#include <algorithm>
#include <utility>

#include "base/src/threads/wait_graph.hpp"

namespace headroom::detail {
namespace {

// Where entries expire all the time, evictors would otherwise sweep a segment for each one.
constexpr std::chrono::milliseconds pause_between_passes{10};

}  // namespace

Result<> Expirer::start_thread() noexcept {
  const Lock lock(control_mutex_);
  if (stopped_ || running_) return {};
  return guarded([&] {
    const auto task = [this, cache = owner_.keep_alive()] {
      run_pass();
      return choose_pause();
    };
    return thread_.start("headroom-expire", interval, task).map([&] { running_ = true; });
  });
}

void Expirer::stop() noexcept {
  if (const Lock lock(control_mutex_); std::exchange(stopped_, true)) return;
  running_ = false;
  thread_.stop();
}

void Expirer::note_region_lifetime(std::chrono::milliseconds lifetime) noexcept {
  const Lock lock(control_mutex_);
  longest_pause_ = std::min(longest_pause_.load(), std::clamp(lifetime / 10, interval, 10 * interval));
  thread_.wake();
}

std::chrono::milliseconds Expirer::choose_pause() noexcept {
  if (queue_.has_deferred()) return interval / 4;
  const TimePoint now = clock_.now();
  const TimePoint wake_at = std::min(queue_.earliest(), now + longest_pause_.load());
  if (!clock_.is_steady() || wake_at <= now + interval) return interval;
  // The alarm allows for the usual delay, so that a steady stream of new deadlines does not keep ringing it.
  queue_.set_alarm(wake_at - interval);
  return std::chrono::ceil<std::chrono::milliseconds>(wake_at - now);
}

void Expirer::run_pass() noexcept {
  if (longest_pause_.load() != pause_without_region_lifetimes) owner_.expire_regions();
  queue_.resume_deferred();
  bool expired = false;
  while (running_ && step(Resource::heap, expired ? NewPass::not_at_all : NewPass::at_once)) expired = true;
  if (expired) owner_.note_expiries();
}

std::optional<std::size_t> Expirer::step(Resource resource, NewPass new_pass) noexcept {
  if (InStrategy::is_active()) return std::nullopt;
  const TimePoint began_at = pass_began_at_;
  const TimePoint now = clock_.now();
  const bool begins_pass =
      new_pass == NewPass::at_once ||
      (new_pass == NewPass::after_a_pause && queue_.earliest() > began_at && now >= began_at + pause_between_passes);
  if (begins_pass && queue_.earliest() <= now) pass_began_at_ = now;
  const std::optional<DeadlineQueue::Place> place = queue_.next_due(begins_pass ? now : std::min(began_at, now));
  if (!place) return std::nullopt;
  const std::shared_ptr<ManagedRegion> region = regions_.with_id(place->region);
  const Urgency urgency = new_pass == NewPass::after_a_pause ? Urgency::needed : Urgency::background;
  return region ? region->expire_some(place->position, resource, urgency) : 0;
}

}  // namespace headroom::detail
