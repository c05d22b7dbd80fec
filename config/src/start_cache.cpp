// From a CacheConfig to a running cache.
#include <headroom/config.hpp>

#include "base/src/errors.hpp"
#include "base/src/logger.hpp"
#include "base/src/threads/mutex.hpp"
#include "config/src/setting.hpp"

namespace headroom {
namespace detail {
namespace {

using Listener = std::function<void(const EntryEvent&)>;

/// A failure names the line that asked for it.
template <typename T>
T needed_at(const std::string& where, Result<T> result) {
  if (!result) throw Mistake(where, result.error().message(), result.error().code());
  if constexpr (!std::is_void_v<T>) return std::move(*result);
}

template <typename T>
T make(const ComponentConfig& component, const ComponentFactories::ByClass<T>& registered, const std::string& kind) {
  const auto found = registered.find(component.class_name);
  if (found != registered.end())
    return needed_at(component.where, guarded([&] { return found->second(component.parameters); }));
  Names known;
  for (const auto& other : registered) known.push_back(other.first);
  throw Mistake(component.where,
                "nothing is registered for " + in_quotes(component.class_name) + " in ComponentFactories::" + kind +
                    suggestion(component.class_name, known),
                Errc::not_found);
}

/// A region with the host's code in place.
struct Assembled {
  RegionOptions options;
  std::vector<Listener> listeners{};
  std::shared_ptr<Master> master{};
};

Assembled assemble(const RegionConfig& region, const ComponentFactories& factories) {
  Assembled assembled{region.options};
  DataSource& source = assembled.options.source;
  const ComponentConfig* last_source = nullptr;
  DataSource made;
  for (const ComponentConfig& component : region.components) {
    if (component.role == ComponentConfig::Role::listener) {
      assembled.listeners.push_back(make(component, factories.listeners, "listeners"));
      continue;
    }
    if (component.role == ComponentConfig::Role::strategy) {
      assembled.options.eviction_strategy = make(component, factories.strategies, "strategies");
      continue;
    }
    if (component.role == ComponentConfig::Role::master) {
      assembled.master = make(component, factories.masters, "masters");
      continue;
    }
    // A loader and a writer that are named alike are one source, which knows of its own writes.
    if (last_source == nullptr || last_source->class_name != component.class_name ||
        last_source->parameters != component.parameters) {
      made = make(component, factories.sources, "sources");
    }
    last_source = &component;
    if (component.role == ComponentConfig::Role::loader) {
      std::tie(source.load, source.load_all, source.scan) = std::tie(made.load, made.load_all, made.scan);
    } else {
      std::tie(source.write, source.clear) = std::tie(made.write, made.clear);
    }
  }
  return assembled;
}

LocalCache start_local_cache(Cache& cache, const RegionConfig& wanted, std::shared_ptr<Master> master) {
  if (!master) master = needed_at(wanted.where, cache.region(wanted.local_cache->master).and_then(region_master));
  LocalCacheOptions options = wanted.local_cache->options;
  options.off_heap = wanted.options.off_heap;
  options.eviction = wanted.options.eviction;
  options.eviction_order = wanted.options.eviction_order;
  return needed_at(wanted.where, LocalCache::create(cache, wanted.name, std::move(master), options));
}

/// Before the cache has threads, so that the sink still gets one line at a time.
void log_ignored(const CacheConfig& config) {
  const Logger logger(config.cache.log_level, config.cache.log_sink);
  if (!logger.accepts(LogLevel::warning)) return;
  for (const auto& [name, reason, where] : config.ignored) {
    logger.write(LogLevel::warning,
                 std::string(where).append(": ").append(name).append(" is ignored: ").append(reason));
  }
}

}  // namespace

class NamedStores {
 public:
  explicit NamedStores(std::map<std::string, DiskStoreOptions> declared) : declared_(std::move(declared)) {}

  Result<std::shared_ptr<DiskStore>> open(std::string_view name) {
    const auto found = declared_.find(std::string(name));
    if (found == declared_.end()) {
      Names known;
      for (const auto& store : declared_) known.push_back(store.first);
      return fail_with_text(Errc::not_found, "there is no disk store " + in_quotes(name) + suggestion(name, known));
    }
    const Lock lock(mutex_);
    std::shared_ptr<DiskStore>& store = opened_[found->first];
    if (store) return store;
    return open_disk_store(found->second).map([&](const auto& opened) { return store = opened; });
  }

 private:
  const std::map<std::string, DiskStoreOptions> declared_;
  Mutex mutex_;
  std::map<std::string, std::shared_ptr<DiskStore>> opened_ HEADROOM_GUARDED_BY(mutex_);
};

class CacheStarter {
 public:
  static Result<ConfiguredCache> start(const CacheConfig& config, const ComponentFactories& factories) {
    std::vector<Assembled> regions;
    regions.reserve(config.regions.size());
    for (const RegionConfig& region : config.regions) regions.push_back(assemble(region, factories));

    log_ignored(config);
    Result<Cache> cache = Cache::create(config.cache);
    if (!cache) return Failure(cache.error());
    ConfiguredCache started(std::make_shared<NamedStores>(config.disk_stores), std::move(*cache));

    for (std::size_t i = 0; i < regions.size(); ++i) {
      const RegionConfig& wanted = config.regions[i];
      if (wanted.local_cache) continue;
      RegionOptions& options = regions[i].options;
      if (!wanted.disk_store.empty())
        options.disk_store = needed_at(wanted.where, started.disk_store(wanted.disk_store));
      const Region region = needed_at(wanted.where, started.cache_.create_region(wanted.name, options));
      for (const Listener& listener : regions[i].listeners)
        started.listeners_.push_back(needed_at(wanted.where, region.subscribe(listener)));
      for (const auto& [key, value] : wanted.entries) needed_at(wanted.where, region.put(key, value));
    }
    // Last, since their masters may be among the regions.
    for (std::size_t i = 0; i < regions.size(); ++i) {
      if (!config.regions[i].local_cache) continue;
      started.local_caches_.push_back(start_local_cache(started.cache_, config.regions[i], regions[i].master));
    }
    return started;
  }
};

}  // namespace detail

ConfiguredCache& ConfiguredCache::operator=(ConfiguredCache&& other) noexcept {
  // In the destructor's order.
  local_caches_ = std::move(other.local_caches_);
  cache_ = std::move(other.cache_);
  listeners_ = std::move(other.listeners_);
  stores_ = std::move(other.stores_);
  return *this;
}

Result<std::shared_ptr<DiskStore>> ConfiguredCache::disk_store(std::string_view name) const noexcept {
  return detail::guarded([&] { return stores_->open(name); });
}

Result<LocalCache> ConfiguredCache::local_cache(std::string_view name) const noexcept {
  for (const LocalCache& local : local_caches_) {
    if (local.region().name() == name) return local;
  }
  return detail::guarded([&]() -> Result<LocalCache> {
    return detail::fail_with_text(Errc::not_found, "there is no local cache " + detail::in_quotes(name));
  });
}

Result<ConfiguredCache> start_cache(const CacheConfig& config, const ComponentFactories& factories) noexcept {
  return detail::guarded([&]() -> Result<ConfiguredCache> {
    try {
      return detail::CacheStarter::start(config, factories);
    } catch (const detail::Mistake& mistake) {
      return detail::fail_with_text(mistake.code, mistake.what());
    }
  });
}

}  // namespace headroom
