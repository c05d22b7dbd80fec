#include "cli/src/shell/commands/server_plan.hpp"

#include <fmt/format.h>
#include <sys/resource.h>
#include <algorithm>

#include "cli/src/common/failure.hpp"
#include "cli/src/common/option_values.hpp"
#include "cli/src/common/text.hpp"
#include "cli/src/shell/commands.hpp"
#include "cli/src/shell/targets.hpp"
#include "config/src/setting.hpp"

namespace headroom::cli {
namespace {

constexpr std::size_t default_arena_size = 256_MiB;
constexpr std::size_t least_room_beside_arena = 64_MiB;
// Eviction starts 5 below each.
constexpr double default_critical_percentage = 95;
constexpr double default_critical_heap_percentage = 90;

std::string dashed(std::string_view name) { return "--" + std::string(name); }

void read_jvm_argument(std::string argument, ConfigProperties& properties, Words& notes) {
  const std::size_t equals = argument.find('=');
  // A value is not repeated, since it may be a password.
  const std::string name = with_plain_dashes(argument.substr(0, equals));
  if (!name.starts_with("-D")) {
    notes.push_back(fmt::format("--J={} is ignored: {}{}", name, detail::for_a_jvm,
                                name.starts_with("-Xmx") ? "; --max-heap limits the heap" : ""));
    return;
  }
  const std::string property = name.substr(2);
  properties[property] = equals != std::string::npos ? argument.erase(0, equals + 1) : "";
  if (!detail::is_setting_name(property)) {
    notes.push_back(fmt::format("--J={} is ignored, except as the value of ${{{}}} in an XML file", name, property));
  }
}

ConfigProperties read_jvm_arguments(const Arguments& arguments, Words& notes) {
  ConfigProperties properties;
  for (std::string list : arguments.all("J")) {
    // gfsh takes several in one, with commas between them. A password runs to the end, whatever it contains.
    const auto next_comma = [&] {
      const bool is_password = list.substr(0, list.find('=')).ends_with("password");
      return is_password ? std::string::npos : list.find(",-");
    };
    for (std::size_t comma = 0; (comma = next_comma()) != std::string::npos; list.erase(0, comma + 1)) {
      read_jvm_argument(list.substr(0, comma), properties, notes);
    }
    read_jvm_argument(list, properties, notes);
  }
  return properties;
}

std::filesystem::path directory_for(const Arguments& arguments, const std::string& name) {
  if (name.empty() || printable(name) != name) reject("--name", "a name is UTF-8 text with no control characters");
  if (const auto directory = arguments.find("dir")) return *directory;
  if (name.find('/') != std::string::npos || name == "." || name == "..") {
    reject("--name", excerpt(name) + " cannot name a directory; give --dir as well");
  }
  return name;
}

/// In the server's directory, or else in the current one.
std::optional<std::string> usual_file(const std::filesystem::path& directory, const char* name) {
  for (const std::filesystem::path& path : {directory / name, std::filesystem::path(name)}) {
    if (std::error_code unknown; std::filesystem::exists(path, unknown)) return path;
  }
  return std::nullopt;
}

void read_files(const Arguments& arguments, ServerPlan& plan) {
  const ConfigProperties properties = read_jvm_arguments(arguments, plan.notes);
  const auto read = [&](std::optional<std::string> file) {
    if (file) plan.files.push_back(std::move(*file));
    plan.config = require(read_config(plan.files, properties));
    plan.server.name = arguments.find("name").value_or(plan.config.server.name.value_or(default_server_name));
    plan.directory = directory_for(arguments, plan.server.name);
  };
  if (const auto xml = arguments.find("cache-xml-file")) plan.files.push_back(*xml);
  const std::filesystem::path likely = directory_for(arguments, arguments.find("name").value_or(default_server_name));
  read(arguments.has("properties-file") ? arguments.find("properties-file") : usual_file(likely, "gemfire.properties"));
  if (plan.config.xml_files.empty()) {
    if (const auto xml = usual_file(plan.directory, "cache.xml")) read(xml);
  } else if (!arguments.has("cache-xml-file")) {
    plan.files.push_back(plan.config.xml_files.front());
  }

  for (const auto& [name, reason, where] : std::exchange(plan.config.ignored, {})) {
    plan.notes.push_back(fmt::format("{}: {} is ignored: {}", where, name, reason));
  }
  for (const RegionConfig& region : plan.config.regions) {
    if (region.components.empty()) continue;
    throw Failure(fmt::format("{}: nothing is registered for {}; only a program that embeds Headroom can supply it",
                              region.components[0].where, excerpt(region.components[0].class_name)));
  }
}

void plan_listening(const Arguments& arguments, const ServerConfig& files, ServerOptions& server) {
  server.bind_address = arguments.find("bind-address").value_or(files.bind_address.value_or(server.bind_address));
  server.password = given_password(arguments).value_or(files.password.value_or(""));
  server.port = files.port.value_or(server.port);
  if (files.http_port || !files.serves_http) server.http_port = files.http_port;
  for (const auto& [name, file] :
       {std::pair{"tls-certificate-file", &server.tls_certificate_file}, {"tls-key-file", &server.tls_key_file}}) {
    if (!arguments.has(name)) continue;
    if (arguments.at(name).empty()) reject(dashed(name), "give the name of a file");
    *file = std::filesystem::absolute(arguments.at(name));
  }
  if (const auto port = arguments.find("server-port")) {
    server.port = *port == "any" ? 0 : parse_port("--server-port", *port, 0);
  }
  if (const auto port = arguments.find("http-service-port")) {
    server.http_port = *port == "any" ? 0 : parse_port("--http-service-port", *port, 0);
    if (server.http_port == 0 && *port != "any") server.http_port.reset();
  }
}

void plan_limits(const Arguments& arguments, CacheOptions& cache, ServerOptions& server) {
  const auto read = [&](std::string_view name, auto parse, std::size_t& field) {
    if (const auto text = arguments.find(name)) field = parse(dashed(name), *text);
  };
  read("threads", parse_positive, server.threads);
  if (const auto time = arguments.find("busy-poll")) {
    server.busy_poll = std::chrono::microseconds(*time == "0" ? 0 : parse_positive("--busy-poll", *time));
  }
  read("max-connections", parse_positive, server.max_connections);
  read("max-request-size", parse_memory_size, server.max_request_size);
  read("client-memory", parse_memory_size, server.client_memory);
  if (const auto timeout = arguments.find("client-timeout")) {
    server.client_timeout = std::chrono::milliseconds(parse_positive("--client-timeout", *timeout));
  }
  if (const auto timeout = arguments.find("script-timeout")) {
    server.script_timeout = std::chrono::milliseconds(parse_positive("--script-timeout", *timeout));
  }
  read("max-memory", parse_memory_size, cache.max_memory);
  read("max-heap", parse_memory_size, cache.max_heap);
  read("max-process-memory", parse_memory_size, cache.max_process_memory);
  if (const auto size = arguments.find("off-heap-memory-size")) {
    cache.off_heap_memory_size =
        detail::is_among(*size, "0 0m 0g") ? 0 : parse_memory_size("--off-heap-memory-size", *size);
  }
  if (arguments.has("lock-memory")) cache.lock_memory = arguments.is_on("lock-memory");
  if (const auto level = arguments.find("log-level")) {
    cache.log_level = detail::Setting{"the level", *level, "--log-level"}.log_level();
  }
}

/// The arena alone does not bound the index, so the process gets a maximum as well.
void size_default_region(const Arguments& arguments, ServerPlan& plan) {
  CacheOptions& cache = plan.config.cache;
  const std::size_t limit = cache.max_process_memory != 0 ? cache.max_process_memory : machine_memory();
  std::size_t& arena = cache.off_heap_memory_size;
  if (arena == 0 && !arguments.has("off-heap-memory-size")) {
    // The region gives way to the heap only once most of its bytes are there, so the heap must hold that and the index.
    const std::size_t wanted = cache.max_heap != 0 ? cache.max_heap / 4 : default_arena_size;
    arena = cache.max_process_memory != 0 && cache.max_heap == 0 ? limit / 2 : std::min(wanted, limit / 2);
  }
  // So that CONFIG SET maxmemory can grow it.
  if (rlimit space{}; arena != 0 && getrlimit(RLIMIT_AS, &space) == 0 && space.rlim_cur == RLIM_INFINITY) {
    cache.off_heap_reservation = std::max(arena, std::min(limit, 32_GiB));
  }
  if (cache.max_heap != 0 || arena == 0 || arena >= limit) return;
  cache.max_heap = std::min(limit, arena + std::max(arena / 4, least_room_beside_arena));
  if (cache.max_process_memory == 0 && cache.max_heap < limit) {
    cache.max_process_memory = cache.max_heap;
    plan.process_ceiling = limit;
  }
}

void plan_thresholds(const Arguments& arguments, ServerPlan& plan) {
  CacheOptions& cache = plan.config.cache;
  const auto set = [&](std::string_view resource, std::optional<double>& eviction, double& critical,
                       std::optional<Watermarks>& watermarks, double default_critical) {
    const auto given = [&](std::string_view threshold) {
      const std::string name = fmt::format("{}-{}-percentage", threshold, resource);
      return parse_percentage(dashed(name), arguments.find(name));
    };
    if (!given("eviction") && !given("critical")) {
      if (!eviction && critical == 0 && !watermarks) critical = default_critical;
      return;
    }
    if (std::exchange(watermarks, std::nullopt)) {
      plan.notes.push_back(fmt::format("the {}'s watermarks are ignored: the options give percentages", resource));
    }
    if (given("eviction")) eviction = given("eviction");
    critical = given("critical").value_or(critical);
  };
  const bool has_default_region = plan.config.regions.empty();
  std::optional<Watermarks> no_watermarks;
  set("memory", cache.eviction_memory_percentage, cache.critical_memory_percentage, no_watermarks, 0);
  set("heap", cache.eviction_heap_percentage, cache.critical_heap_percentage, cache.heap_watermarks,
      arguments.has("max-heap") ? default_critical_heap_percentage : 0);
  set("off-heap", cache.eviction_off_heap_percentage, cache.critical_off_heap_percentage, cache.off_heap_watermarks,
      has_default_region && cache.off_heap_memory_size != 0 ? default_critical_percentage : 0);
  set("process", cache.eviction_process_percentage, cache.critical_process_percentage, cache.process_watermarks,
      has_default_region || arguments.has("max-process-memory") ? default_critical_percentage : 0);
}

void plan_disk_stores(CacheConfig& config) {
  config.disk_stores.try_emplace("DEFAULT", DiskStoreOptions{.directory = "DEFAULT.store"});
  const std::size_t scale = config.cache.max_heap != 0 ? config.cache.max_heap : config.cache.max_memory;
  if (scale == 0) return;
  // A store's buffers are on the heap, and must leave it to the entries.
  for (auto& [name, store] : config.disk_stores) {
    store.memory_size = std::clamp(scale / 16, 8_MiB, store.memory_size);
  }
}

}  // namespace

Options start_server_options() {
  using enum Option::Kind;
  Options options{
      {"name", "NAME", "The server's name (default: server1)"},
      {"dir", "DIR", "For its log and data (default: ./NAME)"},
      {"foreground", "", "Run here, until SIGTERM or Ctrl-C"},
      {"cache-xml-file", "FILE", "Its regions (default: cache.xml, if there)"},
      {"properties-file", "FILE", "Its settings (default: gemfire.properties)"},
      {"J", "-DNAME=VALUE", "A property; JVM flags are ignored", repeated},
      {"snapshot-file", "FILE", "Loaded at the start, and saved at a clean stop"},
      {"server-port", "PORT", "For RESP (default: 6379; 0: any free port)"},
      {"http-service-port", "PORT", "For HTTP (default: 7070; 0: off; or any)"},
      {"bind-address", "ADDRESS", "Other than 127.0.0.1, it needs a password", optional, "server-bind-address"},
      {"password", "TEXT", "For both ports (default: $HEADROOM_PASSWORD)"},
      {"tls-certificate-file", "FILE", "In PEM form; both ports then speak only TLS"},
      {"tls-key-file", "FILE", "Its key, if that is not in the same file"},
      {"off-heap-memory-size", "SIZE", "The arena: 512m, 4g (bare: MiB)"},
      {"lock-memory", "", "Keep the arena resident, and out of swap"},
      {"max-heap", "SIZE", "What the heap percentages refer to"},
      {"max-process-memory", "SIZE", "What the process percentages refer to"},
  };
  std::ranges::copy(runtime_options(), std::back_inserter(options));
  options.insert(options.end(), {{"threads", "N", "For clients (default: half the processors)"},
                                 {"busy-poll", "MICROSECONDS", "Before a thread sleeps (default: 100)"},
                                 {"max-connections", "N", "RESP clients at once (default: 1024)"},
                                 {"max-request-size", "SIZE", "The largest request (default: 64m)"},
                                 {"client-memory", "SIZE", "Buffers that clients share (default: 16m)"},
                                 {"client-timeout", "MILLISECONDS", "For a client that stalls (default: 10000)"},
                                 {"script-timeout", "MILLISECONDS", "For a Lua script (default: 5000)"},
                                 {"initial-heap", "SIZE", "the heap grows as it is used", ignored},
                                 {"launched", "", "", hidden}});
  options = with_unsupported(std::move(options), ignored,
                             "group groups locators locator-wait-time mcast-port mcast-address rebalance "
                             "assign-buckets hostname-for-clients use-cluster-configuration",
                             detail::for_a_cluster);
  options = with_unsupported(std::move(options), ignored, "classpath include-system-classpath", detail::for_a_jvm);
  options = with_unsupported(std::move(options), ignored,
                             "memcached-port memcached-protocol memcached-bind-address start-rest-api "
                             "statistic-archive-file enable-time-statistics socket-buffer-size redirect-output force",
                             detail::no_counterpart);
  return with_unsupported(std::move(options), refused, "security-properties-file user",
                          "a server has one password, from HEADROOM_PASSWORD, --password or redis-password");
}

ServerPlan plan_server(const Arguments& arguments) {
  ServerPlan plan;
  read_files(arguments, plan);
  plan_listening(arguments, plan.config.server, plan.server);
  plan_limits(arguments, plan.config.cache, plan.server);
  if (plan.config.regions.empty() && plan.config.cache.max_memory == 0) size_default_region(arguments, plan);
  plan_thresholds(arguments, plan);
  plan_disk_stores(plan.config);
  if (const auto file = arguments.find("snapshot-file")) {
    if (file->empty()) reject("--snapshot-file", "give the name of a file");
    plan.snapshot_file = std::filesystem::absolute(*file);
  }
  return plan;
}

std::string in_terms_of_options(std::string message) {
  for (const Option& option : start_server_options()) {
    std::string field(option.name);
    std::ranges::replace(field, '-', '_');
    if (field == option.name) continue;
    for (std::size_t at = 0; (at = message.find(field, at)) != std::string::npos;) {
      message.replace(at, field.size(), dashed(option.name));
    }
  }
  return message;
}

}  // namespace headroom::cli
