// The report is built as JSON, in Geode's words, and the text for people is printed from that.
#include "cli/src/check.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include <headroom/config.hpp>

#include "cli/src/common/failure.hpp"
#include "cli/src/common/text.hpp"

namespace headroom::cli {
namespace {

using Report = nlohmann::ordered_json;

template <typename T>
Report or_null(const T& value) {
  return value != T() ? Report(value) : Report();
}

Report describe_eviction(const RegionOptions& options) {
  const Eviction eviction = options.eviction;
  if (eviction.kind() == Eviction::Kind::none) return nullptr;
  constexpr std::array algorithms{"", "lru-heap-percentage", "lru-entry-count", "lru-memory-size"};
  return {{"algorithm", algorithms.at(static_cast<std::size_t>(eviction.kind()))},
          {"action", options.eviction_action == EvictionAction::destroy ? "local-destroy" : "overflow-to-disk"}};
}

Report describe_expiry(const RegionOptions& options) {
  Report all = Report::object();
  for (const auto& [name, expiry] : {std::pair{"entry-time-to-live", options.entry_time_to_live},
                                     {"entry-idle-time", options.entry_idle_time},
                                     {"region-time-to-live", options.region_time_to_live},
                                     {"region-idle-time", options.region_idle_time}}) {
    if (expiry.after.count() == 0) continue;
    all[name] = {{"seconds", expiry.after / std::chrono::seconds(1)},
                 {"action", expiry.action == ExpiryAction::destroy ? "destroy" : "invalidate"}};
  }
  return all;
}

Report describe_local_cache(const std::optional<LocalCacheConfig>& local) {
  if (!local) return nullptr;
  constexpr std::array modes{"pull", "push", "none"};
  return {{"master", local->master},
          {"update_mode", modes.at(static_cast<std::size_t>(local->options.update_mode))},
          {"batch_size", local->options.batch_size},
          {"batch_timeout_ms", local->options.batch_timeout.count()},
          {"max_time_to_live_ms", local->options.max_time_to_live.count()},
          {"max_disconnection_duration_ms", local->options.max_disconnection_duration.count()}};
}

Report describe_region(const RegionConfig& region, const CacheConfig& config) {
  const RegionOptions& options = region.options;
  const bool counts_bytes = options.eviction.kind() == Eviction::Kind::memory_size;
  const auto unless_usual = [&](auto RegionOptions::* field) {
    return options.*field != RegionOptions().*field ? Report(options.*field) : Report();
  };
  return {{"path", "/" + region.name},
          {"buckets", std::max<std::size_t>(options.buckets, 1)},
          {"off_heap", options.off_heap},
          {"persistent", options.persistent},
          {"eviction", describe_eviction(options)},
          {"entry_limit", counts_bytes ? Report() : or_null(options.eviction.limit())},
          {"memory_limit_bytes", counts_bytes ? Report(options.eviction.limit()) : Report()},
          {"heap_lru", options.eviction.is_heap_lru()},
          {"touch_threshold", unless_usual(&RegionOptions::touch_threshold)},
          {"initial_load_percentage", unless_usual(&RegionOptions::initial_load_percentage)},
          {"expiry", describe_expiry(options)},
          {"disk_store", or_null(region.disk_store)},
          {"disk_directory",
           region.disk_store.empty() ? Report() : Report(config.disk_stores.at(region.disk_store).directory)},
          {"entries", region.entries.size()},
          {"local_cache", describe_local_cache(region.local_cache)}};
}

Report describe_cache(const CacheOptions& cache) {
  const auto given = [](std::optional<double> percentage) { return percentage ? Report(*percentage) : Report(); };
  Report report{{"off_heap_memory_bytes", or_null(cache.off_heap_memory_size)},
                {"lock_memory", cache.lock_memory},
                {"max_optimized_value_bytes", cache.max_optimized_value_size},
                {"eviction_heap_percentage", given(cache.eviction_heap_percentage)},
                {"critical_heap_percentage", or_null(cache.critical_heap_percentage)},
                {"eviction_off_heap_percentage", given(cache.eviction_off_heap_percentage)},
                {"critical_off_heap_percentage", or_null(cache.critical_off_heap_percentage)},
                {"heap_watermarks", nullptr},
                {"log_level", to_string(cache.log_level)}};
  if (const std::optional<Watermarks>& marks = cache.heap_watermarks) {
    report["heap_watermarks"] = {{"high", marks->high},
                                 {"write_only_block", marks->write_only_block},
                                 {"write_only_check", marks->write_only_check},
                                 {"low", marks->low},
                                 {"eviction_batch_size", marks->eviction_batch_size},
                                 {"retry_count", marks->retry_count},
                                 {"retry_yield_ms", marks->retry_yield_time.count()},
                                 {"explicit_gc", marks->explicit_gc}};
  }
  return report;
}

Report describe_server(const ServerConfig& server) {
  const auto given = [](const auto& value) { return value ? Report(*value) : Report(); };
  return {{"name", given(server.name)},
          {"bind_address", given(server.bind_address)},
          {"port", server.port == 0 ? Report("any") : given(server.port)},
          {"http_port", server.serves_http ? given(server.http_port) : Report("off")},
          {"has_password", server.password.has_value()}};
}

/// What may be a secret is not shown.
Report describe_parameters(const ConfigProperties& parameters) {
  Report all = Report::object();
  for (const auto& [name, value] : parameters) {
    const std::string text = to_lower_case(fmt::format("{} {}", name, value));
    const auto is_in_text = [&](const char* sign) { return text.find(sign) != std::string::npos; };
    all[name] = std::ranges::any_of(std::array{"pass", "pwd", "secret", "token", "credential", "key", "@"}, is_in_text)
                    ? "(hidden)"
                    : value;
  }
  return all;
}

Report describe_config(const CacheConfig& config) {
  Report report{{"cache", describe_cache(config.cache)}, {"server", describe_server(config.server)}};
  const CacheOptions& cache = config.cache;
  const bool uses_arena =
      cache.eviction_off_heap_percentage.value_or(0) != 0 || cache.critical_off_heap_percentage != 0 ||
      std::ranges::any_of(config.regions, [](const auto& region) { return region.options.off_heap; });
  report["needs_off_heap_memory_size"] = uses_arena && cache.off_heap_memory_size == 0;
  report["disk_stores"] = Report::object();
  for (const auto& [name, store] : config.disk_stores) report["disk_stores"][name] = {{"directory", store.directory}};
  for (const char* list : {"regions", "needs", "ignored"}) report[list] = Report::array();
  for (const RegionConfig& region : config.regions) {
    report["regions"].push_back(describe_region(region, config));
    for (const ComponentConfig& component : region.components) {
      constexpr std::array roles{"loader", "writer", "listener", "strategy", "master"};
      report["needs"].push_back({{"class", component.class_name},
                                 {"role", roles.at(static_cast<std::size_t>(component.role))},
                                 {"region", "/" + region.name},
                                 {"parameters", describe_parameters(component.parameters)},
                                 {"where", component.where}});
    }
  }
  for (const auto& [name, reason, where] : config.ignored) {
    report["ignored"].push_back({{"setting", name}, {"reason", reason}, {"where", where}});
  }
  return report;
}

/// A file's name need not be UTF-8.
std::string dumped(const Report& value, int indent = -1) {
  return value.dump(indent, ' ', false, Report::error_handler_t::replace);
}

/// With control characters escaped, since the text comes from a file.
std::string plain(const Report& value) {
  const std::string text = value.is_number_float() ? fmt::format("{}", value.get<double>()) : dumped(value);
  return value.is_string() ? text.substr(1, text.size() - 2) : text;
}

/// A line for each field that says something.
std::string field_lines(const Report& fields) {
  std::string lines;
  for (const auto& [name, value] : fields.items()) {
    if (name == "path" || value.empty() || value == false ||
        (value.is_number_integer() && value == (name == "buckets" ? 1 : 0)))
      continue;
    if (name.ends_with("_bytes")) {
      lines += fmt::format("  {}: {}\n", name.substr(0, name.rfind('_')), format_bytes(value.get<std::size_t>()));
    } else if (name == "expiry") {
      for (const auto& [kind, expiry] : value.items()) {
        lines += fmt::format("  {}: {} s, then {}\n", kind, plain(expiry["seconds"]), plain(expiry["action"]));
      }
    } else if (value.is_object()) {
      std::vector<std::string> parts;
      for (const auto& [part, setting] : value.items()) parts.push_back(plain(part) + " " + plain(setting));
      lines += fmt::format("  {}: {}\n", name, fmt::join(parts, ", "));
    } else {
      lines += fmt::format("  {}: {}\n", name, plain(value));
    }
  }
  return lines;
}

std::string as_text(const Report& report, const Terminal& out) {
  const auto heading = [&](const std::string& text) { return out.styled(text, Style::bold) + "\n"; };
  std::string text = heading("Cache") + field_lines(report["cache"]);
  if (const std::string server = field_lines(report["server"]); !server.empty()) text += heading("Server") + server;
  for (const auto& [name, store] : report["disk_stores"].items())
    text += heading("Disk store " + plain(name)) + field_lines(store);
  for (const Report& region : report["regions"])
    text += heading("Region " + plain(region["path"])) + field_lines(region);
  if (report["regions"].empty()) text += heading("No regions");

  const bool lacks_arena = report["needs_off_heap_memory_size"].get<bool>();
  if (lacks_arena || !report["needs"].empty()) text += "\n" + heading("Needed to start");
  if (lacks_arena) text += "  off-heap-memory-size, for the off-heap regions and thresholds\n";
  for (const Report& need : report["needs"]) {
    text += fmt::format("  {}: {}, registered as the {} of {}\n", plain(need["where"]), plain(need["class"]),
                        plain(need["role"]), plain(need["region"]));
    for (const auto& [name, value] : need["parameters"].items())
      text += fmt::format("    {}: {}\n", plain(name), plain(value));
  }
  if (!report["ignored"].empty()) text += "\n" + heading("Ignored");
  for (const Report& ignored : report["ignored"]) {
    text += fmt::format("  {}: {}: {}\n", plain(ignored["where"]), plain(ignored["setting"]), plain(ignored["reason"]));
  }
  return text;
}

}  // namespace

void run_check(const CheckArguments& arguments, Terminal& out) {
  ConfigProperties properties;
  for (const std::string& pair : arguments.properties) {
    const std::size_t equals = pair.find('=');
    if (equals == std::string::npos) throw Failure(fmt::format("-D takes NAME=VALUE, not {}", excerpt(pair)));
    properties[pair.substr(0, equals)] = pair.substr(equals + 1);
  }
  const Report report = describe_config(require(read_config(arguments.files, properties)));
  out.print(arguments.json ? dumped(report, 2) + "\n" : as_text(report, out));
}

}  // namespace headroom::cli
