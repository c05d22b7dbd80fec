// INFO, with Redis's names where Headroom has the same figure.
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>

#include "server/src/commands/commands.hpp"
#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

class InfoText {
 public:
  explicit InfoText(Arguments wanted) : wanted_(wanted) {}

  /// Starts a section, if it is wanted.
  bool section(std::string_view title) {
    const auto names_it = [&](std::string_view word) {
      return std::ranges::equal(word, title, {}, to_lower, to_lower) || is_word(word, "all") ||
             is_word(word, "default") || is_word(word, "everything");
    };
    if (!wanted_.empty() && std::ranges::none_of(wanted_, names_it)) return false;
    text_.append(text_.empty() ? "# " : "\r\n# ").append(title).append("\r\n");
    return true;
  }
  void add(std::string_view name, std::string_view value) {
    text_.append(name).append(":").append(value).append("\r\n");
  }
  void add(std::string_view name, std::uint64_t value) { add(name, std::to_string(value)); }
  const std::string& text() const noexcept { return text_; }

 private:
  Arguments wanted_;
  std::string text_;
};

void add_server(InfoText& info, const Member& member) {
  info.add("redis_version", redis_version);
  info.add("headroom_version", HEADROOM_VERSION);
  info.add("redis_mode", "standalone");
  info.add("process_id", static_cast<std::uint64_t>(getpid()));
  info.add("tcp_port", member.options.port);
  const auto uptime = std::chrono::steady_clock::now() - member.started;
  info.add("uptime_in_seconds", static_cast<std::uint64_t>(uptime / std::chrono::seconds(1)));
}

void add_clients(InfoText& info, Member& member) {
  info.add("connected_clients", member.counters.connections);
  info.add("maxclients", member.options.max_connections);
  info.add("blocked_clients", 0);  // No command waits for a key.
  info.add("tracking_clients", member.counters.tracking_clients);
  info.add("client_memory_used", member.client_memory.used());
}

void add_memory(InfoText& info, const Cache& cache) {
  const ResourceManager& manager = cache.resource_manager();
  // Tools set it against `maxmemory`.
  const std::size_t used = manager.max_memory() != 0 ? manager.stats(Resource::memory).used_memory
                                                     : manager.stats(Resource::heap).used_memory +
                                                           manager.stats(Resource::off_heap).used_memory;
  info.add("used_memory", used);
  info.add("used_memory_human", format_bytes(used));
  info.add("maxmemory", max_memory_of(cache));
  for (const Resource resource : {Resource::heap, Resource::off_heap, Resource::process, Resource::memory}) {
    const std::string name(to_string(resource));
    const ResourceStats stats = manager.stats(resource);
    info.add(name + "_used", stats.used_memory);
    info.add(name + "_max", stats.max_memory);
    info.add(name + "_eviction_threshold", stats.eviction_threshold);
    info.add(name + "_critical_threshold", stats.critical_threshold);
    info.add(name + "_level", to_string(manager.level(resource)));
  }
}

void add_stats(InfoText& info, const ServerCounters& counters, const std::vector<Region>& regions) {
  RegionStats sum;
  for (const Region& region : regions) {
    const RegionStats stats = region.stats();
    for (const auto count : {&RegionStats::gets, &RegionStats::misses, &RegionStats::evictions,
                             &RegionStats::expirations, &RegionStats::refusals}) {
      sum.*count += stats.*count;
    }
  }
  info.add("total_connections_received", counters.accepted);
  info.add("total_commands_processed", counters.commands);
  info.add("rejected_connections", counters.rejected);
  info.add("timed_out_connections", counters.timeouts);
  info.add("expired_keys", sum.expirations);
  info.add("evicted_keys", sum.evictions);
  info.add("keyspace_hits", sum.gets - sum.misses);
  info.add("keyspace_misses", sum.misses);
  info.add("refused_writes", sum.refusals);
  info.add("tracking_total_keys", counters.tracked_keys);
}

void add_keyspace(InfoText& info, std::vector<Region> regions) {
  const auto number_of = [](const Region& each) { return InternalRegion(each).number(); };
  std::ranges::sort(regions, {}, number_of);
  for (const Region& region : regions) {
    const RegionStats stats = region.stats();
    if (stats.entries == 0) continue;
    info.add("db" + std::to_string(number_of(region)),
             "keys=" + std::to_string(stats.entries) + ",evicted=" + std::to_string(stats.evictions));
  }
}

}  // namespace

std::size_t max_memory_of(const Cache& cache) noexcept {
  if (const std::size_t budget = cache.resource_manager().max_memory(); budget != 0) return budget;
  const std::size_t off_heap = cache.resource_manager().stats(Resource::off_heap).max_memory;
  return off_heap != 0 ? off_heap : cache.resource_manager().stats(Resource::heap).max_memory;
}

void info_command(const Call& call) {
  Member& member = call.state.member();
  const std::vector<Region> regions = or_refuse(member.cache.regions());
  InfoText info(call.arguments.subspan(1));
  if (info.section("Server")) add_server(info, member);
  if (info.section("Clients")) add_clients(info, member);
  if (info.section("Memory")) add_memory(info, member.cache);
  if (info.section("Persistence")) info.add("loading", 0);
  if (info.section("Stats")) add_stats(info, member.counters, regions);
  if (info.section("Replication")) info.add("role", "master");
  if (info.section("Cluster")) info.add("cluster_enabled", 0);
  if (info.section("Keyspace")) add_keyspace(info, regions);
  call.reply.text(info.text());
}

}  // namespace headroom::detail
