// What one region counts. Thread-safe.
#pragma once

#include <algorithm>
#include <cstdint>

#include <headroom/resource_manager.hpp>
#include <headroom/stats.hpp>

#include "stats/src/striped_counters.hpp"

namespace headroom::detail {

enum class Counter : std::uint8_t {
  hits,
  misses,
  creates,
  updates,
  invalidates,
  removes,
  evictions,
  heap_bytes,
  off_heap_bytes,
  tiny_bytes,  // The part of `off_heap_bytes` that is entries with tiny values.
  tiny_entries,
  timed_entries,
  second_chances,
  // These two are not statistics. Each thread reads only its own count, which is on a line that a put has already.
  prepaid,           // Bytes that the thread has evicted for its next writes.
  explained_misses,  // Those of its misses that a new key has followed.
  cleared,
  refusals,
  expirations,
  loads,
  unstored_loads,
  source_errors,
  overflowed_entries,
  disk_bytes,
  overflows,
  disk_reads,
  disk_errors,
  count
};

constexpr Counter bytes_in(Resource memory) noexcept {
  return memory == Resource::heap ? Counter::heap_bytes : Counter::off_heap_bytes;
}

class RegionCounters : public StripedCounters<Counter> {
 public:
  std::size_t entries() const noexcept {
    // Creates are summed first. Under churn that errs low, so a region never seems to be over its limit.
    std::int64_t entries = sum(Counter::creates);
    for (const Counter cause : {Counter::removes, Counter::evictions, Counter::cleared, Counter::expirations}) {
      entries -= sum(cause);
    }
    return static_cast<std::size_t>(std::max<std::int64_t>(entries, 0));
  }

  /// Leaves `index_bytes`, `lost_events` and `event_bytes` at 0.
  RegionStats snapshot() const noexcept {
    RegionStats stats;
    stats.entries = entries();
    const std::size_t in_arena = total(Counter::off_heap_bytes);
    const std::size_t tiny = std::min(total(Counter::tiny_bytes), in_arena);
    stats.heap_bytes = total(Counter::heap_bytes) + tiny;
    stats.off_heap_bytes = in_arena - tiny;
    stats.misses = total(Counter::misses);
    stats.gets = total(Counter::hits) + stats.misses;
    stats.creates = total(Counter::creates);
    stats.puts = total(Counter::updates) + stats.creates;
    stats.invalidates = total(Counter::invalidates);
    stats.removes = total(Counter::removes);
    stats.evictions = total(Counter::evictions);
    stats.cleared = total(Counter::cleared);
    stats.refusals = total(Counter::refusals);
    stats.expirations = total(Counter::expirations);
    stats.loads = total(Counter::loads);
    stats.unstored_loads = total(Counter::unstored_loads);
    stats.source_errors = total(Counter::source_errors);
    stats.overflowed_entries = total(Counter::overflowed_entries);
    stats.disk_bytes = total(Counter::disk_bytes);
    stats.overflows = total(Counter::overflows);
    stats.disk_reads = total(Counter::disk_reads);
    stats.disk_errors = total(Counter::disk_errors);
    return stats;
  }
};

}  // namespace headroom::detail
