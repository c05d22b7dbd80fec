#include "regions/src/eviction/page_releaser.hpp"

#include <algorithm>
#include <utility>

#include "resource-manager/src/allocator.hpp"

namespace headroom::detail {
namespace {

// Back-offs, as multiples of the time just spent.
constexpr int short_back_off = 1;
constexpr int long_back_off = 20;

// Writers help once this fraction of the process's maximum is waiting to be packed.
constexpr std::size_t backlog_divisor = 32;
constexpr std::size_t packed_at_once = 2 * Pages::huge_page_size;
// Growth by this fraction of the maximum cancels the back-off from trimming.
constexpr std::size_t growth_divisor = 64;
// How often `make_room` tries again without the cache getting any smaller.
constexpr int max_fruitless_rounds = 3;

}  // namespace

bool PageReleaser::release_if_needed() noexcept {
  const bool pressed = resources_.level(Resource::process) != Level::normal;
  // In slices, so that a writer that helps waits for one slice at the most.
  for (std::size_t left = pressed ? store_.defragmenter().releasable_bytes() : 0;
       pressed && pack_some() && left > packed_at_once;) {
    left -= packed_at_once;
  }
  const std::size_t usage = resources_.stats(Resource::process).used_memory;
  // A growing host cannot wait for the back-off to end.
  if (pressed && usage > usage_after_trim_ + resources_.max(Resource::process) / growth_divisor) trimming_ = Throttle();
  // The cache can grow back into what the host has freed only once malloc has let go of it.
  if (pressed || resources_.trimming_would_help()) trimming_.run([this] { return trim(); });

  const bool changing = std::exchange(last_usage_, usage) != usage || store_.defragmenter().releasable_bytes() != 0;
  return pressed && changing;
}

int PageReleaser::trim() noexcept {
  // A trim holds malloc's locks, and with them every free, so the eviction that is due must be finished first.
  for (std::size_t left = resources_.excess(Resource::process); left != 0;) {
    const std::size_t slice = std::min({left, resources_.excess(Resource::process), 1_MiB});
    const std::size_t evicted = reclaimer_.evict_bytes(Resource::process, slice, Reclaimer::IfBacklogged::skip);
    left = evicted != 0 ? left - std::min(left, evicted) : 0;
    resources_.update_levels();
  }
  store_.reclaim();
  const std::int64_t charge = store_.charged(Resource::heap);
  const bool freed_more = std::exchange(charge_at_trim_, charge) > charge + static_cast<std::int64_t>(1_MiB);
  trim_allocator();
  // An unknown allocator may have ignored that, and any part of the heap may be memory that it keeps.
  if (detect_allocator() == Allocator::other)
    sweep_allocator(resources_.stats(Resource::heap).used_memory + resources_.spare(Resource::process));
  resources_.poll();
  usage_after_trim_ = resources_.stats(Resource::process).used_memory;

  // A trim stalls the host's calls to malloc too, so trims are frequent only while eviction is freeing heap memory.
  const bool urgent = resources_.write_off_lag_if_urgent();
  if (resources_.shortfall(Resource::process) == 0) return long_back_off;
  if (freed_more) return urgent ? 0 : short_back_off;
  return resources_.evicting(Resource::process) && urgent ? short_back_off : long_back_off;
}

void PageReleaser::help_if_behind() noexcept {
  if (resources_.level(Resource::process) == Level::normal) return;
  if (store_.defragmenter().releasable_bytes() > resources_.max(Resource::process) / backlog_divisor) pack_some();
}

bool PageReleaser::pack_some() noexcept {
  Defragmenter& defragmenter = store_.defragmenter();
  const Lock lock(packing_mutex_);
  // Cancel the back-off if more has become releasable since packing last failed.
  if (defragmenter.releasable_bytes() > stuck_bytes_) packing_ = Throttle();
  bool has_released = false;
  packing_.run([&]() HEADROOM_UNCHECKED_LOCKING {
    store_.reclaim();
    resources_.update_levels();
    const std::size_t wanted =
        std::min({resources_.overshoot(Resource::process), defragmenter.releasable_bytes(), packed_at_once});
    const bool stuck = wanted != 0 && reclaimer_.release_pages(wanted) == 0;  // Held values are in the way.
    has_released = wanted != 0 && !stuck;
    stuck_bytes_ = stuck ? defragmenter.releasable_bytes() : 0;
    resources_.update_levels();
    return stuck ? long_back_off : 0;
  });
  return has_released;
}

void PageReleaser::release_all() noexcept {
  reclaimer_.release_all_pages();
  store_.reclaim();
  trim_thoroughly();
  resources_.poll();
}

void PageReleaser::trim_thoroughly() noexcept {
  trim_allocator();
  resources_.poll();
  // What malloc keeps counts as spare, or as shortfall once the monitor has written it off.
  sweep_allocator(resources_.spare(Resource::process) + resources_.shortfall(Resource::process));
}

bool PageReleaser::could_make_room(std::size_t bytes) noexcept {
  resources_.poll();
  return bytes < resources_.max(Resource::process) &&
         resources_.shortfall(Resource::process, bytes) <=
             resources_.spare(Resource::process) + reclaimer_.evictable_bytes(Resource::process);
}

Result<> PageReleaser::make_room(std::size_t bytes) noexcept {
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

// In slices, since the evictor pool is freeing the same bytes.
std::size_t PageReleaser::evict_for_room(std::size_t most, bool packing_works) noexcept {
  const std::size_t wanted = resources_.shortfall(Resource::process) + Pages::huge_page_size;
  const auto held = [&] {
    return static_cast<std::int64_t>(store_.arena().slabs().is_locked() ? 0 : store_.off_heap_bytes()) +
           store_.charged(Resource::heap);
  };
  const std::size_t releasable = packing_works ? store_.defragmenter().releasable_bytes() : 0;
  const std::size_t amount = std::min(wanted - std::min(wanted, releasable), most);
  const std::int64_t target = held() - static_cast<std::int64_t>(amount);
  std::size_t evicted = 0;
  for (std::size_t slice = 1; slice != 0 && evicted < amount && (evicted == 0 || held() > target); evicted += slice) {
    slice = reclaimer_.evict_bytes(Resource::process, std::min(amount - evicted, 1_MiB), Reclaimer::IfBacklogged::wait);
  }
  return evicted;
}

bool PageReleaser::close_shortfall() noexcept {
  resources_.poll();
  // It evicts no more than there is now, or steady writers could keep this going for ever.
  std::size_t allowance = reclaimer_.evictable_bytes(Resource::process);
  bool packing_works = true;
  for (int fruitless = 0; resources_.shortfall(Resource::process) != 0;) {
    if (fruitless == max_fruitless_rounds) return false;
    // Memory comes back in huge pages, and writers go on filling, so a little more than the shortfall must go.
    const std::size_t wanted = resources_.shortfall(Resource::process) + Pages::huge_page_size;
    const std::size_t evicted =
        evict_for_room(std::min(resources_.max(Resource::process) / 16, allowance), packing_works);
    allowance -= std::min(allowance, evicted);

    store_.reclaim();
    const std::size_t released = reclaimer_.release_pages(wanted);
    packing_works = released != 0;
    if (released < wanted) trim_thoroughly();
    resources_.poll();
    if (evicted == 0 && (released == 0 || allowance == 0)) ++fruitless;
  }
  return true;
}

Failure PageReleaser::no_room(std::size_t bytes) noexcept {
  const ResourceStats process = resources_.stats(Resource::process);
  return fail(Errc::low_memory,
              "there is no room for {B} under the process's threshold, even with eviction: {B} of {B} is used; "
              "free other memory, or raise max_process_memory",
              bytes, process.used_memory, process.max_memory);
}

}  // namespace headroom::detail
