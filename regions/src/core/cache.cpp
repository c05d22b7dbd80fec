#include <headroom/cache.hpp>

#include "regions/src/core/cache_core.hpp"
#include "stats/src/prometheus.hpp"

namespace headroom {

using detail::guarded;

Result<Cache> Cache::create(const CacheOptions& options) noexcept {
  return guarded([&] { return detail::CacheCore::create(options, {}); });
}

Cache& Cache::operator=(Cache&& other) noexcept {
  if (this != &other) {
    close();
    core_ = std::move(other.core_);
  }
  return *this;
}

Cache::~Cache() { close(); }

void Cache::close() noexcept {
  // A copy, since a subscriber may destroy this object while its last events are delivered.
  if (const std::shared_ptr<detail::CacheCore> core = core_) core->close();
}

Result<Region> Cache::create_region(std::string_view name, const RegionOptions& options) noexcept {
  return guarded([&] { return core_->create_region(name, options).map(&detail::RegionCore::handle); });
}

Result<Region> Cache::region(std::string_view name) const noexcept {
  return guarded([&] { return core_->find_region(name).map(&detail::RegionCore::handle); });
}

Result<std::vector<Region>> Cache::regions() const noexcept {
  if (core_->is_inherited()) return detail::inherited();
  return guarded([&] {
    std::vector<Region> regions;
    for (auto& core : core_->regions.all()) regions.push_back(Region(std::move(core)));
    return core_->check_open().map([&] { return std::move(regions); });
  });
}

Result<> Cache::destroy_region(std::string_view name) noexcept {
  return guarded([&] { return core_->destroy_region(name); });
}

Result<Room> Cache::make_room(std::size_t bytes) noexcept {
  return guarded([&]() -> Result<Room> {
    const auto make = [&] {
      core_->absences.shed(core_->resources.shortfall(Resource::process, bytes));
      return core_->releaser.make_room(bytes);
    };
    if (Result<> made = core_->check_open().and_then(make); !made) {
      return detail::Failure(made.error());
    }
    const auto promised = static_cast<std::int64_t>(bytes);
    Room room;
    // The deleter runs even if there is no memory for the pointer itself.
    room.promise_ = std::shared_ptr<void>(nullptr, [cache = std::weak_ptr(core_), promised](void*) {
      if (const auto core = cache.lock()) core->resources.promise(-promised);
    });
    return core_->check_open().map([&] { return std::move(room); });
  });
}

Result<> Cache::release_memory() noexcept {
  return core_->check_open().map([&] { core_->releaser.release_all(); });
}

Result<> Cache::resize_off_heap(std::size_t size) noexcept {
  return guarded([&] { return core_->resize_off_heap(size); });
}

ResourceManager& Cache::resource_manager() const noexcept { return core_->resource_manager; }

OffHeapStats Cache::off_heap_stats() const noexcept { return core_->off_heap_stats(); }

std::string Cache::prometheus_text() const noexcept {
  if (core_->is_inherited()) return {};
  try {
    detail::Snapshot snapshot{.off_heap = off_heap_stats(), .resources = {}, .regions = {}};
    for (const Resource resource : detail::all_resources) {
      const ResourceStats stats = resource_manager().stats(resource);
      snapshot.resources.push_back({to_string(resource), static_cast<int>(core_->resources.level(resource)), stats});
    }
    const auto regions = core_->regions.all();
    for (const auto& region : regions) {
      const auto local = core_->regions.local_cache_counters(*region);
      snapshot.regions.push_back({region->name(), region->stats(),
                                  local ? std::optional(local->snapshot()) : std::nullopt, region->hit_ratio_curve()});
    }
    return to_prometheus_text(snapshot);
  } catch (const std::bad_alloc&) {
    return {};
  }
}

LogLevel Cache::log_level() const noexcept { return core_->resources.events().logger().level(); }
void Cache::set_log_level(LogLevel level) noexcept { core_->resources.events().logger().set_level(level); }

}  // namespace headroom
