#include "stats/src/prometheus.hpp"

#include <algorithm>
#include <chrono>

#include "base/src/errors.hpp"

#include "stats/src/prometheus_writer.hpp"

namespace headroom::detail {
namespace {

void write_off_heap(PrometheusWriter& out, const OffHeapStats& stats) {
  out.family("off_heap_max_bytes", "Size of the arena.").sample(stats.max_memory);
  out.family("off_heap_used_bytes", "Arena bytes in use.").sample(stats.used_memory);
  out.family("off_heap_free_bytes", "Arena bytes that are free.").sample(stats.free_memory);
  out.family("off_heap_tiny_value_bytes",
             "Arena bytes of entries with a value of 8 bytes or less, which count as free.")
      .sample(stats.tiny_value_memory);
  out.family("off_heap_objects", "Chunks in use.").sample(stats.objects);
  out.family("off_heap_fragments", "Free chunks.").sample(stats.fragments);
  out.family("off_heap_largest_fragment_bytes", "Size of the largest free chunk.").sample(stats.largest_fragment);
  out.family("off_heap_fragmentation_ratio", "Share of free bytes outside the largest free chunk.")
      .sample(stats.fragmentation / 100);
  out.family("off_heap_defragmentations_total", "Defragmentations.").sample(stats.defragmentations);
  out.family("off_heap_defragmentation_seconds_total", "Time spent defragmenting.")
      .sample(std::chrono::duration<double>(stats.defragmentation_time).count());
}

void write_resources(PrometheusWriter& out, const std::vector<ResourceSnapshot>& resources) {
  const auto each = [&](auto field) {
    for (const auto& resource : resources) out.sample(resource.stats.*field, {{"resource", resource.name}});
  };
  const auto each_event = [&](auto field, std::string_view event) {
    for (const auto& resource : resources) {
      out.sample(resource.stats.*field, {{"resource", resource.name}, {"event", event}});
    }
  };
  out.family("resource_level", "0 is normal, 1 eviction and 2 critical.");
  for (const auto& resource : resources) out.sample(resource.level, {{"resource", resource.name}});
  out.family("resource_max_bytes", "What the threshold percentages refer to.");
  each(&ResourceStats::max_memory);
  out.family("resource_used_bytes", "Usage that is held against the thresholds.");
  each(&ResourceStats::used_memory);
  out.family("resource_eviction_threshold_bytes", "Usage at which eviction starts; 0 is disabled.");
  each(&ResourceStats::eviction_threshold);
  out.family("resource_critical_threshold_bytes", "Usage at which writes are refused; 0 is disabled.");
  each(&ResourceStats::critical_threshold);
  out.family("resource_events_total", "Threshold crossings.");
  each_event(&ResourceStats::eviction_start_events, "eviction_start");
  each_event(&ResourceStats::eviction_stop_events, "eviction_stop");
  each_event(&ResourceStats::critical_events, "critical");
  each_event(&ResourceStats::safe_events, "safe");
  out.family("resource_refusals_total", "Calls refused because the resource was critical.");
  each(&ResourceStats::refusals);
}

void write_regions(PrometheusWriter& out, const std::vector<RegionSnapshot>& regions) {
  if (regions.empty()) return;
  const auto each = [&](auto field) {
    for (const auto& region : regions) out.sample(region.stats.*field, {{"region", region.name}});
  };
  const auto each_with = [&](auto field, PrometheusWriter::Label label) {
    for (const auto& region : regions) out.sample(region.stats.*field, {{"region", region.name}, label});
  };
  out.family("region_entries", "Keys in the region.");
  each(&RegionStats::entries);
  out.family("region_bytes", "Memory that the region uses.");
  each_with(&RegionStats::heap_bytes, {"memory", "heap"});
  each_with(&RegionStats::off_heap_bytes, {"memory", "off_heap"});
  each_with(&RegionStats::index_bytes, {"memory", "index"});
  out.family("region_event_bytes", "The heap taken by events that listeners have yet to hear.");
  each(&RegionStats::event_bytes);
  out.family("region_gets_total", "Keys asked for.");
  each(&RegionStats::gets);
  out.family("region_misses_total", "Keys asked for that had no value.");
  each(&RegionStats::misses);
  out.family("region_puts_total", "Values stored.");
  each(&RegionStats::puts);
  out.family("region_creates_total", "Values stored under a new key.");
  each(&RegionStats::creates);
  out.family("region_invalidates_total", "Values dropped while the key stayed.");
  each(&RegionStats::invalidates);
  out.family("region_removals_total", "Entries removed, by cause.");
  each_with(&RegionStats::removes, {"cause", "remove"});
  each_with(&RegionStats::evictions, {"cause", "evict"});
  each_with(&RegionStats::cleared, {"cause", "clear"});
  each_with(&RegionStats::expirations, {"cause", "expire"});
  out.family("region_refusals_total", "Writes refused for lack of memory.");
  each(&RegionStats::refusals);
  out.family("region_loads_total", "Keys asked of the data source.");
  each(&RegionStats::loads);
  out.family("region_unstored_loads_total", "Loaded values for which there was no room.");
  each(&RegionStats::unstored_loads);
  out.family("region_source_errors_total", "Calls to the data source that failed.");
  each(&RegionStats::source_errors);
  out.family("region_overflowed_entries", "Keys whose value is only on disk.");
  each(&RegionStats::overflowed_entries);
  out.family("region_disk_bytes", "Values in the disk store.");
  each(&RegionStats::disk_bytes);
  out.family("region_overflows_total", "Values evicted to disk.");
  each(&RegionStats::overflows);
  out.family("region_disk_reads_total", "Values read from disk.");
  each(&RegionStats::disk_reads);
  out.family("region_disk_errors_total", "Calls to the disk store that failed.");
  each(&RegionStats::disk_errors);
  out.family("region_lost_events_total", "Changes that listeners missed for lack of memory.");
  each(&RegionStats::lost_events);
}

void write_hit_ratio_curves(PrometheusWriter& out, const std::vector<RegionSnapshot>& regions) {
  if (std::ranges::all_of(regions, [](const RegionSnapshot& region) { return region.curve.empty(); })) return;
  out.family("region_estimated_hit_ratio", "What the hit ratio would be at `scale` times the region's present size.");
  for (const RegionSnapshot& region : regions) {
    for (const HitRatioPoint& point : region.curve) {
      out.sample(point.hit_ratio, {{"region", region.name}, {"scale", format_number(point.scale)}});
    }
  }
}

void write_local_caches(PrometheusWriter& out, std::vector<RegionSnapshot> regions) {
  std::erase_if(regions, [](const RegionSnapshot& region) { return !region.local_cache; });
  if (regions.empty()) return;
  const auto each = [&](std::string_view name, std::string_view help, auto field) {
    out.family(name, help);
    for (const auto& region : regions) {
      out.sample(static_cast<std::uint64_t>(*region.local_cache.*field), {{"region", region.name}});
    }
  };
  each("local_cache_state", "0 is connected, 1 reconnecting and 2 disconnected.", &LocalCacheStats::state);
  each("local_cache_fetches_total", "Keys asked of the master by reads.", &LocalCacheStats::fetches);
  each("local_cache_unstored_fetches_total", "Values from the master for which there was no room.",
       &LocalCacheStats::unstored_fetches);
  each("local_cache_changes_total", "Changes heard of, to any key.", &LocalCacheStats::changes);
  each("local_cache_batches_total", "Batches of changes to its own keys.", &LocalCacheStats::batches);
  each("local_cache_invalidations_total", "Copies that a batch dropped.", &LocalCacheStats::invalidations);
  each("local_cache_refreshes_total", "Copies that a batch replaced.", &LocalCacheStats::refreshes);
  each("local_cache_flushes_total", "Times that any key may have changed.", &LocalCacheStats::flushes);
  each("local_cache_master_errors_total", "Reads and writes that failed at the master.",
       &LocalCacheStats::master_errors);
  each("local_cache_disconnections_total", "Times that the master was lost.", &LocalCacheStats::disconnections);
}

}  // namespace

std::string to_prometheus_text(const Snapshot& snapshot) {
  PrometheusWriter out;
  write_off_heap(out, snapshot.off_heap);
  write_resources(out, snapshot.resources);
  write_regions(out, snapshot.regions);
  write_hit_ratio_curves(out, snapshot.regions);
  write_local_caches(out, snapshot.regions);
  return out.finish();
}

}  // namespace headroom::detail
