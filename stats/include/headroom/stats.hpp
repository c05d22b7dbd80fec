// Statistics, as plain snapshots. Counts that are taken while other threads write may be a few operations apart.
// Later releases may append fields.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>

namespace headroom {

/// Sizes are in bytes. `used_memory + free_memory == max_memory`.
struct OffHeapStats {
  std::size_t max_memory = 0;
  std::size_t free_memory = 0;
  std::size_t used_memory = 0;       ///< Keys, values, headers and padding; also removed values that are still held.
  std::size_t objects = 0;           ///< Chunks in use.
  std::size_t free_lists = 0;        ///< One for each 8 bytes of `max_optimized_value_size`.
  std::size_t fragments = 0;         ///< Free chunks.
  std::size_t largest_fragment = 0;  ///< The largest chunk that can be had without defragmenting.
  double fragmentation = 0;          ///< The percentage of free bytes outside the largest fragment.
  std::uint64_t defragmentations = 0;
  std::chrono::nanoseconds defragmentation_time{};
  /// Entries in the arena whose value has 8 bytes or less. `used_memory` and `objects` leave them out.
  std::size_t tiny_value_memory = 0;
};

/// One resource of the resource manager. Sizes are in bytes, and a threshold of 0 is disabled.
struct ResourceStats {
  std::size_t max_memory = 0;
  std::size_t used_memory = 0;
  std::size_t eviction_threshold = 0;
  std::size_t critical_threshold = 0;
  std::uint64_t eviction_start_events = 0;  ///< Rises past the eviction threshold.
  std::uint64_t eviction_stop_events = 0;   ///< Falls back from it.
  std::uint64_t critical_events = 0;        ///< Rises past the critical threshold.
  std::uint64_t safe_events = 0;            ///< Falls back from it.
  std::uint64_t refusals = 0;               ///< Calls that got `low_memory` because this resource was critical.
};

/// `entries == creates - removes - evictions - cleared - expirations`.
struct RegionStats {
  std::size_t entries = 0;
  std::size_t heap_bytes = 0;      ///< Entries on the heap, and all whose value has 8 bytes or less.
  std::size_t off_heap_bytes = 0;  ///< The other entries, which are in the arena.
  std::size_t index_bytes = 0;     ///< The index and the eviction order, which are on the heap too.
  std::uint64_t gets = 0;          ///< Keys asked for through `get`, `read` and `get_all`.
  std::uint64_t misses = 0;        ///< Those of `gets` that found no value in memory.
  std::uint64_t puts = 0;          ///< Values stored, by any call.
  std::uint64_t creates = 0;       ///< Those of `puts` that added a key.
  std::uint64_t invalidates = 0;
  std::uint64_t removes = 0;  ///< Entries removed by `remove`, `take` and `compute`.
  std::uint64_t evictions = 0;
  std::uint64_t cleared = 0;   ///< Entries removed by `clear`.
  std::uint64_t refusals = 0;  ///< Writes that got `low_memory` or `out_of_off_heap_memory`.

  std::uint64_t expirations = 0;       ///< Entries removed by expiry. Those that it invalidated are in `invalidates`.
  std::uint64_t loads = 0;             ///< Keys asked of the data source.
  std::uint64_t unstored_loads = 0;    ///< Values from the source or the disk for which there was no room.
  std::uint64_t source_errors = 0;     ///< Calls to the source that failed, vetoes included.
  std::size_t overflowed_entries = 0;  ///< Those of `entries` whose value is only on disk.
  std::size_t disk_bytes = 0;          ///< The values that the disk store has.
  std::uint64_t overflows = 0;         ///< Values evicted to disk.
  std::uint64_t disk_reads = 0;
  std::uint64_t disk_errors = 0;
  std::uint64_t lost_events = 0;  ///< Changes that listeners missed because malloc failed.
  std::size_t event_bytes = 0;    ///< The heap taken by events that listeners have yet to hear.
};

/// What a region's hit ratio would be at another size.
struct HitRatioPoint {
  double scale = 0;       ///< That size, as a multiple of the present one.
  std::size_t bytes = 0;  ///< Its entries and index.
  double hit_ratio = 0;   ///< From 0 to 1.
};

/// What saving or loading a snapshot did.
struct SnapshotStats {
  std::size_t entries = 0;  ///< Saved, or loaded.
  std::size_t skipped = 0;  ///< In the file, and not loaded. It is the sum of the next four.
  std::size_t expired = 0;
  std::size_t already_present = 0;
  std::size_t without_room = 0;
  std::size_t without_region = 0;  ///< The cache has no region of that name, or it is persistent or a local cache.
  std::size_t file_bytes = 0;
};

enum class LocalCacheState : std::uint8_t {
  connected,
  reconnecting,  ///< It serves the copies that it has, and stores no new ones.
  disconnected,  ///< It has been reconnecting for `max_disconnection_duration`, and serves nothing.
};

/// Its hits, entries and evictions are in its region's statistics.
struct LocalCacheStats {
  LocalCacheState state = LocalCacheState::connected;
  std::uint64_t fetches = 0;           ///< Keys asked of the master by reads.
  std::uint64_t unstored_fetches = 0;  ///< Values from the master for which there was no room.
  std::uint64_t changes = 0;           ///< Changes heard of, to any key.
  std::uint64_t batches = 0;           ///< Batches of changes to its own keys.
  std::uint64_t invalidations = 0;     ///< Copies that a batch dropped.
  std::uint64_t refreshes = 0;         ///< Copies that a batch replaced.
  std::uint64_t flushes = 0;           ///< Times that the master said that any key may have changed.
  std::uint64_t master_errors = 0;     ///< Reads and writes that failed at the master.
  std::uint64_t disconnections = 0;
};

}  // namespace headroom
