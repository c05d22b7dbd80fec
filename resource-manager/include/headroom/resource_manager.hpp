// The thresholds and levels of a cache's memory. Every method is thread-safe.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string_view>

#include <headroom/clock.hpp>
#include <headroom/error.hpp>
#include <headroom/stats.hpp>

namespace headroom {

enum class Resource : std::uint8_t {
  heap,      ///< What the whole process has from malloc.
  off_heap,  ///< The used part of the arena.
  process,   ///< Resident memory that the kernel cannot reclaim: what gets a container killed.
  memory,    ///< All that this cache holds, in the arena and on the heap. Its maximum is `max_memory`.
};

/// A level is entered at its threshold, and left 2% of the maximum below it, or for `memory` 0.5%.
enum class Level : std::uint8_t { normal, eviction, critical };

[[nodiscard]] std::string_view to_string(Resource resource) noexcept;
[[nodiscard]] std::string_view to_string(Level level) noexcept;

struct LevelChange {
  Resource resource = Resource::heap;
  Level from = Level::normal;
  Level to = Level::normal;
  std::size_t used_memory = 0;
  std::size_t max_memory = 0;
  TimePoint time{};
};

/// Measures a resource, for the whole process.
struct Meter {
  /// Called by the monitor and by writers, one at a time. It must be quick and must not call the cache.
  /// If it throws, the last reading stands.
  std::function<std::size_t()> used_bytes{};

  /// Whether freed memory may stay in the reading, as it does in the resident set size. What the cache has freed and
  /// the meter has not shown is then taken off the reading, so that it is not evicted twice.
  bool lags = true;
};

/// A second way to set a resource's thresholds, in percent of its maximum:
/// 100 >= high >= write_only_block >= write_only_check >= low > 0.
struct Watermarks {
  /// The critical threshold. From here on, loads and scans are refused too.
  double high = 95;
  /// The eviction threshold. From here on a writer evicts in batches, and is refused if usage stays this high.
  double write_only_block = 85;
  /// Has no effect.
  double write_only_check = 76;
  /// Where eviction stops.
  double low = 75;

  /// A writer evicts up to `retry_count` batches of this many entries, `retry_yield_time` apart.
  std::size_t eviction_batch_size = 500;
  std::size_t retry_count = 5;
  std::chrono::milliseconds retry_yield_time{50};
  /// Trims malloc before each of a writer's measurements.
  bool explicit_gc = false;

  friend bool operator==(const Watermarks&, const Watermarks&) = default;
};

namespace detail {
struct CacheCore;
class Budget;
class Cancellable;
class Maxima;
class Resources;
}  // namespace detail

/// Keeps a subscriber or a listener subscribed. It may outlive its cache.
class [[nodiscard]] Subscription {
 public:
  Subscription() = default;
  Subscription(Subscription&& other) noexcept = default;
  Subscription& operator=(Subscription&& other) noexcept;
  ~Subscription() { cancel(); }

  /// Once this returns, the callback is never called again, and has finished unless it is the caller. One exception:
  /// called from inside any callback, this does not wait for a listener's calls on other threads.
  void cancel() noexcept;

 private:
  friend class Region;
  friend class ResourceManager;
  std::shared_ptr<detail::Cancellable> subscriber_;
};

/// Obtained from `Cache::resource_manager()`, and valid as long as that cache object.
class ResourceManager {
 public:
  ResourceManager(const ResourceManager&) = delete;
  ResourceManager& operator=(const ResourceManager&) = delete;

  /// Percentages of the resource's maximum. 0 is disabled, except that a critical 0 for `memory` acts as 100.
  [[nodiscard]] double eviction_heap_percentage() const noexcept;
  [[nodiscard]] double critical_heap_percentage() const noexcept;
  [[nodiscard]] double eviction_off_heap_percentage() const noexcept;
  [[nodiscard]] double critical_off_heap_percentage() const noexcept;
  [[nodiscard]] double eviction_process_percentage() const noexcept;
  [[nodiscard]] double critical_process_percentage() const noexcept;
  [[nodiscard]] double eviction_memory_percentage() const noexcept;
  [[nodiscard]] double critical_memory_percentage() const noexcept;

  /// Each takes effect before it returns. A percentage runs from 0 to 100, and eviction must stay below critical.
  [[nodiscard]] Result<> set_eviction_heap_percentage(double percentage) noexcept;
  [[nodiscard]] Result<> set_critical_heap_percentage(double percentage) noexcept;
  [[nodiscard]] Result<> set_eviction_off_heap_percentage(double percentage) noexcept;
  [[nodiscard]] Result<> set_critical_off_heap_percentage(double percentage) noexcept;
  [[nodiscard]] Result<> set_eviction_process_percentage(double percentage) noexcept;
  [[nodiscard]] Result<> set_critical_process_percentage(double percentage) noexcept;
  [[nodiscard]] Result<> set_eviction_memory_percentage(double percentage) noexcept;
  [[nodiscard]] Result<> set_critical_memory_percentage(double percentage) noexcept;

  /// `nullopt` while the resource goes by its percentages.
  [[nodiscard]] std::optional<Watermarks> watermarks(Resource resource) const noexcept;
  /// They apply until one of the resource's percentages is set. Its other percentage then keeps the watermark's value.
  [[nodiscard]] Result<> set_watermarks(Resource resource, const Watermarks& watermarks) noexcept;

  /// What the process percentages refer to.
  [[nodiscard]] std::size_t max_process_memory() const noexcept;
  /// 0 goes back to following the cgroup's limit, or else physical memory.
  [[nodiscard]] Result<> set_max_process_memory(std::size_t bytes) noexcept;

  /// As in CacheOptions. 0 if the cache has none.
  [[nodiscard]] std::size_t max_memory() const noexcept;
  /// A lower value is met before this returns. If what cannot be evicted does not fit, it gives `low_memory`, and the
  /// old value stays. If held values are the cause, it has evicted by then.
  [[nodiscard]] Result<> set_max_memory(std::size_t bytes) noexcept;

  [[nodiscard]] Level level(Resource resource) const noexcept;
  [[nodiscard]] ResourceStats stats(Resource resource) const noexcept;

  /// Reads the meters now, as the monitor does at each interval.
  void poll() noexcept;

  /// Calls `subscriber` once for each later change of level, in order, on the cache's event thread. It may call the
  /// cache. A slow subscriber delays later events and nothing else. What it throws is logged.
  [[nodiscard]] Result<Subscription> subscribe(std::function<void(const LevelChange&)> subscriber) noexcept;

 private:
  friend struct detail::CacheCore;
  ResourceManager(detail::Resources& resources, detail::Maxima& maxima, detail::Budget& budget) noexcept
      : resources_(resources), maxima_(maxima), budget_(budget) {}

  detail::Resources& resources_;
  detail::Maxima& maxima_;
  detail::Budget& budget_;
};

}  // namespace headroom
