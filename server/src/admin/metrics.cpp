// The subcommands of HEADROOM that report on the server. The metrics have Geode's names where it has them.
#include <unistd.h>

#include <array>
#include <cmath>
#include <filesystem>
#include <initializer_list>

#include "base/src/errors.hpp"
#include "server/src/admin/subcommands.hpp"
#include "server/src/common/pid_namespace.hpp"
#include "server/src/common/settings.hpp"
#include "server/src/resp/reply.hpp"

namespace headroom::detail::admin {
namespace {

using Counts = std::initializer_list<std::pair<const char*, std::uint64_t>>;

void add_counts(Rows& rows, const char* category, Counts counts) {
  for (const auto& [name, count] : counts) rows.push_back({category, name, std::to_string(count)});
}

std::string rounded(double number) { return format_number(std::round(number * 100) / 100); }

void add_thresholds(Rows& rows, const char* category, const ResourceStats& stats) {
  add_counts(rows, category,
             {{"evictionThreshold", stats.eviction_threshold},
              {"criticalThreshold", stats.critical_threshold},
              {"evictionStartEvents", stats.eviction_start_events},
              {"evictionStopEvents", stats.eviction_stop_events},
              {"criticalEvents", stats.critical_events},
              {"safeEvents", stats.safe_events},
              {"refusals", stats.refusals}});
}

void add_memory(Rows& rows, const Cache& cache) {
  const OffHeapStats arena = cache.off_heap_stats();
  add_counts(rows, "offheap",
             {{"maxMemory", arena.max_memory},
              {"freeMemory", arena.free_memory},
              {"usedMemory", arena.used_memory},
              {"objects", arena.objects},
              {"tinyValueMemory", arena.tiny_value_memory}});
  rows.push_back({"offheap", "fragmentation", rounded(arena.fragmentation)});
  add_counts(rows, "offheap",
             {{"fragments", arena.fragments},
              {"largestFragment", arena.largest_fragment},
              {"freeLists", arena.free_lists},
              {"defragmentations", arena.defragmentations},
              {"defragmentationTime", static_cast<std::uint64_t>(arena.defragmentation_time.count())}});
  add_thresholds(rows, "offheap", cache.resource_manager().stats(Resource::off_heap));
  for (const auto& [category, resource] :
       {std::pair{"heap", Resource::heap}, {"process", Resource::process}, {"memory", Resource::memory}}) {
    const ResourceStats stats = cache.resource_manager().stats(resource);
    add_counts(rows, category, {{"maxMemory", stats.max_memory}, {"usedMemory", stats.used_memory}});
    add_thresholds(rows, category, stats);
  }
}

void add_regions(Rows& rows, const std::vector<Region>& regions) {
  std::vector<RegionStats> all;
  all.reserve(regions.size());
  for (const Region& region : regions) all.push_back(region.stats());
  const auto total = [&](auto RegionStats::* field) {
    std::uint64_t sum = 0;
    for (const RegionStats& stats : all) sum += stats.*field;
    return sum;
  };
  add_counts(rows, "region",
             {{"entries", total(&RegionStats::entries)},
              {"heapBytes", total(&RegionStats::heap_bytes)},
              {"offHeapBytes", total(&RegionStats::off_heap_bytes)},
              {"indexBytes", total(&RegionStats::index_bytes)},
              {"gets", total(&RegionStats::gets)},
              {"misses", total(&RegionStats::misses)},
              {"puts", total(&RegionStats::puts)},
              {"destroys", total(&RegionStats::removes)},
              {"invalidates", total(&RegionStats::invalidates)},
              {"expirations", total(&RegionStats::expirations)},
              {"loads", total(&RegionStats::loads)},
              {"refusals", total(&RegionStats::refusals)}});
  add_counts(rows, "eviction",
             {{"lruEvictions", total(&RegionStats::evictions)}, {"overflows", total(&RegionStats::overflows)}});
  add_counts(rows, "diskstore",
             {{"entriesOnlyOnDisk", total(&RegionStats::overflowed_entries)},
              {"bytesOnDisk", total(&RegionStats::disk_bytes)},
              {"reads", total(&RegionStats::disk_reads)},
              {"errors", total(&RegionStats::disk_errors)}});
}

void add_curve(Rows& rows, const Region& region, const std::string& prefix) {
  for (const HitRatioPoint& point : region.hit_ratio_curve().value_or(std::vector<HitRatioPoint>())) {
    rows.push_back({"hitratio", prefix + "at " + format_number(point.scale) + "x (" + format_bytes(point.bytes) + ")",
                    rounded(100 * point.hit_ratio) + "%"});
  }
}

}  // namespace

Rows describe_member(Member& member, Words /*arguments*/) {
  const ServerOptions& options = member.options;
  std::error_code unknown;
  Rows rows{
      {"name", options.name},
      {"version", HEADROOM_VERSION},
      {"pid", std::to_string(getpid())},
      {"pid-namespace", pid_namespace()},
      {"working-directory", std::filesystem::current_path(unknown)},
      {"uptime-seconds", std::to_string((std::chrono::steady_clock::now() - member.started) / std::chrono::seconds(1))},
      {"bind-address", options.bind_address},
      {"server-port", std::to_string(options.port)},
      {"http-service-port", options.http_port ? std::to_string(*options.http_port) : "off"},
      {"threads", std::to_string(options.threads)},
      {"max-connections", std::to_string(options.max_connections)},
      {"max-request-size", format_bytes(options.max_request_size)},
      {"client-memory", format_bytes(options.client_memory)},
      {"client-timeout", std::to_string(options.client_timeout.count())}};
  const ResourceManager& manager = member.cache.resource_manager();
  for (const auto& [name, maximum, resource] : {std::tuple{"off-heap", "off-heap-memory-size", Resource::off_heap},
                                                {"heap", "max-heap", Resource::heap},
                                                {"process", "max-process-memory", Resource::process},
                                                {"memory", "max-memory", Resource::memory}}) {
    const ResourceStats stats = manager.stats(resource);
    rows.push_back({maximum, format_bytes(stats.max_memory)});
    rows.push_back({name + std::string("-used"), format_bytes(stats.used_memory)});
    rows.push_back({name + std::string("-level"), std::string(to_string(manager.level(resource)))});
  }
  for (const auto& [name, value] : runtime_settings(member.cache)) {
    if (name != "max-memory") rows.push_back({name, value});
  }
  return rows;
}

Rows show_metrics(Member& member, Words arguments) {
  Rows rows;
  if (!arguments.empty()) {
    const Region region = region_named(member, arguments[0]);
    add_regions(rows, {region});
    add_curve(rows, region, "");
    return rows;
  }
  add_memory(rows, member.cache);
  const std::vector<Region> regions = or_refuse(member.cache.regions());
  add_regions(rows, regions);
  for (const Region& region : regions) add_curve(rows, region, region.name() + " ");
  const ServerCounters& counters = member.counters;
  add_counts(rows, "server",
             {{"connections", counters.connections},
              {"acceptedConnections", counters.accepted},
              {"rejectedConnections", counters.rejected},
              {"commands", counters.commands}});
  return rows;
}

}  // namespace headroom::detail::admin
