// The recent past of each resource and of the traffic, for the page's charts. Not thread-safe.
#pragma once

#include <array>
#include <chrono>
#include <cstddef>
#include <deque>

#include "server/src/common/member.hpp"

namespace headroom::detail::http {

constexpr std::array shown_resources{Resource::off_heap, Resource::heap, Resource::process, Resource::memory};

class History {
 public:
  using Time = std::chrono::steady_clock::time_point;

  static constexpr std::chrono::seconds interval{1};
  static constexpr std::size_t max_samples = 600;

  /// In percent of the maximum at the time.
  struct Reading {
    float used = 0;
    float eviction = 0;
    float critical = 0;
  };
  struct Sample {
    Time time;
    std::array<Reading, shown_resources.size()> readings{};
    // These are totals.
    std::uint64_t commands = 0;
    InternalCache::Traffic traffic{};
  };

  static Sample measure(const Member& member, Time now) noexcept {
    Sample sample{.time = now, .commands = member.counters.commands, .traffic = member.cache.traffic()};
    for (std::size_t i = 0; i < shown_resources.size(); ++i) {
      const ResourceStats stats = member.cache.resource_manager().stats(shown_resources[i]);
      if (stats.max_memory == 0) continue;
      const auto percent = [&](std::size_t bytes) {
        return 100 * static_cast<float>(bytes) / static_cast<float>(stats.max_memory);
      };
      sample.readings[i] = {percent(stats.used_memory), percent(stats.eviction_threshold),
                            percent(stats.critical_threshold)};
    }
    return sample;
  }

  Time due() const noexcept { return due_; }

  void sample_if_due(const Member& member, Time now) {
    if (now < due_) return;
    due_ = now + interval;
    if (samples_.size() == max_samples) samples_.pop_front();
    samples_.push_back(measure(member, now));
  }

  /// The oldest first.
  const std::deque<Sample>& samples() const noexcept { return samples_; }

 private:
  std::deque<Sample> samples_;
  Time due_;
};

}  // namespace headroom::detail::http
