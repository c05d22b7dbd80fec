#include "regions/src/eviction/reclaimer.hpp"

#include <algorithm>

#include "regions/src/eviction/entry_mover.hpp"

namespace headroom::detail {
namespace {

// When several regions give way, each gives this much at a time.
constexpr std::size_t bytes_per_turn = 64_KiB;
// Writers can take the room that a shrink has made, so it tries again, each time evicting 1/32 of the size more.
constexpr int max_shrink_attempts = 4;
constexpr std::size_t margin_divisor = 32;

}  // namespace

std::size_t Reclaimer::evict_bytes(Resource resource, std::size_t bytes, IfBacklogged if_backlogged,
                                   const EntryMap* except) noexcept {
  std::size_t freed = 0;
  const auto take_turns = [&](bool are_backlogged) {
    const std::size_t before = freed;
    regions_.for_each([&](ManagedRegion& region) {
      Listeners& listeners = *region.map().listeners();
      if (&region.map() == except || !region.map().is_heap_lru()) return true;
      if (are_backlogged) listeners.await_room();
      if (are_backlogged || !listeners.is_backlogged())
        freed += region.evict_bytes(resource, std::min(bytes - freed, bytes_per_turn));
      return freed < bytes;
    });
    return freed != before;
  };
  while (freed < bytes && (take_turns(false) || (if_backlogged == IfBacklogged::wait && take_turns(true)))) {
  }
  return freed;
}

std::size_t Reclaimer::evictable_bytes(Resource resource) noexcept {
  std::size_t bytes = 0;
  regions_.for_each([&](ManagedRegion& region) {
    if (region.map().is_heap_lru()) bytes += region.map().bytes_counted_in(resource);
    return true;
  });
  return bytes;
}

Chunk* Reclaimer::defragment_for(std::size_t size) noexcept {
  store_.reclaim();
  EntryMover mover(store_, regions_);
  return store_.defragmenter().allocate(size, mover);
}

std::size_t Reclaimer::release_pages(std::size_t bytes) noexcept {
  EntryMover mover(store_, regions_);
  return store_.defragmenter().release(bytes, mover);
}

void Reclaimer::release_all_pages() noexcept {
  store_.reclaim();
  EntryMover mover(store_, regions_);
  store_.defragmenter().release_all(mover);
}

void Reclaimer::evict_down_to(std::size_t level, bool (EntryMap::*gives_way)() const noexcept) noexcept {
  // Measured again for each turn, since the evictor pool is freeing the same bytes.
  const auto excess = [&] { return std::max(store_.off_heap_bytes(), level) - level; };
  // It evicts no more than the excess at the start, or steady writers could keep it going for ever.
  for (std::size_t left = excess(), evicted = 1; left != 0 && evicted != 0; left -= std::min(left, evicted)) {
    evicted = 0;
    regions_.for_each([&](ManagedRegion& region) {
      if (!(region.map().*gives_way)()) return true;
      region.map().listeners()->await_room();
      evicted += region.evict_bytes(Resource::off_heap, std::min(excess(), bytes_per_turn));
      return true;
    });
    resources_.update_levels();
  }
}

Result<> Reclaimer::shrink_arena(std::size_t size) noexcept {
  std::size_t kept = 0;
  regions_.for_each([&](ManagedRegion& region) {
    if (!region.map().evicts()) kept += region.map().bytes_counted_in(Resource::off_heap);
    return true;
  });
  if (kept > size) {
    return fail(Errc::out_of_off_heap_memory,
                "the arena cannot shrink to {B}: regions without eviction hold {B}; remove entries first", size, kept);
  }

  resources_.plan_maximum(Resource::off_heap, size);
  const double percentage = resources_.percentages(Resource::off_heap).effective_eviction();
  const std::size_t target = percentage != 0 ? Threshold::at(percentage, size).leave : size;
  for (int attempt = 0; attempt < max_shrink_attempts; ++attempt) {
    const std::size_t fitting = size - static_cast<std::size_t>(attempt) * (size / margin_divisor);
    evict_down_to(std::min(target, fitting), &EntryMap::is_heap_lru);
    // Regions with a limit of their own give way only as far as they must.
    evict_down_to(fitting, &EntryMap::evicts);
    store_.reclaim();
    EntryMover mover(store_, regions_);
    if (store_.defragmenter().shrink(size, mover)) return {};
  }
  return fail(Errc::out_of_off_heap_memory,
              "the arena cannot shrink to {B}: values beyond that point are held, too large to move, or being written; "
              "release them and try again",
              size);
}

}  // namespace headroom::detail
