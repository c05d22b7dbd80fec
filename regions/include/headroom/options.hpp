// Options, as aggregates for designated initializers. Fields keep their order; later releases may append more.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string_view>

#include <headroom/bytes.hpp>
#include <headroom/clock.hpp>
#include <headroom/data_source.hpp>
#include <headroom/log.hpp>
#include <headroom/resource_manager.hpp>

namespace headroom {

class DiskStore;
class EvictionStrategy;

struct CacheOptions {
  /// What the heap percentages refer to. 0 means the process's maximum, less the off-heap size if there is no
  /// `max_memory`.
  std::size_t max_heap = 0;
  /// The size of the arena: 0 for none, or at least 1 KiB. With `max_memory`, 0 lets it take what the rest leaves.
  /// Pages become resident as they are first used.
  std::size_t off_heap_memory_size = 0;
  /// The most that `Cache::resize_off_heap` may grow the arena to. It costs address space alone. 0 means its first
  /// size; with `max_memory` alone, the process's maximum, but at most the larger of 32 GiB and 64 times `max_memory`.
  std::size_t off_heap_reservation = 0;
  /// Chunks up to this size have a free list for every 8 bytes. A multiple of 8, up to 16 MiB.
  std::size_t max_optimized_value_size = 128_KiB;
  /// Makes the whole arena resident at once, and keeps it out of swap.
  bool lock_memory = false;

  /// Thresholds, from 0 (disabled) to 100. An unset eviction threshold is disabled until a heap-LRU region needs it.
  /// From then on it is 5 below critical (half of critical, if that is under 10), or 80 without a critical threshold.
  std::optional<double> eviction_heap_percentage{};
  double critical_heap_percentage = 0;
  std::optional<double> eviction_off_heap_percentage{};
  double critical_off_heap_percentage = 0;

  /// What the process percentages refer to. 0 follows the tightest cgroup limit, or else physical memory.
  std::size_t max_process_memory = 0;
  std::optional<double> eviction_process_percentage{};
  double critical_process_percentage = 0;

  /// Up to 4,096. 0 means four for each processor that the process may use.
  std::size_t evictor_threads = 0;
  /// How often the monitor reads the meters: from 1 ms to 24 hours. With the default meters, an idle cache that is far
  /// from its thresholds reads them as seldom as once a second.
  std::chrono::milliseconds poll_interval{50};
  /// Left empty, it is chosen to suit the allocator that serves malloc.
  Meter heap_meter{};
  /// Left empty, it asks the kernel. Its readings must include the resident part of the arena.
  Meter process_meter{};

  LogLevel log_level = LogLevel::warning;
  /// Left empty, lines go to standard error.
  LogSink log_sink{};
  /// Left empty, it is `std::chrono::steady_clock`.
  Clock clock{};

  /// Each takes the place of its resource's two percentages, which must then be left alone.
  std::optional<Watermarks> heap_watermarks{};
  std::optional<Watermarks> off_heap_watermarks{};
  std::optional<Watermarks> process_watermarks{};

  /// Leaves the arena, with the keys and values in it, out of the process's core dumps.
  bool exclude_off_heap_from_core_dumps = false;

  /// Bounds all that the cache holds: entries, indexes and queues. 0 for no bound, or at least 1 MiB. The arena takes
  /// what the rest leaves, up to `off_heap_memory_size` if that is set.
  std::size_t max_memory = 0;
  /// In percent of `max_memory`. Unset, eviction starts 1.5 below critical. A critical threshold of 0 acts as 100.
  std::optional<double> eviction_memory_percentage{};
  double critical_memory_percentage = 99;

  /// Evictors take equally from every bucket, and a writer from its own region, as in Geode. By default the region with
  /// the entries that have gone unused for longest gives way.
  bool equal_eviction_turns = false;
};

/// When a region evicts. By default it never does.
class Eviction {
 public:
  enum class Kind : std::uint8_t { none, heap_lru, entry_count, memory_size };

  constexpr Eviction() = default;

  /// Evicts when the process, `max_memory`, or the memory that the region uses, heap or off-heap, is past its eviction
  /// threshold.
  [[nodiscard]] static constexpr Eviction heap_lru() noexcept { return {Kind::heap_lru, 0}; }
  /// Keeps at most this many entries.
  [[nodiscard]] static constexpr Eviction entry_count(std::size_t entries) noexcept {
    return {Kind::entry_count, entries};
  }
  /// Keeps at most this many bytes of entries: keys, values and headers.
  [[nodiscard]] static constexpr Eviction memory_size(std::size_t bytes) noexcept { return {Kind::memory_size, bytes}; }

  /// Keeps to the limit, and gives way to memory pressure as `heap_lru` does.
  [[nodiscard]] constexpr Eviction and_heap_lru() const noexcept {
    Eviction both = kind_ == Kind::none ? heap_lru() : *this;
    both.heap_lru_ = true;
    return both;
  }

  [[nodiscard]] constexpr bool is_heap_lru() const noexcept { return heap_lru_; }
  [[nodiscard]] constexpr Kind kind() const noexcept { return kind_; }
  [[nodiscard]] constexpr std::size_t limit() const noexcept { return limit_; }

  friend constexpr bool operator==(const Eviction&, const Eviction&) = default;

 private:
  constexpr Eviction(Kind kind, std::size_t limit) noexcept
      : kind_(kind), heap_lru_(kind == Kind::heap_lru), limit_(limit) {}

  Kind kind_ = Kind::none;
  bool heap_lru_ = false;
  std::size_t limit_ = 0;
};

/// Which entry goes first.
enum class EvictionOrder : std::uint8_t {
  lru,            ///< The oldest, but an entry that was read or overwritten gets a second chance.
  fifo,           ///< The oldest, whatever was done with it since.
  adaptive,       ///< Weighs how recently against how often, by what it sees. Scans and loops do not flush it.
  hits_per_byte,  ///< As `adaptive`, but it keeps many small entries rather than one large one.
};

enum class EvictionAction : std::uint8_t {
  destroy,           ///< The entry leaves the region, and its disk store. A data source keeps its row.
  overflow_to_disk,  ///< The key stays in memory, and a read brings the value back. Limits count values in memory.
};

enum class ExpiryAction : std::uint8_t { destroy, invalidate };

struct Expiry {
  /// 0 is never, and the most is 100 years.
  std::chrono::milliseconds after{0};
  ExpiryAction action = ExpiryAction::destroy;

  friend constexpr bool operator==(const Expiry&, const Expiry&) = default;
};

struct RegionOptions {
  /// Keeps entries in the arena. Those with a value of 8 bytes or less are not in the off-heap statistics.
  bool off_heap = false;
  /// Partitions the region, into at most 65,536 buckets. Each bucket is one item in the evictors' round.
  std::size_t buckets = 0;
  Eviction eviction{};
  EvictionOrder eviction_order = EvictionOrder::lru;
  EvictionAction eviction_action = EvictionAction::destroy;
  /// Chooses the victims, in place of `eviction_order`.
  std::shared_ptr<EvictionStrategy> eviction_strategy{};
  /// Reads and overwrites count as uses once the region is this full, in percent of its limit. 100 gives FIFO.
  double touch_threshold = 0;

  /// Since the entry was last written, and since it was last read or written.
  Expiry entry_time_to_live{};
  Expiry entry_idle_time{};
  /// The same for the region as a whole. The action destroys the region, or invalidates every entry.
  Expiry region_time_to_live{};
  Expiry region_idle_time{};

  DataSource source{};
  /// How much of its limit a new region fills from the source's `scan`. It stops early at a memory threshold.
  double initial_load_percentage = 50;
  /// Which rows the initial load takes. Left empty, any.
  std::function<bool(std::string_view key, std::string_view value)> initial_load_filter{};

  /// Needed for `overflow_to_disk` and `persistent`.
  std::shared_ptr<DiskStore> disk_store{};
  /// Every write reaches the store before it returns, and a new region starts with what the store has under its name.
  bool persistent = false;

  /// Samples the region's keys for `Region::hit_ratio_curve`. It takes up to 1 MiB.
  bool estimate_hit_ratios = false;

  // These two need a source that loads. 0 is off, and the most is 100 years.
  /// A read of a value that is older than this returns it, and starts one reload in the background.
  std::chrono::milliseconds refresh_after{0};
  /// Reads do not ask the source again for a key that it lacked, for this long or until the key is written.
  std::chrono::milliseconds remember_absence_for{0};
};

}  // namespace headroom
