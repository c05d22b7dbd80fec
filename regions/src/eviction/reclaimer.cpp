#include "regions/src/eviction/reclaimer.hpp"

#include <algorithm>

#include "regions/src/eviction/entry_mover.hpp"

namespace headroom::detail {
namespace {

// When several regions give way, each gives this much at a time.
constexpr std::size_t bytes_per_turn = 64_KiB;
// After this many turns in a row that evict nothing, the caller stops waiting for the oldest entries to be found.
constexpr int max_passes = 64;
// Writers can take the room that a shrink has made, so it tries again, each time evicting 1/32 of the size more.
constexpr int max_shrink_attempts = 4;
constexpr std::size_t margin_divisor = 32;
constexpr int max_memory_rounds = 5;

}  // namespace

std::size_t Reclaimer::evict_in_turn(Resource resource, std::size_t bytes, const std::string_view* spared) noexcept {
  std::size_t freed = 0;
  for (int passes = 0; turns_.apply() && freed < bytes && passes < max_passes;) {
    const std::optional<RegionId> id = turns_.next(resource);
    const std::shared_ptr<ManagedRegion> region = id ? regions_.with_id(*id) : nullptr;
    if (!region) break;
    const std::size_t evicted = region->take_turn(resource, bytes - freed, spared);
    freed += evicted;
    passes = evicted != 0 ? 0 : passes + 1;
  }
  return freed;
}

std::size_t Reclaimer::evict_bytes(Resource resource, std::size_t bytes, IfBacklogged if_backlogged,
                                   const EntryMap* except, const std::string_view* spared) noexcept {
  std::size_t freed = evict_in_turn(resource, bytes, spared);
  const auto take_turns = [&](bool are_backlogged) {
    const std::size_t before = freed;
    regions_.for_each([&](ManagedRegion& region) {
      EntryMap& map = region.map();
      if (&map == except || !map.is_heap_lru()) return true;
      if (!map.removals_must_wait() || (are_backlogged && map.listeners()->await_room()))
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

std::size_t Reclaimer::kept_bytes(Resource resource) noexcept {
  std::size_t bytes = 0;
  regions_.for_each([&](ManagedRegion& region) {
    if (!region.map().evicts()) bytes += region.map().bytes_counted_in(resource);
    return true;
  });
  return bytes;
}

// Evicting frees no part of the index. So each round evicts the entries' share of the excess, and then tightens the
// indexes.
void Reclaimer::evict_memory_down_to(std::size_t level, std::size_t most) noexcept {
  const auto used = [&] {
    resources_.update_levels();
    return resources_.stats(Resource::memory).used_memory;
  };
  for (int round = 0; round < max_memory_rounds && used() > level; ++round) {
    std::size_t index_bytes = 0;
    regions_.for_each([&](ManagedRegion& region) {
      region.map().tighten_index();
      index_bytes += region.map().index().bytes();
      return true;
    });
    const std::size_t start = std::max(used(), level);
    const double index_share =
        round < 2 ? std::min(static_cast<double>(index_bytes) / static_cast<double>(start), 1.0) : 0;
    const std::size_t target = level + static_cast<std::size_t>(index_share * static_cast<double>(start - level));
    // It evicts no more than the excess at the start, or steady writers could keep it going for ever.
    for (std::size_t left = start - target, evicted = 1, now = start; left != 0 && evicted != 0 && now > target;
         now = used()) {
      const std::size_t slice = std::min(now - target, 4 * bytes_per_turn);
      evicted = evict_bytes(Resource::memory, slice, IfBacklogged::wait);
      if (evicted == 0 && now > most) {
        regions_.for_each([&](ManagedRegion& region) {
          if (region.map().removals_must_wait()) region.map().listeners()->await_room();
          evicted += region.evict_bytes(Resource::memory, std::min(now - most, bytes_per_turn));
          return true;
        });
      }
      left -= std::min(left, evicted);
    }
  }
}

bool Reclaimer::shrink_arena_a_little(std::size_t size) noexcept {
  store_.reclaim();
  EntryMover mover(store_, regions_);
  return store_.defragmenter().shrink_a_little(size, mover);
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
    evicted = evict_in_turn(Resource::off_heap, std::min(excess(), bytes_per_turn), nullptr);
    const bool takes_from_all = evicted == 0;
    regions_.for_each([&](ManagedRegion& region) {
      if (!takes_from_all || !(region.map().*gives_way)()) return takes_from_all;
      if (region.map().removals_must_wait()) region.map().listeners()->await_room();
      evicted += region.evict_bytes(Resource::off_heap, std::min(excess(), bytes_per_turn));
      return true;
    });
    resources_.update_levels();
  }
}

Result<> Reclaimer::shrink_arena(std::size_t size) noexcept {
  if (const std::size_t kept = kept_bytes(Resource::off_heap); kept > size) {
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
