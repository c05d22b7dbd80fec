#include "regions/src/entry/retired_entries.hpp"

#include <algorithm>
#include <array>

#include "base/src/flatten.hpp"
#include "regions/src/entry/hazards.hpp"

namespace headroom::detail {
namespace {

// Two batches wait for a fence, and about as many entries as a third are ready for reuse meanwhile.
constexpr std::uint32_t batches_per_ring = 3;
constexpr std::uint32_t batch_length = 2688;
static_assert(batches_per_ring * batch_length <= RetiredRing::capacity);
// Even if every thread is reading a retired entry, a fence leaves some to free.
static_assert(RetiredRing::capacity > 2 * ThreadSlot::capacity);

constexpr std::size_t disposed_at_once = 64;

}  // namespace

RetiredEntries::RetiredEntries(Owner& owner, std::size_t budget)
    : owner_(owner), budget_(budget), rings_(processors_.size() * sizeof(RetiredRing)) {
  auto* ring = reinterpret_cast<RetiredRing*>(rings_.data());
  for (ProcessorRing& own : processors_) {
    const Lock lock(own.lock);
    own.ring = ring++;
    own.budget = budget / processors_.size();
  }
}

void RetiredEntries::set_budget(std::size_t bytes) noexcept {
  budget_ = bytes;
  for (ProcessorRing& own : processors_) {
    const Lock lock(own.lock);
    own.budget = bytes / processors_.size();
  }
}

void RetiredEntries::add(std::span<const Item> items, unsigned processor) noexcept {
  ProcessorRing& own = processors_.of(processor);
  const Lock lock(own.lock);
  RetiredRing& ring = *own.ring;
  const auto is_too_long = [&] { return ring.length() + items.size() > RetiredRing::capacity; };
  while (is_too_long()) {
    if (!dispose_oldest(own, is_too_long)) end_batch(own);
  }
  for (const Item& item : items) ring.push(item);
  own.is_in_use.store(true, std::memory_order_relaxed);

  if (ring.open_length() >= batch_length || ring.open_weight() >= own.budget / batches_per_ring) [[unlikely]] {
    end_batch(own);
  }
  const auto is_too_heavy = [&, budget = own.budget] { return ring.weight() > budget; };
  while (is_too_heavy() && dispose_oldest(own, is_too_heavy)) {
  }
}

[[gnu::noinline]] void RetiredEntries::end_batch(ProcessorRing& own) noexcept {
  // A ring's budget is what the others leave unused, and at least an equal part of the whole.
  std::size_t others = 0;
  for (const ProcessorRing& other : processors_)
    others += &other != &own ? other.weight.load(std::memory_order_relaxed) : 0;
  const std::size_t budget = budget_.load(std::memory_order_relaxed);
  own.budget = std::max(budget - std::min(budget, others), budget / processors_.size());
  own.weight.store(std::min(own.ring->weight(), own.budget), std::memory_order_relaxed);
  own.has_filled_batch = true;

  catch_up(own);
  const bool must_fence = own.ring->has_closed() || own.ring->unsafe_weight() > own.budget / 2;
  close(own);
  if (!must_fence) return;
  Hazards::fence();
  catch_up(own);
}

void RetiredEntries::close(ProcessorRing& own) noexcept {
  own.ring->close();
  own.closed_at = Hazards::fences_begun();
}

[[gnu::noinline]] void RetiredEntries::catch_up(ProcessorRing& own) noexcept {
  if (!own.ring->has_closed() || !Hazards::has_fenced_since(own.closed_at)) return;
  const HazardSet in_use(&HazardPair::entry);
  own.ring->mark_closed_safe(!in_use.empty(), [&](const Entry* entry) { return in_use.contains(entry); });
}

// Freeing a chunk reads its header and the next chunk's. Both are cold by now, so they are fetched for several at once.
template <typename F>
[[gnu::noinline]] HEADROOM_FLATTEN bool RetiredEntries::dispose_oldest(ProcessorRing& own, F wanted) noexcept {
  RetiredRing& ring = *own.ring;
  if (!ring.has_safe()) return false;
  std::array<Item, disposed_at_once> items;  // NOLINT(*-member-init): only the first `count` are read.
  std::size_t count = 0;
  while (count < items.size() && ring.has_safe() && wanted()) {
    const Item item = ring.pop();
    if (item.entry == nullptr) continue;
    if (item.in_use) {
      ring.push(item);
      continue;
    }
    const Chunk* chunk = &item.entry->chunk();
    prefetch_to_write(chunk);
    prefetch_to_write(chunk, item.size);
    items[count++] = item;
  }
  for (const Item& item : std::span(items.data(), count)) owner_.dispose(item);
  return true;
}

// The lock is let go between slices, so that the processor's writers get their turn.
[[gnu::noinline]] bool RetiredEntries::dispose_safe(ProcessorRing& own) noexcept {
  std::size_t slices = 0;
  for (; slices < RetiredRing::capacity / disposed_at_once; ++slices) {
    const Lock lock(own.lock);
    if (dispose_oldest(own, [] { return true; })) continue;
    own.weight.store(own.ring->weight(), std::memory_order_relaxed);
    own.is_in_use.store(own.ring->length() != 0, std::memory_order_relaxed);
    break;
  }
  return slices != 0;
}

void RetiredEntries::reclaim(Rings which) noexcept {
  const auto is_wanted = [&](const ProcessorRing& own) {
    return own.is_in_use.load(std::memory_order_relaxed) && (which == Rings::all || !own.has_filled_batch);
  };
  bool needs_fence = false;
  for (ProcessorRing& own : processors_) {
    if (!is_wanted(own)) continue;
    dispose_safe(own);  // First, since it reopens the entries that were in use at the last fence.
    const Lock lock(own.lock);
    close(own);
    needs_fence = needs_fence || own.ring->length() != 0;
  }
  if (needs_fence) Hazards::fence();
  for (ProcessorRing& own : processors_) {
    if (needs_fence && is_wanted(own)) {
      {
        const Lock lock(own.lock);
        // Another thread may have added to the closed entries after that fence began.
        if (own.ring->has_closed() && !Hazards::has_fenced_since(own.closed_at)) Hazards::fence();
        catch_up(own);
      }
      dispose_safe(own);
    }
    if (which == Rings::slow) own.has_filled_batch = false;
  }
}

}  // namespace headroom::detail
