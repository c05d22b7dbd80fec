// The subcommands of HEADROOM that list, make and change regions.
#include <algorithm>

#include "base/src/errors.hpp"
#include "base/src/threads/mutex.hpp"
#include "server/src/admin/options.hpp"
#include "server/src/admin/subcommands.hpp"
#include "server/src/resp/reply.hpp"

namespace headroom::detail::admin {
namespace {

constexpr std::size_t longest_name = 255;

/// The library takes any UTF-8, but a name from a client goes on to logs and terminals.
bool has_control_character(std::string_view name) {
  unsigned char previous = 0;
  return std::ranges::any_of(name, [&](unsigned char byte) {
    return (std::exchange(previous, byte) == 0xc2 && byte < 0xa0) || byte < 0x20 || byte == 0x7f;
  });
}

RegionOptions options_in_force(const InternalRegion& region) {
  RegionOptions options = region.options();
  const EntryExpiry expiry = region.entry_expiry();
  options.entry_time_to_live = expiry.time_to_live;
  options.entry_idle_time = expiry.idle_time;
  options.eviction = with_limit(options.eviction, region.eviction_limit());
  return options;
}

/// An empty region takes memory too, and nothing else bounds how many a client makes.
void refuse_without_memory(Member& member) {
  ResourceManager& manager = member.cache.resource_manager();
  manager.poll();
  if (manager.level(Resource::memory) == Level::critical) {
    throw Refusal("OOM no region can be created while the cache is at its max-memory; remove entries, or raise that");
  }
  for (const Resource resource : {Resource::heap, Resource::process}) {
    const ResourceStats stats = manager.stats(resource);
    const bool is_full = stats.critical_threshold == 0 && stats.used_memory > stats.max_memory / 20 * 19;
    if (manager.level(resource) != Level::critical && !is_full) continue;
    throw Refusal("OOM no region can be created while the " + std::string(to_string(resource)) +
                  (is_full ? " is at 95% of its maximum; remove entries or regions"
                           : " is past its critical threshold; remove entries, or raise the threshold"));
  }
}

InternalRegion changeable_region(Member& member, std::string_view name) {
  InternalRegion region = region_named(member, name);
  if (member.cache.is_local_cache(region))
    throw Refusal("READONLY the region is a local cache, which only its service can change");
  return region;
}

std::shared_ptr<DiskStore> store_for(Member& member, const RegionOptions& options,
                                     std::optional<std::string_view> name) {
  if (!options.persistent && options.eviction_action != EvictionAction::overflow_to_disk) {
    if (name) throw Refusal("ERR disk-store needs a region that persists or overflows");
    return nullptr;
  }
  if (!member.options.disk_store) throw Refusal("ERR this server has no disk stores for regions that clients create");
  if (name && (name->size() > longest_name || has_control_character(*name))) {
    throw Refusal("ERR a disk store's name has at most 255 bytes, and no control characters");
  }
  return or_refuse(guarded([&] { return member.options.disk_store(name.value_or("DEFAULT")); }));
}

}  // namespace

InternalRegion region_named(Member& member, std::string_view name) {
  return InternalRegion(or_refuse(member.cache.region(name.substr(0, longest_name + 1))));
}

Rows list_regions(Member& member, Words /*arguments*/) {
  Rows rows;
  for (const Region& region : or_refuse(member.cache.regions())) {
    rows.push_back({std::to_string(member.databases.number_of(InternalRegion(region))), region.name(),
                    std::to_string(region.size())});
  }
  return rows;
}

Rows describe_region(Member& member, Words arguments) {
  const InternalRegion region = region_named(member, arguments[0]);
  Rows rows{{"name", region.name()},
            {"database", std::to_string(member.databases.number_of(region))},
            {"entries", std::to_string(region.size())}};
  for (const auto& [name, value] : describe_options(options_in_force(region))) rows.push_back({name, value});
  return rows;
}

Rows create_region(Member& member, Words arguments) {
  const std::string_view name = arguments[0];
  if (name.empty() || name.size() > longest_name || has_control_character(name)) {
    throw Refusal("ERR a region's name has 1 to 255 bytes, and no control characters");
  }
  GivenOptions given(arguments.subspan(1));
  RegionOptions options;
  if (const auto model = given.take("template-region")) options = options_in_force(region_named(member, *model));
  given.take_region_options(options);
  const std::optional<std::string_view> store = given.take("disk-store");
  given.finish();

  refuse_without_memory(member);
  options.disk_store = store_for(member, options, store);
  const InternalRegion created(or_refuse(member.cache.create_region(name, options)));
  return {{"database", std::to_string(member.databases.number_of(created))}};
}

Rows alter_region(Member& member, Words arguments) {
  static Mutex one_at_a_time;  // Each keeps the expiry that it does not name.
  const Lock lock(one_at_a_time);
  const InternalRegion region = changeable_region(member, arguments[0]);
  GivenOptions given(arguments.subspan(1));
  const EntryExpiry before = region.entry_expiry();
  EntryExpiry after = before;
  given.take_entry_expiry(after.time_to_live, after.idle_time);
  const std::optional<std::size_t> limit = given.take_limit("eviction-max", region.options().eviction.kind());
  given.finish();

  if (after.time_to_live != before.time_to_live || after.idle_time != before.idle_time) {
    or_refuse(region.set_entry_expiry(after));
  }
  if (limit) or_refuse(region.set_eviction_limit(*limit));
  or_refuse(region.record_options(options_in_force(region)));
  return {};
}

Rows destroy_region(Member& member, Words arguments) {
  const InternalRegion region = changeable_region(member, arguments[0]);
  or_refuse(member.cache.destroy_region(region.name()));
  member.databases.forget(region.name());
  return {};
}

}  // namespace headroom::detail::admin
