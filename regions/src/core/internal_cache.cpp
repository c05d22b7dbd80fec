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
