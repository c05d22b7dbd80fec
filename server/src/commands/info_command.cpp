// INFO, with Redis's names where Headroom has the same figure.
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <map>

#include "server/src/commands/commands.hpp"
#include "server/src/common/settings.hpp"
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
  info.add("maxmemory", redis_max_memory(cache));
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

using Counts =
    std::array<std::pair<std::string_view, std::uint64_t>, std::tuple_size_v<decltype(Shared::counts_at_reset)>>;

Counts counts_since_start(const Member& member) {
  RegionStats sum;
  for (const Region& region : or_refuse(member.cache.regions())) {
    const RegionStats stats = region.stats();
    for (const auto count : {&RegionStats::gets, &RegionStats::misses, &RegionStats::evictions,
                             &RegionStats::expirations, &RegionStats::refusals}) {
      sum.*count += stats.*count;
    }
  }
  return {{{"total_connections_received", member.counters.accepted.load()},
           {"total_commands_processed", member.counters.commands.load()},
           {"rejected_connections", member.counters.rejected.load()},
           {"timed_out_connections", member.counters.timeouts.load()},
           {"expired_keys", sum.expirations},
           {"evicted_keys", sum.evictions},
           {"keyspace_hits", sum.gets - sum.misses},
           {"keyspace_misses", sum.misses},
           {"refused_writes", sum.refusals}}};
}

void add_stats(InfoText& info, const Shared& shared) {
  for (std::size_t i = 0; const auto& [name, count] : counts_since_start(shared.member)) {
    // A region that is destroyed takes its counts with it.
    info.add(name, count - std::min<std::uint64_t>(count, shared.counts_at_reset.at(i++)));
  }
  info.add("tracking_total_keys", shared.member.counters.tracked_keys);
}

void add_keyspace(InfoText& info, Member& member) {
  std::map<std::size_t, std::string> lines;
  for (const Region& each : or_refuse(member.cache.regions())) {
    const InternalRegion region(each);
    const RegionStats stats = region.stats();
    if (stats.entries == 0) continue;
    // Redis gives an avg_ttl of 0 too, when it has no estimate.
    lines[member.databases.number_of(region)] = "keys=" + std::to_string(stats.entries) + ",expires=" +
                                                std::to_string(std::min(region.timed_entries(), stats.entries)) +
                                                ",avg_ttl=0,evicted=" + std::to_string(stats.evictions);
  }
  for (const auto& [number, line] : lines) info.add("db" + std::to_string(number), line);
}

}  // namespace

void reset_info_counts(Shared& shared) {
  for (std::size_t i = 0; const auto& [name, count] : counts_since_start(shared.member))
    shared.counts_at_reset.at(i++) = count;
}

void info_command(const Call& call) {
  Member& member = call.state.member();
  if (member.cache.is_closed()) throw Refusal("ERR the cache is closed");
  InfoText info(call.arguments.subspan(1));
  if (info.section("Server")) add_server(info, member);
  if (info.section("Clients")) add_clients(info, member);
  if (info.section("Memory")) {
    add_memory(info, member.cache);
    info.add("number_of_cached_scripts", call.state.shared().scripts.size());
    info.add("used_memory_scripts", call.state.shared().scripts.bytes());
  }
  if (info.section("Persistence")) info.add("loading", 0);
  if (info.section("Stats")) add_stats(info, call.state.shared());
  if (info.section("Replication")) info.add("role", "master");
  if (info.section("Cluster")) info.add("cluster_enabled", 0);
  if (info.section("Keyspace")) add_keyspace(info, member);
  call.reply.text(info.text());
}

}  // namespace headroom::detail
