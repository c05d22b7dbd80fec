// Geode's cache.xml, in any version: the names of all versions are accepted in each.
#include <algorithm>
#include <filesystem>
#include <map>

#include "config/src/readers.hpp"
#include "config/src/region_attributes.hpp"
#include "resource-manager/src/thresholds.hpp"

namespace headroom::detail {
namespace {

constexpr std::string_view region_elements = "region vm-root-region shared-root-region";
constexpr std::size_t max_refid_chain = 64;

// NOLINTBEGIN(misc-no-recursion): nesting and chains of refids are both limited.
class CacheXml {
 public:
  explicit CacheXml(CacheConfig& config) : config_(config) {}

  void read(Element& cache) {
    find_ids(cache, std::nullopt);
    for (const Element& store : cache.children("disk-store")) read_disk_store(store);
    for (const Element& named : cache.children("region-attributes")) attributes_of({named, std::nullopt});
    for (const Element& region : cache.children(region_elements)) read_region(region, "");
    if (const auto manager = cache.child("resource-manager")) read_resource_manager(*manager);
    for (const Element& server : cache.children("cache-server bridge-server")) read_server(server);

    cache.attribute("version");
    cache.ignore(config_,
                 "is-server lock-timeout lock-lease message-sync-interval search-timeout cache-proxy-enabled pool "
                 "dynamic-region-factory gateway-hub gateway-sender gateway-receiver gateway-conflict-resolver "
                 "async-event-queue",
                 for_a_cluster);
    cache.ignore(config_,
                 "copy-on-read cache-transaction-manager pdx jndi-bindings function-service "
                 "serialization-registration initializer",
                 for_a_jvm);
    cache.ignore(config_, "backup", no_counterpart);
    cache.finish(config_);
  }

 private:
  /// A <region-attributes>, and the refid of the region that it is in.
  struct Declaration {
    Element element;
    std::optional<Setting> region_refid;
  };

  void find_ids(Element parent, const std::optional<Setting>& refid) {
    for (Element& element : parent.children("region-attributes")) {
      const std::optional<Setting> id = element.attribute("id");
      if (id && !named_.try_emplace(id->value, Declaration{element, refid}).second)
        id->reject("which is declared twice");
    }
    for (Element& region : parent.children(region_elements)) find_ids(region, region.attribute("refid"));
  }

  RegionAttributes attributes_named(const std::optional<Setting>& refid) {
    if (!refid) return {};
    if (const auto found = named_.find(refid->value); found != named_.end()) {
      if (++chain_ > max_refid_chain) refid->reject("which leads back to itself, or through more than 64 others");
      RegionAttributes attributes = attributes_of(found->second);
      --chain_;
      return attributes;
    }
    Names known = RegionAttributes::shortcuts();
    if (std::ranges::find(known, refid->value) != known.end()) {
      if (refid->value.find("REDUNDANT") != std::string::npos) {
        Setting{"the redundant copy of " + refid->value, "", refid->where}.ignore(config_, for_a_cluster);
      }
      return RegionAttributes::of_shortcut(refid->value);
    }
    for (const auto& named : named_) known.push_back(named.first);
    refid->reject("which names nothing: no shortcut, and no id of a region-attributes" +
                  suggestion(refid->value, known));
  }

  /// Reads each element once, so that what it ignores is reported once.
  const RegionAttributes& attributes_of(Declaration declared) {
    if (const auto found = read_.find(declared.element); found != read_.end()) return found->second;
    declared.element.attribute("id");
    const std::optional<Setting> refid = declared.element.attribute("refid");
    if (refid && declared.region_refid && refid->value != declared.region_refid->value) {
      declared.region_refid->ignore(config_, "the refid of the region-attributes takes its place");
    }
    RegionAttributes attributes = attributes_named(refid ? refid : declared.region_refid);
    attributes.read(declared.element, config_);
    return read_.emplace(declared.element, std::move(attributes)).first->second;
  }

  void read_region(Element element, const std::string& parent) {
    const std::optional<Setting> refid = element.attribute("refid");
    const std::optional<Element> own = element.child("region-attributes");
    const RegionAttributes attributes = own ? attributes_of({*own, refid}) : attributes_named(refid);
    // Geode's own manual has a region with nothing but a refid.
    Setting name = refid && !element.attribute("name") ? *refid : element.required_attribute("name");
    if (name.value.starts_with('/')) name.value.erase(0, 1);
    if (name.value.empty() || name.value.find('/') != std::string::npos)
      name.reject("but it must have text, and no slash");

    RegionConfig region{.name = parent + name.value,
                        .options = attributes.options,
                        .components = attributes.components,
                        .where = element.where()};
    region.options.buckets = attributes.partitioned ? attributes.buckets : 0;
    region.options.initial_load_percentage = 0;
    apply_memory_limits(attributes, region);
    choose_disk_store(attributes, region);
    for (Element& entry : element.children("entry")) {
      const std::optional<std::string> key = read_string(entry.required_child("key"), config_);
      const std::optional<std::string> value = read_string(entry.required_child("value"), config_);
      if (key && value) region.entries.emplace_back(*key, *value);
      entry.finish(config_);
    }
    const std::string path = config_.regions.emplace_back(std::move(region)).name + "/";
    for (const Element& subregion : element.children(region_elements)) read_region(subregion, path);
    element.ignore(config_, "index", "Headroom has no queries");
    element.finish(config_);
  }

  void apply_memory_limits(const RegionAttributes& attributes, RegionConfig& region) {
    if (attributes.holds_no_data) {
      Setting{"being a proxy", "", region.where}.ignore(config_, "with no other member, the region holds its own data");
    } else if (attributes.local_max_memory && region.options.eviction.kind() == Eviction::Kind::memory_size) {
      region.options.eviction = Eviction::memory_size(attributes.local_max_memory->count(1, 1U << 31U) * 1_MiB);
    } else if (attributes.local_max_memory) {
      attributes.local_max_memory->ignore(config_, "it limits only a region with lru-memory-size");
    }
  }

  void choose_disk_store(const RegionAttributes& attributes, RegionConfig& region) {
    const std::optional<Setting>& chosen = attributes.disk_store;
    if (chosen && chosen->value != "DEFAULT" && !config_.disk_stores.contains(chosen->value)) {
      Names known;
      for (const auto& store : config_.disk_stores) known.push_back(store.first);
      chosen->reject("which names no disk-store" + suggestion(chosen->value, known));
    }
    const bool uses_disk =
        region.options.persistent || region.options.eviction_action == EvictionAction::overflow_to_disk;
    if (attributes.disk_directory && (chosen || !uses_disk)) {
      Setting{"disk-dirs", "", region.where}.ignore(config_, "the region names a disk store, or needs none");
    }
    if (!uses_disk) {
      if (chosen) chosen->ignore(config_, "the region neither persists nor overflows");
      return;
    }
    const std::string directory = chosen ? "." : attributes.disk_directory.value_or(".");
    region.disk_store = chosen ? chosen->value : "DEFAULT";
    const bool has_own_directory = directory != ".";
    if (has_own_directory) region.disk_store = (std::filesystem::path(directory) / "DEFAULT").lexically_normal();
    config_.disk_stores.try_emplace(region.disk_store, options_for(directory, "DEFAULT"));
  }

  /// Geode's stores may share a directory, with each other and with other files. Ours each need their own.
  static DiskStoreOptions options_for(const std::filesystem::path& directory, const std::string& name) {
    return {.directory = (directory / (name + ".store")).lexically_normal()};
  }

  void read_disk_store(Element element) {
    const Setting name = element.required_attribute("name");
    if (name.value.empty() || name.value.find('/') != std::string::npos)
      name.reject("but it must have text, and no slash");
    const std::optional<Element> dirs = element.child("disk-dirs");
    const DiskStoreOptions options = options_for(dirs ? read_disk_dirs(*dirs, config_) : ".", name.value);
    if (!config_.disk_stores.try_emplace(name.value, options).second) name.reject("which is declared twice");
    element.ignore(config_,
                   "auto-compact compaction-threshold allow-force-compaction max-oplog-size time-interval "
                   "write-buffer-size queue-size disk-usage-warning-percentage disk-usage-critical-percentage",
                   "the store manages its own files");
    element.finish(config_);
  }

  /// Properties and earlier elements come first, since there is one server.
  void read_server(Element element) {
    const auto keep_first = [&](const Setting& setting, auto& kept, const auto& value) {
      if (!kept) kept = value;
      if (kept != value) setting.ignore(config_, "there is one server, and a property or an earlier element sets this");
    };
    if (const auto port = element.attribute("port")) keep_first(*port, config_.server.port, port->port());
    if (const auto address = element.attribute("bind-address"); address && !address->value.empty()) {
      keep_first(*address, config_.server.bind_address, address->value);
    }
    element.ignore(config_,
                   "hostname-for-clients load-poll-interval notify-by-subscription maximum-message-count "
                   "message-time-to-live group client-subscription custom-load-probe",
                   for_a_cluster);
    element.ignore(config_, "max-connections max-threads maximum-time-between-pings socket-buffer-size tcp-no-delay",
                   "the server has limits of its own, which are set when it starts");
    element.finish(config_);
  }

  void read_resource_manager(Element element) {
    const auto read = [&](Resource resource, std::string_view eviction_name, std::optional<double>& eviction,
                          std::string_view critical_name, double& critical) {
      if (const auto given = element.attribute(eviction_name)) eviction = given->percentage();
      if (const auto given = element.attribute(critical_name)) critical = given->percentage();
      // The off-heap size may yet come from elsewhere.
      const Result<> valid = Percentages{eviction, critical}.validate(resource, 1);
      if (!valid) throw Mistake(element.where(), valid.error().message());
    };
    CacheOptions& cache = config_.cache;
    if (cache.eviction_heap_percentage || cache.eviction_off_heap_percentage || cache.critical_heap_percentage != 0 ||
        cache.critical_off_heap_percentage != 0) {
      throw Mistake(element.where(), "an earlier file has a <resource-manager> too; keep one");
    }
    read(Resource::heap, "eviction-heap-percentage", cache.eviction_heap_percentage, "critical-heap-percentage",
         cache.critical_heap_percentage);
    read(Resource::off_heap, "eviction-off-heap-percentage", cache.eviction_off_heap_percentage,
         "critical-off-heap-percentage", cache.critical_off_heap_percentage);
    element.finish(config_);
  }

  CacheConfig& config_;
  std::map<std::string, Declaration> named_;
  std::map<Element, RegionAttributes> read_;
  std::size_t chain_ = 0;
};
// NOLINTEND(misc-no-recursion)

}  // namespace

void read_cache_xml(Element cache, CacheConfig& config) { CacheXml(config).read(cache); }

}  // namespace headroom::detail
