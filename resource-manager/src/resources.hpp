// Compares each resource's usage with its thresholds, and publishes the levels. Thread-safe.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <memory>
#include <span>

#include <headroom/clock.hpp>
#include <headroom/function_ref.hpp>
#include <headroom/resource_manager.hpp>

#include "base/src/errors.hpp"
#include "base/src/system/fork.hpp"
#include "base/src/threads/mutex.hpp"
#include "resource-manager/src/events.hpp"
#include "resource-manager/src/thresholds.hpp"
#include "resource-manager/src/usage_estimate.hpp"

namespace headroom::detail {

inline constexpr std::array all_resources{Resource::heap, Resource::off_heap, Resource::process, Resource::memory};

/// Whether the resource counts both the heap and the arena.
constexpr bool counts_both(Resource resource) noexcept {
  return resource == Resource::process || resource == Resource::memory;
}

template <typename T>
struct PerResource {
  std::array<T, all_resources.size()> items{};

  T& operator[](Resource resource) noexcept { return items[static_cast<std::size_t>(resource)]; }
  const T& operator[](Resource resource) const noexcept { return items[static_cast<std::size_t>(resource)]; }
};

struct ArenaFootprint {
  std::size_t resident = 0;
  std::size_t releasable = 0;  // The part of it that packing would give back.
};

struct ResourceSetup {
  std::size_t max = 0;
  std::size_t planned_max = 0;      // Takes the place of `max` in the eviction threshold, unless it is 0.
  std::size_t eviction_margin = 0;  // Is taken off that, unless the user has set the threshold.
  Percentages percentages;          // Already validated.
  /// A running count of the cache's own bytes, or with a meter of those of all caches in the process.
  std::function<std::int64_t()> own_bytes;
  /// A cheap, rough figure that moves when usage does, and so tells when the levels need updating. It is the cache's
  /// own bytes, or for the process the arena's resident bytes. Only its changes matter.
  std::function<std::int64_t()> gauge;
  /// Empty when `own_bytes` is the whole usage.
  Meter meter;
  /// For the process resource alone, whose meter includes the arena and whose `own_bytes` are the heap's.
  std::function<ArenaFootprint()> arena;
};

class Resources {
 public:
  /// `start_evicting` is called when eviction becomes due, and at each poll for as long as it is. `wake_monitor` is
  /// called when the process leaves `normal`, or a threshold changes. No lock is held for either.
  Resources(PerResource<ResourceSetup> setups, std::shared_ptr<Events> events, Clock clock,
            std::function<void()> start_evicting, std::function<void()> wake_monitor);

  Level level(Resource resource) const noexcept { return published_[resource].level.load(std::memory_order_relaxed); }
  std::size_t max(Resource resource) const noexcept { return published_[resource].max.load(std::memory_order_relaxed); }
  /// A thread calls `update_levels_if_moved` after this many bytes of traffic, which bounds its overshoot. A power of
  /// two.
  std::size_t report_step() const noexcept { return report_step_.load(std::memory_order_relaxed); }
  /// Whether the eviction threshold is enabled and `excess` is not 0.
  bool evicting(Resource resource) const noexcept {
    return published_[resource].evicting.load(std::memory_order_relaxed);
  }

  /// At or above a `write_only_block` watermark.
  bool blocking(Resource resource) const noexcept {
    return (blocking_.load(std::memory_order_relaxed) & bit_of(resource)) != 0;
  }
  bool any_blocking() const noexcept { return blocking_.load(std::memory_order_relaxed) != 0; }

  /// Brings the levels up to date with the cache's own counts. Reads a meter only if its estimate has drifted.
  void update_levels() noexcept { update(Readings::if_drifted); }
  /// The same, but only if the gauges have moved far enough for a level to change. Otherwise it takes no lock.
  void update_levels_if_moved() noexcept;
  /// How often the levels have been updated.
  std::uint64_t level_updates() noexcept;
  /// Reads every meter, and brings the levels up to date.
  void poll() noexcept { update(Readings::all); }

  /// As `update_levels`, but it reads the meters if an idle monitor has not done so for its usual interval.
  void update_levels_for_user() noexcept;

  /// Returns how far the host can grow before it reaches a threshold, or 0 if a level is not `normal`. The monitor may
  /// then sleep for longer than `interval`, until writers have moved the usage.
  std::size_t note_monitor_is_idle(std::chrono::milliseconds interval) noexcept;
  void note_monitor_is_awake() noexcept { stale_at_ = TimePoint::max(); }
  void wake_monitor() const noexcept { wake_monitor_(); }
  /// In the child of a fork, `stats` and `percentages` are empty, and the setters fail.
  bool is_inherited() const noexcept { return home_.is_inherited(); }

  /// Sets the eviction threshold by a smaller maximum that is about to take effect. 0 undoes that.
  void plan_maximum(Resource resource, std::size_t bytes) noexcept;
  /// Adds bytes that are free, but cannot be given back, to the usage.
  void set_unreleased(Resource resource, std::size_t bytes) noexcept;
  /// Lowers the default eviction threshold by about this much, from the next update of the levels on.
  void set_eviction_margin(Resource resource, std::size_t bytes) noexcept;
  /// Takes effect at the next update of the levels.
  void set_maxima(const PerResource<std::size_t>& maxima) noexcept;

  // These four are as of the last update. They count the bytes given to `expect` and `promise` as used.

  /// How far usage must fall for the resource to be back at `normal`.
  std::size_t overshoot(Resource resource) noexcept;
  /// The part of usage that is free already, and only has to be given back to the system.
  std::size_t spare(Resource resource) noexcept;
  /// How many bytes must be evicted: the overshoot less the spare bytes, if the eviction threshold is enabled.
  std::size_t excess(Resource resource) noexcept;
  /// How far usage and `more` bytes are above the lowest enabled threshold, or else the maximum.
  std::size_t shortfall(Resource resource, std::size_t more = 0) noexcept;

  /// Keeps room in the process for the host, until the host has grown by that much. A negative count withdraws it.
  void promise(std::int64_t bytes) noexcept;
  /// Follows a trim. Once usage is a quarter of the way from eviction to critical, heap memory that the cache has freed
  /// but malloc has kept stops counting as spare, so more is evicted. Returns whether usage is that high.
  bool write_off_lag_if_urgent() noexcept;
  /// Announces a large allocation, so that eviction makes room for it first. A negative count withdraws it.
  void expect(Resource resource, std::int64_t bytes) noexcept;
  /// Withdraws what was announced to `resources`, and has `charge` count the allocation itself, in one step: a reading
  /// between the two would count it twice, or not at all.
  void settle(std::span<const Resource> resources, std::int64_t bytes, FunctionRef<void()> charge) noexcept;
  /// Whether memory that is free, but still resident, may be misleading the heap's meter.
  bool trimming_would_help() noexcept;
  /// Whether the bytes given to `expect` would take usage past the maximum.
  bool would_overflow(Resource resource) noexcept;
  /// Counts a refusal, and says why. Allocates nothing.
  Failure refuse(Resource resource) noexcept;

  Percentages percentages(Resource resource) noexcept;
  Result<> set_eviction_percentage(Resource resource, double percentage) noexcept;
  Result<> set_critical_percentage(Resource resource, double percentage) noexcept;
  Result<> set_watermarks(Resource resource, const Watermarks& watermarks) noexcept;
  /// From now on the resource has an eviction threshold, unless the user has set one.
  void note_lru_region(Resource resource) noexcept;

  ResourceStats stats(Resource resource) noexcept;
  /// Writes a step of an eviction cycle to the debug log, with the usage. A count of 0 is left out.
  void log_eviction(Resource resource, const char* what, std::size_t count = 0) noexcept;
  Events& events() const noexcept { return *events_; }

 private:
  enum class Readings : std::uint8_t { if_drifted, all };

  struct State {
    ResourceSetup setup;
    Thresholds thresholds;
    UsageEstimate estimate;
    std::int64_t expected = 0;
    std::int64_t promised = 0;
    std::int64_t unused_promise = 0;  // What the host has yet to grow by.
    std::int64_t host_mark = 0;       // The most that the host has used since the promise.
    std::size_t drift = 0;
    std::size_t heap_lag = 0;
    std::size_t spare = 0;
    std::size_t unreleased = 0;
    ResourceStats stats;  // The event counts, and the usage at the last update.

    std::size_t incoming() const noexcept;
    std::size_t above(std::size_t bytes, std::size_t more = 0) const noexcept;
    std::size_t excess() const noexcept;
    bool blocks_writers() const noexcept;
    /// How far usage can move either way before the levels need updating.
    std::size_t leeway(Level level) const noexcept;
  };

  // What writers read on every put. Stored only when it changes.
  struct Published {
    std::atomic<Level> level{Level::normal};
    std::atomic<bool> evicting{false};
    std::atomic<std::size_t> max{0};
  };

  /// While a gauge stays between its bounds, no level can have changed.
  struct Gauge {
    std::function<std::int64_t()> read;
    std::atomic<std::int64_t> low{0};
    std::atomic<std::int64_t> high{0};
  };

  static unsigned bit_of(Resource resource) noexcept { return 1U << static_cast<unsigned>(resource); }

  void update(Readings readings) noexcept;
  static void measure(State& state, Readings readings) noexcept;
  void bound_gauges(const PerResource<std::int64_t>& readings) noexcept HEADROOM_REQUIRES(mutex_);
  /// The next `update_levels_if_moved` updates them, whatever the gauges say.
  void force_next_update() noexcept HEADROOM_REQUIRES(mutex_) {
    gauges_[Resource::heap].high.store(std::numeric_limits<std::int64_t>::min(), std::memory_order_relaxed);
  }
  void change_level(Resource resource, Level to) noexcept HEADROOM_REQUIRES(mutex_);
  template <typename Change>
  Result<> change_percentages(Resource resource, Change change) noexcept;

  alignas(128) PerResource<Published> published_;
  std::atomic<std::size_t> report_step_{1};
  std::atomic<unsigned> blocking_{0};
  std::shared_ptr<Events> events_;
  Clock clock_;
  std::function<void()> start_evicting_;
  std::function<void()> wake_monitor_;
  HomeProcess home_;
  /// When the last readings become too old to show a user. `never` unless the monitor is idle.
  std::atomic<TimePoint> stale_at_{TimePoint::max()};
  std::atomic<std::chrono::milliseconds> poll_interval_{};

  alignas(128) PerResource<Gauge> gauges_;

  alignas(128) Mutex mutex_;  // Also puts the events of all resources in one order.
  PerResource<State> states_ HEADROOM_GUARDED_BY(mutex_);
  std::uint64_t level_updates_ HEADROOM_GUARDED_BY(mutex_) = 0;
};

}  // namespace headroom::detail
