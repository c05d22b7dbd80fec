#include "regions/src/eviction/divider.hpp"

#include <sys/resource.h>

#include <algorithm>
#include <system_error>
#include <thread>

#include "resource-manager/src/allocator.hpp"

namespace headroom::detail {
namespace {

constexpr std::size_t smallest_arena = 4_KiB;
// One call cuts no more than this off the arena, besides the room that its caller needs.
constexpr std::size_t max_step = 2_MiB;
constexpr std::size_t queue_divisor = 256;
// Eviction starts up to 3% sooner, in steps of 1/512 of the budget.
constexpr std::size_t margin_step_divisor = 512;
constexpr std::size_t max_margin_steps = 15;
constexpr std::size_t table_growth = 64_KiB;
constexpr std::chrono::milliseconds margin_interval{200};
constexpr std::chrono::milliseconds longest_wait_to_shrink{100};
constexpr double high_defragmenting_share = 0.03;

// How far the heap may grow before the arena shrinks again.
std::size_t step_for(std::size_t budget) noexcept { return std::min(budget / 512, max_step / 2); }

// How far the arena may be over its share before that counts as usage.
std::size_t tolerance_for(std::size_t budget) noexcept { return budget / 40; }

// For what no counter sees: threads' stacks, free lists, retired tables, and the gaps in malloc's heap.
std::size_t reserve_for(std::size_t budget) noexcept { return std::min(budget / 128, 512_KiB); }

Failure too_little(std::size_t budget, std::size_t needed) noexcept {
  return fail(Errc::low_memory,
              "max_memory cannot be lowered to {B}: {B} cannot be evicted; remove entries from regions without "
              "eviction, or release held values",
              budget, needed);
}

}  // namespace

Failure cannot_lock(std::size_t size, int error) noexcept {
  rlimit limit{};
  getrlimit(RLIMIT_MEMLOCK, &limit);
  return Failure(guarded([&]() -> Result<> {
                   return fail_with_text(
                       Errc::system_error,
                       "lock_memory cannot lock " + format_bytes(size) + ": " + std::generic_category().message(error) +
                           "; RLIMIT_MEMLOCK is " +
                           (limit.rlim_cur == RLIM_INFINITY ? "unlimited" : format_bytes(limit.rlim_cur)) +
                           "; raise it (ulimit -l) or grant CAP_IPC_LOCK");
                 }).error());
}

std::size_t Divider::arena_size_for(std::size_t budget) noexcept {
  return round_down(budget - reserve_for(budget), smallest_arena);
}

// Half, since eviction leaves fewer bytes free under a budget, and retired entries must not take them all.
std::size_t Divider::scale_for(std::size_t budget, std::size_t arena_size) noexcept {
  return std::min(budget / 2, arena_size != 0 ? arena_size : budget);
}

std::size_t Divider::heap_bytes() const noexcept {
  return static_cast<std::size_t>(std::max<std::int64_t>(store_.charged(Resource::heap), 0)) + events_.bytes;
}

std::size_t Divider::arena_share(std::size_t budget, std::size_t heap) const noexcept {
  const std::size_t most = chosen_size_ != 0 ? chosen_size_.load() : store_.arena().slabs().reservation();
  if (budget == 0) return most;
  const std::size_t whole = arena_size_for(budget);
  return std::min(most, std::max(round_down(whole - std::min(whole, heap), smallest_arena), smallest_arena));
}

void Divider::follow_heap_if_moved() noexcept HEADROOM_UNCHECKED_LOCKING {
  const std::int64_t moved =
      store_.roughly_charged(Resource::heap) + static_cast<std::int64_t>(events_.bytes) - gauge_at_division_;
  const auto step = static_cast<std::int64_t>(step_for(budget()));
  if (std::abs(moved) < step / 2) return;
  // A writer waits for another's resize only if the heap would otherwise outrun it.
  if (!mutex_.try_lock()) {
    if (moved < 2 * step) return;
    mutex_.lock();
  }
  divide_locked(0);
  mutex_.unlock();
}

bool Divider::divide(std::size_t more) noexcept {
  if (budget() == 0) return false;
  const Lock lock(mutex_);
  return divide_locked(more);
}

bool Divider::divide_locked(std::size_t more) noexcept {
  gauge_at_division_ = store_.roughly_charged(Resource::heap) + static_cast<std::int64_t>(events_.bytes);
  const std::size_t budget = this->budget();
  const std::size_t step = step_for(budget);
  const std::size_t heap = heap_bytes() + more;
  const std::size_t size = store_.arena().capacity();
  if (budget == 0 || size == 0) return false;

  const std::size_t wanted = arena_share(budget, heap + step);
  if (wanted >= size + std::max(step / 2, smallest_arena)) return store_.arena().grow(wanted) == 0;
  // An arena that nothing has used costs nothing.
  const std::size_t allowed = arena_share(budget, heap);
  if (size <= allowed || store_.arena().slabs().resident_bytes() == 0) {
    count_pinned_pages(allowed);
    return false;
  }
  const std::size_t smaller = std::max(wanted, round_down(size - std::min(size, max_step + more), smallest_arena));
  if (more != 0 || store_.arena().slabs().resident_bytes() > allowed + tolerance_for(budget)) shrinking_ = Throttle();
  const bool is_falling_behind =
      more == 0 && store_.arena().slabs().resident_bytes() > allowed + tolerance_for(budget) / 2;
  const bool may_wait = is_falling_behind && !has_waited_in_vain_ && store_.off_heap_bytes() <= smaller;
  if (may_wait) shrinking_ = Throttle();
  bool is_stuck = false;
  shrinking_.run([&]() HEADROOM_UNCHECKED_LOCKING {
    if (shrink(smaller, may_wait)) return 0;
    // Held values may be in the way at the arena's end. Pages elsewhere do as well, for as long as nothing needs them.
    const std::size_t resident = store_.arena().slabs().resident_bytes();
    if (resident > allowed) reclaimer_.release_pages(std::min(resident - allowed, max_step + more));
    is_stuck = true;
    return 2;
  });
  if (is_stuck || has_pinned_pages_) count_pinned_pages(allowed);
  return false;
}

// What is in the way is often only the work of a thread that was preempted: victims that it has not retired yet, or an
// entry that it has not linked. Counting those pages as pinned would evict much for nothing.
bool Divider::shrink(std::size_t size, bool may_wait) noexcept {
  const auto give_up_at = std::chrono::steady_clock::now() + longest_wait_to_shrink;
  while (!reclaimer_.shrink_arena_a_little(size)) {
    if (!may_wait) return false;
    has_waited_in_vain_ = std::chrono::steady_clock::now() > give_up_at;
    if (has_waited_in_vain_) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  has_waited_in_vain_ = false;
  return true;
}

// Free bytes that can be neither cut off nor released take memory too, so the heap must stop growing.
void Divider::count_pinned_pages(std::size_t allowed) noexcept {
  const std::size_t resident = store_.arena().slabs().resident_bytes();
  const std::size_t tolerance = tolerance_for(budget());
  const bool has_pinned = resident > allowed + (has_pinned_pages_ ? 0 : tolerance);
  if (!std::exchange(has_pinned_pages_, has_pinned) && !has_pinned) return;
  const std::size_t counted = store_.off_heap_bytes() + 2 * tolerance;
  resources_.set_unreleased(Resource::memory, has_pinned ? resident - std::min(resident, counted) : 0);
}

// How many free bytes an arena needs depends on its entries' sizes, and shows in the time that writers spend gathering
// them.
void Divider::adjust_margin() noexcept {
  const auto now = std::chrono::steady_clock::now();
  if (now < margin_adjusted_at_ + margin_interval) return;
  const std::chrono::nanoseconds total = store_.defragmenter().time_spent();
  const double share = std::chrono::duration<double>(total - std::exchange(defragmenting_time_, total)) /
                       (now - std::exchange(margin_adjusted_at_, now));
  const std::size_t steps = margin_steps_;
  if (share > high_defragmenting_share && limits_arena()) margin_steps_ = std::min(steps + 2, max_margin_steps);
  if (share < high_defragmenting_share / 2 && steps != 0) margin_steps_ = steps - 1;
  if (margin_steps_ != steps) apply_margin();
}

void Divider::apply_margin() noexcept {
  // In a tiny cache, the growth of one table would otherwise cross the gap between the thresholds.
  const std::size_t least = table_growth - std::min(table_growth, budget() / 64);
  resources_.set_eviction_margin(Resource::memory, least + margin_steps_ * (budget() / margin_step_divisor));
}

bool Divider::tend() noexcept {
  const std::size_t budget = this->budget();
  if (budget == 0) return false;
  adjust_margin();
  const std::size_t heap = heap_bytes();
  heap_peak_ = std::max(heap_peak_, heap);
  // The arena may grow into what the heap has freed, so malloc must not keep it.
  if (heap_peak_ - heap > budget / 128 && store_.arena().slabs().resident_bytes() != 0) {
    trimming_.run([&] {
      store_.reclaim();
      trim_allocator();
      heap_peak_ = heap;
      return 4;
    });
  }
  const std::size_t before = store_.arena().capacity();
  divide();
  return store_.arena().capacity() < before;
}

Result<> Divider::resize(std::size_t size) noexcept {
  const Slabs& slabs = store_.arena().slabs();
  if (size < slabs.size()) return reclaimer_.shrink_arena(size);
  const int error = size > slabs.size() ? store_.arena().grow(size) : 0;
  if (error == 0) return {};
  if (slabs.is_locked()) return cannot_lock(size, error);
  return fail(Errc::system_error, "the arena cannot grow to {B}; check RLIMIT_DATA and vm.overcommit_memory", size);
}

Result<> Divider::set_chosen_size(std::size_t size) noexcept {
  const Lock lock(mutex_);
  const std::size_t old_size = chosen_size_.exchange(size);
  Result<> resized = resize(arena_share(budget(), heap_bytes()));
  if (!resized) chosen_size_ = old_size;
  publish(budget());
  return resized;
}

Result<> Divider::set_budget(std::size_t bytes) noexcept {
  const bool is_tighter = bytes != 0 && (budget() == 0 || bytes < budget());
  if (is_tighter) {
    const Percentages percentages = resources_.percentages(Resource::memory);
    const std::size_t most = Threshold::at(percentages.effective_critical(), bytes, true).leave;
    if (const std::size_t kept = reclaimer_.kept_bytes(Resource::memory); kept > most) return too_little(bytes, kept);
    // Writers now evict for the new budget, but only the old one refuses them.
    resources_.plan_maximum(Resource::memory, bytes);
    const double eviction = percentages.effective_eviction();
    reclaimer_.evict_memory_down_to(eviction != 0 ? Threshold::at(eviction, bytes, true).leave : most, most);
    if (const std::size_t used = resources_.stats(Resource::memory).used_memory; used > bytes) {
      publish(budget());
      return too_little(bytes, used);
    }
  }
  const Lock lock(mutex_);
  const std::size_t share = arena_share(bytes, heap_bytes());
  const bool shrinks = share < store_.arena().capacity();
  Result<> resized = shrinks && !is_tighter ? Result<>() : resize(share);
  if (!resized && shrinks) {
    // Values are held at the arena's end. It is enough that the pages around them go.
    reclaimer_.release_all_pages();
    const std::size_t needed = store_.arena().slabs().resident_bytes() + heap_bytes();
    resized = needed <= bytes + 2 * Pages::huge_page_size ? Result<>() : too_little(bytes, needed);
  }
  publish(resized ? bytes : budget());
  if (is_tighter) trim_allocator();
  return resized;
}

void Divider::publish(std::size_t budget) noexcept {
  const std::size_t arena = arena_share(chosen_size_ != 0 ? 0 : budget, 0);
  maxima_.set_max_memory(budget);
  maxima_.set_arena_size(arena);
  maxima_.apply_to(resources_);
  if (budget != 0) store_.set_scale(scale_for(budget, arena));
  scale_queues(budget);
  apply_margin();
  resources_.plan_maximum(Resource::off_heap, 0);
  resources_.plan_maximum(Resource::memory, 0);
  resources_.poll();
}

void Divider::scale_queues(std::size_t budget) noexcept {
  events_.max_backlog =
      std::min(budget != 0 ? budget / queue_divisor : EventMemory::usual_max_backlog, EventMemory::usual_max_backlog);
}

}  // namespace headroom::detail
