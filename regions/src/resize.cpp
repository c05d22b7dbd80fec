// Changing the size of the arena while the cache runs.
#include <algorithm>

#include "regions/src/cache_core.hpp"
#include "regions/src/entry_mover.hpp"
#include "regions/src/region_core.hpp"
#include "regions/src/validation.hpp"

namespace headroom::detail {
namespace {

// Writers can take the room that a shrink has made, so it tries again, each time evicting this fraction more.
constexpr int max_shrink_attempts = 4;
constexpr std::size_t margin_divisor = 32;

}  // namespace

Result<> CacheCore::resize_off_heap(std::size_t requested) {
  const Lock lock(lifecycle_mutex_);
  if (Result<> open = check_open(); !open) return open;
  const Slabs& slabs = store->arena().slabs();
  if (Result<> valid = validate_resize(requested, slabs.reservation(), resources.max(Resource::process)); !valid) {
    return valid;
  }
  const std::size_t size = round_down(requested, Chunk::alignment);
  if (size > slabs.size()) {
    if (const int error = store->arena().grow(size); error != 0) return cannot_lock(size, error);
  } else if (size < slabs.size()) {
    if (Result<> shrunk = shrink_off_heap(size); !shrunk) return shrunk;
  }
  update_maxima();
  resources.poll();
  return {};
}

// In slices, since the evictors are at the same work.
void CacheCore::evict_down_to(std::size_t level, bool (*gives_way)(const RegionCore&)) noexcept {
  const auto excess = [&] {
    const std::size_t used = store->arena().capacity() - store->unclaimed_off_heap_bytes();
    return used - std::min(used, level);
  };
  // Bounded by what there is now, or writers could keep it going.
  for (std::size_t left = excess(), evicted = 1; left != 0 && evicted != 0; left -= std::min(left, evicted)) {
    evicted = 0;
    regions.for_each([&](RegionCore& region) {
      if (gives_way(region)) evicted += region.evict_own_bytes(Resource::off_heap, std::min(excess(), 64_KiB), nullptr);
      return true;
    });
    resources.judge();
  }
}

Result<> CacheCore::shrink_off_heap(std::size_t size) noexcept {
  std::size_t kept = 0;
  regions.for_each([&](const RegionCore& region) {
    if (!region.evicts()) kept += region.bytes_counted_in(Resource::off_heap);
    return true;
  });
  if (kept > size) {
    return fail(Errc::out_of_off_heap_memory,
                "the arena cannot shrink to {B}: regions without eviction hold {B}; remove entries first", size, kept);
  }

  resources.plan_maximum(Resource::off_heap, size);
  const double percentage = resources.percentages(Resource::off_heap).effective_eviction();
  const std::size_t target = percentage != 0 ? Threshold::at(percentage, size).leave : size;

  bool shrunk = false;
  for (int attempt = 0; attempt < max_shrink_attempts && !shrunk; ++attempt) {
    const std::size_t fitting = size - static_cast<std::size_t>(attempt) * (size / margin_divisor);
    evict_down_to(std::min(target, fitting), [](const RegionCore& region) { return region.is_heap_lru(); });
    // Regions with a limit of their own give way only as far as they must.
    evict_down_to(fitting, [](const RegionCore& region) { return region.evicts(); });
    store->reclaim();
    EntryMover mover(*store, regions);
    shrunk = store->defragmenter().shrink(size, mover);
  }
  if (shrunk) update_maxima();
  resources.plan_maximum(Resource::off_heap, 0);
  if (shrunk) return {};
  return fail(Errc::out_of_off_heap_memory,
              "the arena cannot shrink to {B}: values beyond that point are held, too large to move, or being written; "
              "release them and try again",
              size);
}

}  // namespace headroom::detail
