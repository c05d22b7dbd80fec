// Reads Geode's and GigaSpaces' configuration files, and starts a cache from them. Link headroom::config.
// docs/config.md says what each setting becomes. Fields keep their order; later releases may append more.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <headroom/headroom.hpp>
#include <headroom/local_cache.hpp>
#include <headroom/open_disk_store.hpp>

namespace headroom {

namespace detail {
class CacheStarter;
class NamedStores;
}  // namespace detail

using ConfigProperties = std::map<std::string, std::string, std::less<>>;

/// Code that a file names by its Java class, or a remote space that it names, and that the host must supply.
struct ComponentConfig {
  enum class Role : std::uint8_t { loader, writer, listener, strategy, master };

  Role role = Role::loader;
  std::string class_name{};
  ConfigProperties parameters{};
  std::string where{};  ///< Such as "cache.xml:12".
};

struct LocalCacheConfig {
  /// The name of a region in the same configuration, or else of the region's `master` component.
  std::string master{};
  /// Its `off_heap` and its eviction are taken from the region's options.
  LocalCacheOptions options{};
};

struct RegionConfig {
  /// A subregion's is its path, such as "orders/west".
  std::string name{};
  /// Without a source, a strategy or a disk store: `start_cache` adds those.
  RegionOptions options{};
  /// A key of `CacheConfig::disk_stores`, or empty.
  std::string disk_store{};
  std::vector<ComponentConfig> components{};
  std::vector<std::pair<std::string, std::string>> entries{};
  std::string where{};
  std::optional<LocalCacheConfig> local_cache{};
};

/// A setting that is valid, but has no effect here.
struct IgnoredSetting {
  std::string name{};
  std::string reason{};
  std::string where{};
};

/// What the files say of a server, for a host that starts one. `start_cache` does not.
struct ServerConfig {
  std::optional<std::string> name{};
  std::optional<std::string> bind_address{};
  /// 0 takes any free port.
  std::optional<std::uint16_t> port{};
  std::optional<std::uint16_t> http_port{};
  /// False after `http-service-port=0`.
  bool serves_http = true;
  std::optional<std::string> password{};
};

/// The host may change any of it before `start_cache`.
struct CacheConfig {
  CacheOptions cache{};
  std::map<std::string, DiskStoreOptions> disk_stores{};
  std::vector<RegionConfig> regions{};
  ServerConfig server{};
  std::vector<IgnoredSetting> ignored{};
  /// The XML files that were read, whether given or named by `cache-xml-file`.
  std::vector<std::string> xml_files{};
};

/// Reads the files, each XML or properties by its contents, and creates nothing. `properties` stand for Java's system
/// properties: they fill in `${name}`, and those that start with "gemfire." or "space-config." are settings.
/// A mistake gets `invalid_argument`, with the file and line, and a file that cannot be read `system_error`.
[[nodiscard]] Result<CacheConfig> read_config(const std::vector<std::string>& files,
                                              const ConfigProperties& properties = {}) noexcept;

/// What the host supplies, by class name. Each function is called once for each use, with that use's parameters.
/// A region's loader and writer are one use, if their class and parameters are the same.
struct ComponentFactories {
  template <typename T>
  using ByClass = std::map<std::string, std::function<Result<T>(const ConfigProperties& parameters)>, std::less<>>;

  /// A region takes `load`, `load_all` and `scan` from its loader, and `write` and `clear` from its writer.
  ByClass<DataSource> sources{};
  ByClass<std::function<void(const EntryEvent&)>> listeners{};
  ByClass<std::shared_ptr<EvictionStrategy>> strategies{};
  /// By the name of the space.
  ByClass<std::shared_ptr<Master>> masters{};
};

/// A running cache, with its listeners, disk stores and local caches. Every method is thread-safe. One that was moved
/// from may only be assigned to or destroyed.
class ConfiguredCache {
 public:
  ConfiguredCache(ConfiguredCache&& other) noexcept = default;
  ConfiguredCache& operator=(ConfiguredCache&& other) noexcept;
  ~ConfiguredCache() = default;

  [[nodiscard]] Cache& cache() noexcept { return cache_; }
  [[nodiscard]] const Cache& cache() const noexcept { return cache_; }

  /// One of `CacheConfig::disk_stores`, or else `not_found`. It is opened at its first use, and then kept open.
  [[nodiscard]] Result<std::shared_ptr<DiskStore>> disk_store(std::string_view name) const noexcept;
  /// By the name of its region, or else `not_found`.
  [[nodiscard]] Result<LocalCache> local_cache(std::string_view name) const noexcept;

 private:
  friend class detail::CacheStarter;
  ConfiguredCache(std::shared_ptr<detail::NamedStores> stores, Cache cache) noexcept
      : stores_(std::move(stores)), cache_(std::move(cache)) {}

  std::shared_ptr<detail::NamedStores> stores_;
  std::vector<Subscription> listeners_;  // Before the cache, so that they hear its last events.
  Cache cache_;
  std::vector<LocalCache> local_caches_;
};

/// Creates the cache, opens the disk stores that are used, and creates the regions with their entries. It logs each
/// ignored setting as a warning. A class with nothing registered gets `not_found`, before anything is created.
[[nodiscard]] Result<ConfiguredCache> start_cache(const CacheConfig& config,
                                                  const ComponentFactories& factories = {}) noexcept;

}  // namespace headroom
