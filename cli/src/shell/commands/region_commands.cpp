// create, alter, destroy and describe region, and list regions.
#include <fmt/format.h>
#include <algorithm>
#include <array>
#include <map>

#include "cli/src/common/option_values.hpp"
#include "cli/src/common/text.hpp"
#include "cli/src/shell/commands.hpp"
#include "cli/src/shell/targets.hpp"
#include "config/src/region_attributes.hpp"
#include "server/src/admin/options.hpp"

namespace headroom::cli {
namespace {

using RegionSettings = std::map<std::string, std::string>;

constexpr std::string_view expiry_actions = "invalidate|destroy";

// The server reads each of these under the same name.
constexpr std::array storage_options{
    Option{"off-heap", "", "Keep the entries in the arena"},
    Option{"total-num-buckets", "N", "Partitions (default for a PARTITION: 113)"},
    Option{"disk-store", "NAME", "A store in cache.xml (default: DEFAULT)"},
    Option{"eviction-entry-count", "N", "Keep this many entries"},
    Option{"eviction-max-memory", "SIZE", "Or this many bytes (bare: MiB)"},
    Option{"eviction-action", "local-destroy|overflow-to-disk", "Without a limit, it makes the region heap-LRU"},
    Option{"eviction-order", "lru|fifo|adaptive|hits-per-byte", "Which entry goes first (default: lru)"},
    Option{"estimate-hit-ratios", "", "For other sizes, in the metrics and on the page"},
    Option{"region-time-to-live-expiration", "SECONDS", "Expire the region this long after its last write"},
    Option{"region-time-to-live-expiration-action", expiry_actions, "Default: invalidate"},
    Option{"region-idle-time-expiration", "SECONDS", "Expire the region this long after its last use"},
    Option{"region-idle-time-expiration-action", expiry_actions, "Default: invalidate"},
};
constexpr std::array entry_expiry_options{
    Option{"entry-time-to-live-expiration", "SECONDS", "Expire an entry this long after its write"},
    Option{"entry-time-to-live-expiration-action", expiry_actions, "Default: invalidate, which keeps the key"},
    Option{"entry-idle-time-expiration", "SECONDS", "Expire an entry this long after its last use"},
    Option{"entry-idle-time-expiration-action", expiry_actions, "Default: invalidate, which keeps the key"},
};

void copy_given(const Arguments& arguments, std::span<const Option> options, RegionSettings& settings) {
  for (const Option& option : options) {
    if (const auto value = arguments.find(option.name)) settings[std::string(option.name)] = *value;
  }
}

Words request_for(const char* subcommand, const std::string& region, const RegionSettings& settings) {
  Words request{subcommand, region};
  for (const auto& [name, value] : settings) request.insert(request.end(), {name, value});
  return request;
}

RegionSettings settings_of_shortcut(Shell& shell, std::string type) {
  using detail::RegionAttributes;
  std::ranges::transform(type, type.begin(),
                         [](char c) { return c >= 'a' && c <= 'z' ? static_cast<char>(c - 'a' + 'A') : c; });
  const detail::Names known = RegionAttributes::shortcuts();
  if (std::ranges::count(known, type) == 0) {
    reject("--type",
           excerpt(type) + " is not a shortcut, such as PARTITION or LOCAL_HEAP_LRU" + detail::suggestion(type, known));
  }
  RegionAttributes attributes = RegionAttributes::of_shortcut(type);
  if (type.find("REDUNDANT") != std::string::npos) {
    shell.note(fmt::format("the redundant copy of {} is ignored: {}", type, detail::for_a_cluster));
  }
  if (attributes.holds_no_data)
    shell.note("being a proxy is ignored: with no other member, the region holds its own data");
  attributes.options.buckets = attributes.partitioned ? attributes.buckets : 0;
  const detail::NamedValues described = detail::describe_options(attributes.options);
  return {described.begin(), described.end()};
}

bool has_region(Client& client, const std::string& name) { return std::ranges::count(region_names(client), name) != 0; }

void create_region(Shell& shell, const Arguments& arguments) {
  if (arguments.has("type") == arguments.has("template-region")) {
    throw UsageError("create region needs either --type, such as --type=PARTITION_HEAP_LRU, or --template-region");
  }
  RegionSettings settings;
  if (const auto type = arguments.find("type")) settings = settings_of_shortcut(shell, *type);
  Client client = reach_server(shell, arguments);
  if (!arguments.has("type")) settings["template-region"] = existing_region(client, arguments, "template-region");
  copy_given(arguments, storage_options, settings);
  copy_given(arguments, entry_expiry_options, settings);

  const std::string name = region_in(arguments, "name");
  if (arguments.is_on("if-not-exists") && has_region(client, name)) {
    shell.say(fmt::format("Region /{} exists already.", name));
    return;
  }
  const Table created = client.administer(request_for("CREATE", name, settings));
  if (!arguments.has("type") && !arguments.has("disk-store")) {
    const Table described = client.administer({"DESCRIBE", name});
    if (value_in(described, "persistent") == "true" || value_in(described, "eviction-action") == "overflow-to-disk") {
      shell.note("the region uses the disk store DEFAULT, whichever its template uses; --disk-store chooses another");
    }
  }
  shell.say(fmt::format("Created region /{}, as database {}.", name, value_in(created, "database")));
}

void alter_region(Shell& shell, const Arguments& arguments) {
  RegionSettings settings;
  if (const auto limit = arguments.find("eviction-max")) settings["eviction-max"] = *limit;
  copy_given(arguments, entry_expiry_options, settings);
  if (settings.empty()) throw UsageError("alter region needs --eviction-max or an entry expiration to change");
  Client client = reach_server(shell, arguments);
  const std::string name = existing_region(client, arguments, "name");
  client.administer(request_for("ALTER", name, settings));
  shell.say(fmt::format("Altered region /{}.", name));
}

void destroy_region(Shell& shell, const Arguments& arguments) {
  Client client = reach_server(shell, arguments);
  const std::string name = region_in(arguments, "name");
  if (arguments.is_on("if-exists") && !has_region(client, name)) {
    shell.say(fmt::format("There is no region /{}.", name));
    return;
  }
  client.administer({"DESTROY", existing_region(client, arguments, "name")});
  shell.say(fmt::format("Destroyed region /{}.", name));
}

void describe_region(Shell& shell, const Arguments& arguments) {
  Client client = reach_server(shell, arguments);
  shell.print(aligned(client.administer({"DESCRIBE", existing_region(client, arguments, "name")})));
}

void list_regions(Shell& shell, const Arguments& arguments) {
  Table rows = reach_server(shell, arguments).administer({"REGIONS"});
  for (auto& row : rows) std::swap(row[0], row[1]);
  rows.insert(rows.begin(), {"Region", "Database", "Entries"});
  shell.print(aligned(rows));
}

/// What both `create region` and `alter region` take, after their own.
Options with_shared_options(Options options) {
  using enum Option::Kind;
  options.insert(options.end(), entry_expiry_options.begin(), entry_expiry_options.end());
  options = with_unsupported(std::move(options), refused,
                             "cache-loader cache-writer cache-listener entry-idle-time-custom-expiry "
                             "entry-time-to-live-custom-expiry",
                             "it names code, which only a program that embeds Headroom can supply");
  options =
      with_unsupported(std::move(options), ignored, "async-event-queue-id gateway-sender-id", detail::for_a_cluster);
  return with_server_options(with_unsupported(std::move(options), ignored, "enable-cloning", detail::for_a_jvm));
}

Options create_options() {
  using enum Option::Kind;
  Options options{{"name", "NAME", "The new region's name", required},
                  {"type", "SHORTCUT", "Such as PARTITION_HEAP_LRU or LOCAL_PERSISTENT"},
                  {"template-region", "REGION", "Or a region to take the options from"},
                  {"if-not-exists", "", "Do not fail if the name is taken", optional, "skip-if-exists"},
                  {"enable-statistics", "VALUE", "statistics are always on", ignored},
                  {"concurrency-level", "VALUE", "the index sizes itself", ignored},
                  {"compressor", "VALUE", detail::no_counterpart, ignored},
                  {"enable-synchronous-disk", "VALUE", "each write reaches the disk store before it returns", ignored},
                  {"local-max-memory", "VALUE", "--eviction-max-memory limits a region", ignored}};
  options.insert(options.end(), storage_options.begin(), storage_options.end());
  options = with_unsupported(std::move(options), ignored,
                             "redundant-copies recovery-delay startup-recovery-delay total-max-memory colocated-with "
                             "partition-resolver enable-async-conflation enable-subscription-conflation "
                             "enable-concurrency-checks enable-multicast",
                             detail::for_a_cluster);
  return with_shared_options(
      with_unsupported(std::move(options), ignored, "key-constraint value-constraint", detail::for_a_jvm));
}

}  // namespace

Commands region_commands() {
  using enum Option::Kind;
  const Option name{"name", "REGION", "The region", required};
  const Options alter =
      with_unsupported({name, {"eviction-max", "N|SIZE", "Its limit, in entries or bytes (bare: MiB)"}}, refused,
                       "off-heap region-time-to-live-expiration region-time-to-live-expiration-action "
                       "region-idle-time-expiration region-idle-time-expiration-action",
                       "it is fixed when the region is created");
  return {
      {"create region", "Create a region", create_region, create_options()},
      {"alter region", "Change a region's limit, or when its entries expire", alter_region, with_shared_options(alter)},
      {"destroy region", "Destroy a region and its entries, on disk too", destroy_region,
       with_server_options({name, {"if-exists", "", "Do not fail if there is none"}})},
      {"describe region", "Show a region's options", describe_region, with_server_options({name})},
      {"list regions", "List the regions, with their database numbers", list_regions,
       with_server_options({member_option})}};
}

}  // namespace headroom::cli
