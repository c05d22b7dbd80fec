#include "regions/src/relief.hpp"

#include <algorithm>
#include <utility>

#include "regions/src/entry_mover.hpp"
#include "regions/src/region_core.hpp"
#include "resource-manager/src/allocator.hpp"

namespace headroom::detail {
namespace {

// Rests, as multiples of the time just spent.
constexpr int short_rest = 1;
constexpr int long_rest = 20;

// Writers help once this fraction of the process's maximum is waiting to be packed.
constexpr std::size_t backlog_divisor = 32;
constexpr std::size_t packed_at_once = 2 * Pages::huge_page_size;
// Growth by this fraction of the maximum ends a rest from trimming.
constexpr std::size_t growth_divisor = 64;
// How often `make_room` goes round without the cache getting any smaller.
constexpr int max_fruitless_rounds = 3;

}  // namespace

bool Relief::tend() noexcept {
  const bool pressed = resources_.level(Resource::process) != Level::normal;
  // In slices, so that a writer who comes to help waits for one slice at the most.
  for (std::size_t left = pressed ? store_.defragmenter().releasable_bytes() : 0;
       pressed && pack_some() && left > packed_at_once;) {
    left -= packed_at_once;
  }
  const std::size_t usage = resources_.stats(Resource::process).used_memory;
  // A host that is growing will not wait for a rest to end.
  if (pressed && usage > usage_after_trim_ + resources_.max(Resource::process) / growth_divisor) trimming_ = Throttle();
  // Whatever malloc keeps of the host's freed memory is room that the cache could grow back into.
  if (pressed || resources_.trimming_would_help()) trimming_.run([this] { return trim(); });

  const bool changing = std::exchange(last_usage_, usage) != usage || store_.defragmenter().releasable_bytes() != 0;
  return pressed && changing;
}

int Relief::trim() noexcept {
  // A trim holds malloc's locks, and with them every free, so the eviction that is due must be finished first.
  for (std::size_t left = resources_.excess(Resource::process); left != 0;) {
    const std::size_t slice = std::min({left, resources_.excess(Resource::process), 1_MiB});
    const std::size_t evicted = RegionCore::evict_from_heap_lru_regions(regions_, Resource::process, slice);
    left = evicted != 0 ? left - std::min(left, evicted) : 0;
    resources_.judge();
  }
  store_.reclaim();
  const std::int64_t charge = store_.charged(Resource::heap);
  const bool freed_more = std::exchange(charge_at_trim_, charge) > charge + static_cast<std::int64_t>(1_MiB);
  trim_allocator();
  resources_.poll();
  usage_after_trim_ = resources_.stats(Resource::process).used_memory;

  // It stalls the host's own calls to malloc too, so it is frequent only while eviction gives it something to do.
  const bool urgent = resources_.write_off_lag_if_urgent();
  if (resources_.shortfall(Resource::process) == 0) return long_rest;
  if (freed_more) return urgent ? 0 : short_rest;
  return resources_.evicting(Resource::process) && urgent ? short_rest : long_rest;
}

void Relief::help() noexcept {
  if (store_.defragmenter().releasable_bytes() > resources_.max(Resource::process) / backlog_divisor) pack_some();
}

bool Relief::pack_some() noexcept {
  Defragmenter& defragmenter = store_.defragmenter();
  const Lock lock(packing_mutex_);
  // A rest spares futile work. It must not let writers take new pages unopposed.
  if (defragmenter.releasable_bytes() > stuck_bytes_) packing_ = Throttle();
  bool has_released = false;
  packing_.run([&]() HEADROOM_UNCHECKED_LOCKING {
    store_.reclaim();
    resources_.judge();
    EntryMover mover(store_, regions_);
    const std::size_t wanted =
        std::min({resources_.overshoot(Resource::process), defragmenter.releasable_bytes(), packed_at_once});
    const bool stuck = wanted != 0 && defragmenter.release(wanted, mover) == 0;  // Held values are in the way.
    has_released = wanted != 0 && !stuck;
    stuck_bytes_ = stuck ? defragmenter.releasable_bytes() : 0;
    resources_.judge();
    return stuck ? long_rest : 0;
  });
  return has_released;
}

void Relief::release_all() noexcept {
  store_.reclaim();
  EntryMover mover(store_, regions_);
  store_.defragmenter().release_all(mover);
  store_.reclaim();
  trim_thoroughly();
  resources_.poll();
}

void Relief::trim_thoroughly() noexcept {
  trim_allocator();
  resources_.poll();
  // The monitor may have given up on what malloc keeps, which is then a part of the shortfall rather than spare.
  sweep_allocator(resources_.spare(Resource::process) + resources_.shortfall(Resource::process));
}

std::size_t Relief::evictable_bytes() noexcept {
  std::size_t bytes = 0;
  regions_.for_each([&](const RegionCore& region) {
    if (region.is_heap_lru()) bytes += region.bytes_counted_in(Resource::process);
    return true;
  });
  return bytes;
}

bool Relief::could_make_room(std::size_t bytes) noexcept {
  resources_.poll();
  return bytes < resources_.max(Resource::process) &&
         resources_.shortfall(Resource::process, bytes) <= resources_.spare(Resource::process) + evictable_bytes();
}

Result<> Relief::make_room(std::size_t bytes) noexcept {
  // One at a time, or two requests could each seem possible, and together empty the cache for nothing.
  const Lock lock(making_room_);
  if (!could_make_room(bytes)) {
    trim_allocator();  // The host's own free memory may be enough.
    if (!could_make_room(bytes)) return no_room(bytes);
  }
  resources_.promise(static_cast<std::int64_t>(bytes));
  if (close_shortfall()) return {};
  resources_.promise(-static_cast<std::int64_t>(bytes));
  return no_room(bytes);
}

// In slices, since the evictors are at the same work.
std::size_t Relief::evict_for_room(std::size_t most, bool packing_works) noexcept {
  const std::size_t wanted = resources_.shortfall(Resource::process) + Pages::huge_page_size;
  const auto held = [&] {
    const std::size_t in_arena = store_.arena().capacity() - store_.unclaimed_off_heap_bytes();
    return static_cast<std::int64_t>(store_.arena().slabs().is_locked() ? 0 : in_arena) +
           store_.charged(Resource::heap);
  };
  const std::size_t releasable = packing_works ? store_.defragmenter().releasable_bytes() : 0;
  const std::size_t amount = std::min(wanted - std::min(wanted, releasable), most);
  const std::int64_t target = held() - static_cast<std::int64_t>(amount);
  std::size_t evicted = 0;
  for (std::size_t slice = 1; slice != 0 && evicted < amount && (evicted == 0 || held() > target); evicted += slice) {
    slice = RegionCore::evict_from_heap_lru_regions(regions_, Resource::process, std::min(amount - evicted, 1_MiB));
  }
  return evicted;
}

bool Relief::close_shortfall() noexcept {
  resources_.poll();
  // No more than there is now, or steady writers could keep this going for ever.
  std::size_t allowance = evictable_bytes();
  bool packing_works = true;
  for (int fruitless = 0; resources_.shortfall(Resource::process) != 0;) {
    if (fruitless == max_fruitless_rounds) return false;
    // Memory comes back in huge pages, and writers go on filling, so a little more than the shortfall must go.
    const std::size_t wanted = resources_.shortfall(Resource::process) + Pages::huge_page_size;
    const std::size_t evicted =
        evict_for_room(std::min(resources_.max(Resource::process) / 16, allowance), packing_works);
    allowance -= std::min(allowance, evicted);

    store_.reclaim();
    EntryMover mover(store_, regions_);
    const std::size_t released = store_.defragmenter().release(wanted, mover);
    packing_works = released != 0;
    if (released < wanted) trim_thoroughly();
    resources_.poll();
    if (evicted == 0 && (released == 0 || allowance == 0)) ++fruitless;
  }
  return true;
}

Failure Relief::no_room(std::size_t bytes) noexcept {
  const ResourceStats process = resources_.stats(Resource::process);
  return fail(Errc::low_memory,
              "there is no room for {B} under the process's threshold, even with eviction: {B} of {B} is used; "
              "free other memory, or raise max_process_memory",
              bytes, process.used_memory, process.max_memory);
}

}  // namespace headroom::detail
