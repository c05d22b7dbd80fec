#include "regions/src/core/monitor.hpp"

#include <algorithm>
#include <string>
#include <system_error>

namespace headroom::detail {
namespace {

using std::chrono::milliseconds;

// Reading a cgroup's limits takes several files, and they seldom change.
constexpr milliseconds limit_check_interval{250};
constexpr milliseconds pause_under_pressure{2};
constexpr milliseconds longest_idle_pause{1000};
// An idle cache sleeps for as long as a host that grows this fast needs to reach a threshold.
constexpr std::size_t host_bytes_per_millisecond = 4_MiB;

}  // namespace

Result<> Monitor::start(std::shared_ptr<void> cache) noexcept {
  log_news();
  return guarded([&] {
    return thread_.start("headroom-poll", interval_, [this, cache = std::move(cache)] { return run_once(); });
  });
}

milliseconds Monitor::run_once() noexcept {
  Resources& resources = context_.resources;
  if (const auto now = std::chrono::steady_clock::now(); now >= next_limit_check_) {
    maxima_.apply_to(resources);
    next_limit_check_ = now + limit_check_interval;
  }
  store_.reclaim_where_slow();
  context_.absences.trim();
  resources.poll();
  if (context_.pool.needs_threads()) start_evictors();
  neighbour_.set_pressed(resources.level(Resource::process) != Level::normal);
  const bool is_dividing = context_.divider.tend();
  const bool is_releasing = context_.releaser.release_if_needed() || is_dividing;
  log_news();
  resources.events().deliver_if_needed();
  return is_releasing ? std::min(interval_, pause_under_pressure) : choose_pause();
}

void Monitor::start_evictors() noexcept {
  starting_evictors_.run([&] {
    const Result<> started = context_.pool.start();
    if (!started && !std::exchange(has_warned_of_evictors_, true)) {
      context_.resources.events().log(LogLevel::warning,
                                      [&] { return "eviction will be slower: " + started.error().message(); });
    }
    return 20;
  });
  if (!context_.pool.needs_threads()) return;
  for (const Resource resource : all_resources) {
    context_.reclaimer.evict_bytes(resource, context_.resources.excess(resource), Reclaimer::IfBacklogged::skip);
    context_.resources.update_levels();
  }
}

void Monitor::log_news() noexcept {
  Events& log = context_.resources.events();
  if (const std::size_t maximum = context_.resources.max(Resource::process);
      std::exchange(logged_maximum_, maximum) != maximum) {
    log.log(LogLevel::info,
            [&] { return "the process's maximum is " + format_bytes(maximum) + ", from " + maxima_.process_source(); });
  }
  for (std::string_view warning; !(warning = maxima_.memory().next_warning()).empty();) {
    log.log(LogLevel::warning, [&] { return std::string(warning); });
  }
  if (const int error = Hazards::membarrier_error(); error != 0 && !std::exchange(has_warned_of_membarrier_, true)) {
    log.log(LogLevel::warning, [&] {
      return "reads take a lock and are slower, because membarrier(2) failed: " +
             std::generic_category().message(error) + "; allow it in seccomp";
    });
  }
}

milliseconds Monitor::choose_pause() noexcept {
  const std::int64_t charge = store_.charged(Resource::heap) + store_.charged(Resource::off_heap);
  if (std::exchange(last_charge_, charge) != charge || has_custom_meter_) {
    context_.resources.note_monitor_is_awake();
    return interval_;
  }
  const std::size_t margin = context_.resources.note_monitor_is_idle(interval_);
  const milliseconds time_to_threshold(static_cast<std::int64_t>(margin / host_bytes_per_millisecond));
  return std::max(interval_, std::min(time_to_threshold, longest_idle_pause));
}

}  // namespace headroom::detail
