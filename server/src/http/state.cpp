#include "server/src/http/state.hpp"

#include <cmath>

#include "server/src/http/json.hpp"

namespace headroom::detail::http {
namespace {

void write_history(JsonWriter& out, const Member& member, const History& history) {
  const ResourceManager& manager = member.cache.resource_manager();
  const History::Sample present = History::measure(member, std::chrono::steady_clock::now());
  const auto write_series = [&](std::string_view name, auto number_in) {
    out.key(name).open('[');
    for (const History::Sample& sample : history.samples()) out.value(number_in(sample));
    out.value(number_in(present)).close(']');
  };
  write_series("ages_ms", [&](const History::Sample& sample) {
    return std::chrono::duration_cast<std::chrono::milliseconds>(present.time - sample.time).count();
  });
  out.key("totals").open('{');
  write_series("commands", [](const History::Sample& sample) { return sample.commands; });
  write_series("hits", [](const History::Sample& sample) { return sample.traffic.hits; });
  write_series("misses", [](const History::Sample& sample) { return sample.traffic.misses; });
  write_series("puts", [](const History::Sample& sample) { return sample.traffic.puts; });
  out.close('}');

  out.key("resources").open('[');
  for (std::size_t i = 0; i < shown_resources.size(); ++i) {
    const auto percent = [i](float History::Reading::* field) {
      return [i, field](const History::Sample& sample) { return std::round(sample.readings[i].*field * 100.0) / 100; };
    };
    const ResourceStats stats = manager.stats(shown_resources[i]);
    out.open('{').key("name").value(to_string(shown_resources[i]));
    out.key("level").value(to_string(manager.level(shown_resources[i])));
    out.key("used_bytes").value(stats.used_memory).key("max_bytes").value(stats.max_memory);
    out.key("refusals").value(stats.refusals);
    write_series("used", percent(&History::Reading::used));
    write_series("eviction", percent(&History::Reading::eviction));
    write_series("critical", percent(&History::Reading::critical));
    out.close('}');
  }
  out.close(']');
}

void write_slabs(JsonWriter& out, const SlabUsage& usage) {
  out.key("slabs").open('{').key("size").value(usage.slab_size).key("count").value(usage.slabs);
  out.key("per_cell").value(usage.slabs_per_cell);
  out.key("estimated").value(usage.slabs_per_cell > SlabUsage::measured_per_cell);
  out.key("cells").open('[');
  for (const unsigned percent : usage.percent_used) out.value(percent);
  out.close(']').close('}');
}

void write_region(JsonWriter& out, const InternalRegion& region, std::size_t database) {
  const RegionStats stats = region.stats();
  out.open('{').key("number").value(database).key("name").value(region.name());
  out.key("entries").value(stats.entries);
  out.key("heap_bytes").value(stats.heap_bytes + stats.index_bytes).key("off_heap_bytes").value(stats.off_heap_bytes);
  out.key("gets").value(stats.gets).key("misses").value(stats.misses);
  out.key("evictions").value(stats.evictions + stats.overflows);
  if (const Result<std::vector<HitRatioPoint>> curve = region.hit_ratio_curve()) {
    out.key("curve").open('[');
    for (const HitRatioPoint& point : *curve) {
      out.open('{').key("scale").value(point.scale).key("bytes").value(point.bytes);
      out.key("hit_ratio").value(std::round(point.hit_ratio * 10'000) / 10'000).close('}');
    }
    out.close(']');
  }
  out.close('}');
}

void write_regions(JsonWriter& out, Member& member, std::size_t first) {
  const InternalCache& cache = member.cache;
  out.key("region_count").value(cache.region_count()).key("regions").open('[');
  const std::size_t limit = cache.region_number_limit();
  std::size_t written = 0;
  for (std::size_t number = first; number < limit; ++number) {
    const Result<Region> region = cache.region_numbered(number);
    if (!region) continue;
    if (written++ == PageState::max_regions) {
      out.close(']').key("next_region").value(number);
      return;
    }
    write_region(out, InternalRegion(*region), member.databases.number_of(InternalRegion(*region)));
  }
  out.close(']');
}

}  // namespace

std::string PageState::json(std::size_t first_region) {
  const InternalCache& cache = member_.cache;
  slabs_throttle_.run([&] {
    const TimePoint start = steady_now();
    if (Result<SlabUsage> measured = cache.slab_usage(max_cells)) slabs_ = std::move(*measured);
    // A long call has waited for a defragmentation, which is no reason to let the map grow old.
    return steady_now() - start < std::chrono::milliseconds(100) ? 10 : 0;
  });

  JsonWriter out;
  const auto uptime = std::chrono::steady_clock::now() - member_.started;
  out.open('{').key("name").value(member_.options.name).key("version").value(HEADROOM_VERSION);
  out.key("uptime_s").value(std::chrono::duration_cast<std::chrono::seconds>(uptime).count());
  out.key("clients").value(member_.counters.connections.load()).key("closed").value(cache.is_closed());
  write_history(out, member_, history_);
  write_slabs(out, slabs_);
  write_regions(out, member_, first_region);
  return out.close('}').finish();
}

}  // namespace headroom::detail::http
