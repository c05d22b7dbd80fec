#include "config/src/region_attributes.hpp"

#include <limits>

#include "base/src/system/deadline_clock.hpp"

namespace headroom::detail {
namespace {

using Role = ComponentConfig::Role;

constexpr std::uint64_t largest_java_int = std::numeric_limits<std::int32_t>::max();
constexpr std::size_t default_entry_count = 900;
constexpr std::size_t default_mebibytes = 10;
constexpr std::size_t max_components = 64;

void read_component(Element element, Role role, RegionAttributes& attributes, CacheConfig& config) {
  const Setting name = element.required_child("class-name").text();
  ComponentConfig component{.role = role, .class_name = std::string(trimmed(name.value)), .where = name.where};
  for (Element& parameter : element.children("parameter")) {
    const std::string key = parameter.required_attribute("name").value;
    const std::optional<std::string> value = read_string(parameter, config);
    if (value && !component.parameters.emplace(key, *value).second) {
      throw Mistake(parameter.where(), "the parameter " + in_quotes(key) + " is given twice");
    }
  }
  element.finish(config);
  // Listeners add up. A loader or writer takes the place of the one that was inherited.
  std::erase_if(attributes.components, [&](const auto& other) { return other.role == role && role != Role::listener; });
  if (attributes.components.size() == max_components) throw Mistake(name.where, "a region has a limit of 64 callbacks");
  attributes.components.push_back(std::move(component));
}

void read_expiry(Element& parent, std::string_view name, Expiry& expiry, CacheConfig& config) {
  std::optional<Element> holder = parent.child(name);
  if (!holder) return;
  Element element = holder->required_child("expiration-attributes");
  expiry.after = std::chrono::seconds(element.required_attribute("timeout").count(0, largest_java_int));
  const std::optional<Setting> action = element.attribute("action");
  const bool destroys =
      action && action->choice("invalidate destroy local-invalidate local-destroy").ends_with("destroy");
  expiry.action = destroys || expiry.after.count() == 0 ? ExpiryAction::destroy : ExpiryAction::invalidate;
  element.ignore(config, "custom-expiry", "give each put a lifetime instead");
  element.finish(config);
  holder->finish(config);
}

void read_eviction(Element holder, RegionOptions& options, CacheConfig& config) {
  Element element = holder.required_child("lru-entry-count lru-memory-size lru-heap-percentage");
  const auto maximum = [&](std::size_t usual) {
    const std::optional<Setting> given = element.attribute("maximum");
    return given ? given->count(1, largest_java_int) : usual;
  };
  if (element.name() == "lru-entry-count") {
    options.eviction = Eviction::entry_count(maximum(default_entry_count));
  } else if (element.name() == "lru-memory-size") {
    options.eviction = Eviction::memory_size(maximum(default_mebibytes) * 1_MiB);
  } else {
    options.eviction = Eviction::heap_lru();
    element.ignore(config, "maximum time-interval", "<resource-manager> sets the thresholds");
  }
  const std::optional<Setting> action = element.attribute("action");
  const bool overflows = action && action->choice("local-destroy overflow-to-disk") == "overflow-to-disk";
  options.eviction_action = overflows ? EvictionAction::overflow_to_disk : EvictionAction::destroy;
  element.ignore(config, "class-name parameter", "an entry's size is known exactly");
  element.finish(config);
  holder.finish(config);
}

void read_partitioning(Element element, RegionAttributes& attributes, CacheConfig& config) {
  attributes.partitioned = true;
  if (const auto buckets = element.attribute("total-num-buckets")) attributes.buckets = buckets->count(1, 65'536);
  if (const auto memory = element.attribute("local-max-memory")) {
    attributes.holds_no_data = memory->count(0, largest_java_int) == 0;
    attributes.local_max_memory = memory;
  }
  if (const auto loader = element.child("cache-loader")) read_component(*loader, Role::loader, attributes, config);
  element.ignore(config,
                 "redundant-copies recovery-delay startup-recovery-delay total-max-memory colocated-with "
                 "partition-resolver partition-listener fixed-partition-attributes local-properties global-properties",
                 for_a_cluster);
  element.finish(config);
}

void read_data_policy(Element& element, RegionAttributes& attributes, CacheConfig& config) {
  const std::optional<Element> partitioning = element.child("partition-attributes");
  if (const std::optional<Setting> given = element.attribute("data-policy")) {
    const std::string_view policy =
        given->choice("normal empty preloaded replicate persistent-replicate partition persistent-partition");
    attributes.partitioned = policy.ends_with("partition");
    attributes.options.persistent = policy.starts_with("persistent");
    attributes.holds_no_data = policy == "empty" && !partitioning;
    if (partitioning && !attributes.partitioned && policy != "empty")
      given->reject("but there are partition-attributes");
  }
  if (partitioning) read_partitioning(*partitioning, attributes, config);
  if (const auto backup = element.attribute("persist-backup")) attributes.options.persistent = backup->flag();
}

}  // namespace

Names RegionAttributes::shortcuts() {
  return names_in(
      "LOCAL LOCAL_PERSISTENT LOCAL_HEAP_LRU LOCAL_OVERFLOW LOCAL_PERSISTENT_OVERFLOW "
      "REPLICATE REPLICATE_PERSISTENT REPLICATE_HEAP_LRU REPLICATE_OVERFLOW REPLICATE_PERSISTENT_OVERFLOW "
      "PARTITION PARTITION_PERSISTENT PARTITION_HEAP_LRU PARTITION_OVERFLOW PARTITION_PERSISTENT_OVERFLOW "
      "PARTITION_REDUNDANT PARTITION_REDUNDANT_PERSISTENT PARTITION_REDUNDANT_HEAP_LRU PARTITION_REDUNDANT_OVERFLOW "
      "PARTITION_REDUNDANT_PERSISTENT_OVERFLOW REPLICATE_PROXY PARTITION_PROXY PARTITION_PROXY_REDUNDANT "
      "PROXY CACHING_PROXY CACHING_PROXY_HEAP_LRU CACHING_PROXY_OVERFLOW");
}

RegionAttributes RegionAttributes::of_shortcut(std::string_view name) {
  const auto has = [&](std::string_view word) { return name.find(word) != std::string_view::npos; };
  RegionAttributes attributes;
  attributes.partitioned = has("PARTITION");
  attributes.holds_no_data = has("PROXY") && !has("CACHING");
  attributes.options.persistent = has("PERSISTENT");
  if (has("HEAP_LRU") || has("OVERFLOW")) attributes.options.eviction = Eviction::heap_lru();
  if (has("OVERFLOW")) attributes.options.eviction_action = EvictionAction::overflow_to_disk;
  return attributes;
}

void RegionAttributes::read(Element& element, CacheConfig& config) {
  read_data_policy(element, *this, config);
  if (const auto off_heap = element.attribute("off-heap")) options.off_heap = off_heap->flag();
  if (const auto store = element.attribute("disk-store-name")) disk_store = store;
  if (const auto dirs = element.child("disk-dirs")) disk_directory = read_disk_dirs(*dirs, config);
  if (const auto eviction = element.child("eviction-attributes")) read_eviction(*eviction, options, config);
  read_expiry(element, "entry-time-to-live", options.entry_time_to_live, config);
  read_expiry(element, "entry-idle-time", options.entry_idle_time, config);
  read_expiry(element, "region-time-to-live", options.region_time_to_live, config);
  read_expiry(element, "region-idle-time", options.region_idle_time, config);
  if (const auto loader = element.child("cache-loader")) read_component(*loader, Role::loader, *this, config);
  if (const auto writer = element.child("cache-writer")) read_component(*writer, Role::writer, *this, config);
  for (const Element& listener : element.children("cache-listener"))
    read_component(listener, Role::listener, *this, config);

  element.ignore(config,
                 "scope mirror-type early-ack is-lock-grantor multicast-enabled publisher pool-name hub-id "
                 "async-event-queue-ids gateway-sender-ids concurrency-checks-enabled enable-async-conflation "
                 "enable-bridge-conflation enable-conflation enable-gateway enable-subscription-conflation enable-wan "
                 "keep-alive-timeout membership-attributes subscription-attributes",
                 for_a_cluster);
  element.ignore(config, "key-constraint value-constraint cloning-enabled ignore-jta serialize-values", for_a_jvm);
  element.ignore(config, "initial-capacity load-factor concurrency-level", "the index sizes itself");
  element.ignore(config, "statistics-enabled", "statistics are always on");
  element.ignore(config, "disk-synchronous disk-write-attributes",
                 "each write reaches the disk store before it returns");
  element.ignore(config, "index-update-type compressor", no_counterpart);
  element.finish(config);
}

std::string read_disk_dirs(Element dirs, CacheConfig& config) {
  std::optional<std::string> first;
  for (Element& dir : dirs.children("disk-dir")) {
    if (first) dir.text().ignore(config, "a disk store has one directory");
    if (!first) first = trimmed(dir.text().value);
    dir.ignore(config, "dir-size", no_counterpart);
    dir.finish(config);
  }
  dirs.finish(config);
  return first.value_or("").empty() ? "." : *first;
}

std::optional<std::string> read_string(Element holder, CacheConfig& config) {
  const Element content = holder.required_child("string declarable");
  holder.finish(config);
  if (content.name() == "string") return content.text().value;
  Setting{std::string(holder.name()), "", holder.where()}.ignore(config,
                                                                 "it is a Java object, and only strings are read");
  return std::nullopt;
}

}  // namespace headroom::detail
