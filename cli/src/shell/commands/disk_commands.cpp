// describe offline-disk-store and alter disk-store, which work on a store that no server has open.
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <algorithm>
#include <filesystem>
#include <sstream>

#include <headroom/open_disk_store.hpp>

#include "cli/src/common/text.hpp"
#include "cli/src/shell/commands.hpp"
#include "cli/src/shell/targets.hpp"
#include "config/src/setting.hpp"
#include "server/src/admin/options.hpp"

namespace headroom::cli {
namespace {

using RegionSummary = DiskStoreDescription::RegionSummary;

/// Each of --disk-dirs may be a store, or the directory that it is in: a server's, or a <disk-dir>.
std::string find_store(const Arguments& arguments) {
  const std::optional<std::string> name = arguments.find("name");
  Words stores;
  const auto consider = [&](const std::filesystem::path& path) {
    if (std::error_code unknown; !std::filesystem::exists(path / "HEADROOM", unknown)) return;
    const std::filesystem::path store = std::filesystem::canonical(path);
    const bool is_named = !name || store.filename() == *name || store.filename() == *name + ".store";
    if (is_named && std::ranges::count(stores, store.string()) == 0) stores.push_back(store);
  };
  std::istringstream list(arguments.at("disk-dirs"));
  for (std::string directory; std::getline(list, directory, ',');) {
    std::error_code error;
    const std::filesystem::directory_iterator entries(directory, error);
    if (error) throw Failure(fmt::format("cannot read {}: {}", directory, error.message()));
    consider(directory);
    for (const std::filesystem::directory_entry& entry : entries) consider(entry.path());
  }
  if (stores.size() == 1) return stores[0];
  if (stores.empty()) {
    throw Failure(fmt::format("there is no disk store {}in {}; give the server's directory, or the store's",
                              name ? excerpt(*name) + " " : "", arguments.at("disk-dirs")));
  }
  std::ranges::sort(stores);
  throw Failure(fmt::format("there are several disk stores; choose one with --name: {}", fmt::join(stores, ", ")));
}

const RegionSummary& stored_region(const DiskStoreDescription& store, const std::string& name) {
  detail::Names known;
  for (const RegionSummary& region : store.regions) {
    if (region.name == name) return region;
    known.push_back(region.name);
  }
  throw Failure("the disk store has no region " + excerpt(name) + detail::suggestion(name, known));
}

std::string summary_lines(const RegionSummary& region) {
  Table rows{{"  entries", std::to_string(region.entries)}};
  for (const auto& [name, value] : detail::describe_options(region.options)) rows.push_back({"  " + name, value});
  return "Region /" + printable(region.name) + "\n" + aligned(rows);
}

void describe_offline_store(Shell& shell, const Arguments& arguments) {
  const std::string directory = find_store(arguments);
  DiskStoreDescription store = require(describe_disk_store(directory));
  if (arguments.has("region")) store.regions = {stored_region(store, region_in(arguments, "region"))};
  std::string text = fmt::format("Disk store {}, format {}\n", printable(directory), store.format_version);
  for (const RegionSummary& region : store.regions) text += summary_lines(region);
  shell.print(store.regions.empty() ? text + "No regions\n" : text);
}

void alter_offline_store(Shell& shell, const Arguments& arguments) {
  if (!arguments.has("off-heap")) throw UsageError("alter disk-store needs --off-heap=true or --off-heap=false");
  const std::string directory = find_store(arguments);
  RegionSummary region = stored_region(require(describe_disk_store(directory)), region_in(arguments, "region"));
  region.options.off_heap = arguments.is_on("off-heap");
  require(alter_stored_region(directory, region.name, region.options));
  shell.say(fmt::format("Region /{} will be {} from the next start, unless cache.xml declares it.", region.name,
                        region.options.off_heap ? "off-heap" : "on the heap"));
}

}  // namespace

Commands disk_commands() {
  using enum Option::Kind;
  const Option directories{"disk-dirs", "DIR", "The server's directory, or the store's", required};
  const Option name{"name", "NAME", "The store, if there are several"};
  return {
      {"describe offline-disk-store",
       "Show the regions in a stopped server's disk store",
       describe_offline_store,
       {directories, name, {"region", "NAME", "Only this region"}, {"pdx", "VALUE", detail::for_a_jvm, ignored}}},
      {"alter disk-store", "Move a stopped server's region on or off the heap", alter_offline_store,
       with_unsupported(
           {directories, name, {"region", "NAME", "The region", required}, {"off-heap", "", "true or false"}}, refused,
           "compressor concurrency-level enable-statistics initial-capacity load-factor lru-action "
           "lru-algorithm lru-limit remove",
           "only --off-heap can be changed in a store")}};
}

}  // namespace headroom::cli
