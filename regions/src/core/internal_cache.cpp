#include "regions/src/core/internal_cache.hpp"

#include "regions/src/core/cache_core.hpp"

namespace headroom::detail {

bool InternalCache::is_closed() const noexcept { return !core_->check_open(); }
const DeadlineClock& InternalCache::clock() const noexcept { return core_->clock; }
bool InternalCache::writers_may_pause() const noexcept { return core_->resources.any_blocking(); }
std::size_t InternalCache::region_number_limit() const noexcept { return core_->regions.id_limit(); }
std::size_t InternalCache::region_count() const noexcept { return core_->regions.size(); }

void InternalCache::log(LogLevel level, std::string_view line) const noexcept {
  core_->resources.events().log(level, [&] { return std::string(line); });
}

Result<SlabUsage> InternalCache::slab_usage(std::size_t max_cells) const noexcept {
  core_->store->reclaim();
  return guarded([&]() -> Result<SlabUsage> { return SlabUsage::of(core_->store->arena().slabs(), max_cells); });
}

InternalCache::Traffic InternalCache::traffic() const noexcept {
  Traffic sum;
  core_->regions.for_each([&](ManagedRegion& region) {
    const RegionCounters& counters = region.map().counters();
    sum.hits += counters.total(Counter::hits);
    sum.misses += counters.total(Counter::misses);
    sum.puts += counters.total(Counter::creates) + counters.total(Counter::updates);
    return true;
  });
  return sum;
}

void InternalCache::set_process_ceiling(std::size_t bytes) noexcept { core_->process_ceiling = bytes; }

Result<> InternalCache::resize_arena(std::size_t bytes) noexcept {
  ResourceManager& manager = resource_manager();
  const std::size_t before = manager.max_process_memory();
  const std::size_t arena = core_->resources.max(Resource::off_heap);
  const std::size_t ceiling = core_->process_ceiling;
  if (ceiling <= before || bytes <= arena || bytes >= ceiling) return resize_off_heap(bytes);
  const std::size_t growth = bytes - arena;
  const Result<> resized =
      manager.set_max_process_memory(std::min(ceiling, before + growth + growth / 4)).and_then([&] {
        return resize_off_heap(bytes);
      });
  if (!resized) static_cast<void>(manager.set_max_process_memory(before));  // It held a moment ago.
  return resized;
}

Result<Region> InternalCache::region_numbered(std::size_t number) const noexcept {
  const auto found = number < region_number_limit() ? core_->regions.find(static_cast<RegionId>(number)) : nullptr;
  if (!found) return fail(Errc::not_found, "there is no region with the number {}", number);
  return region(found->name());
}

Result<Region> InternalCache::create_local_cache(std::string_view name, const RegionOptions& options,
                                                 std::shared_ptr<const LocalCacheCounters> counters) {
  return core_->create_region(name, options, std::move(counters)).map(&RegionCore::handle);
}

bool InternalCache::is_local_cache(const Region& region) const noexcept {
  return core_->regions.local_cache_counters(RegionCore::of(region)) != nullptr;
}

}  // namespace headroom::detail
