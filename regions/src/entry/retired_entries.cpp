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
    : owner_(owner), budget_(budget), rings_(shares_.size() * sizeof(RetiredRing)) {
  rings_.avoid_huge_pages();
  auto* ring = reinterpret_cast<RetiredRing*>(rings_.data());
  for (Share& share : shares_) {
    const Lock lock(share.lock);
    share.ring = ring++;
    share.budget = budget / shares_.size();
  }
}

void RetiredEntries::add(std::span<const Item> items, unsigned processor) noexcept {
  Share& share = shares_.of(processor);
  const Lock lock(share.lock);
  RetiredRing& ring = *share.ring;
  const auto is_too_long = [&] { return ring.length() + items.size() > RetiredRing::capacity; };
  while (is_too_long()) {
    if (!dispose_oldest(share, is_too_long)) end_batch(share);
  }
  for (const Item& item : items) ring.push(item);
  share.is_in_use.store(true, std::memory_order_relaxed);

  if (ring.open_length() >= batch_length || ring.open_weight() >= share.budget / batches_per_ring) [[unlikely]] {
    end_batch(share);
  }
  const auto is_too_heavy = [&, budget = share.budget] { return ring.weight() > budget; };
  while (is_too_heavy() && dispose_oldest(share, is_too_heavy)) {
  }
}

[[gnu::noinline]] void RetiredEntries::end_batch(Share& share) noexcept {
  // A ring may have what the others leave, and never less than an equal part.
  std::size_t others = 0;
  for (const Share& other : shares_) others += &other != &share ? other.weight.load(std::memory_order_relaxed) : 0;
  share.budget = std::max(budget_ - std::min(budget_, others), budget_ / shares_.size());
  share.weight.store(std::min(share.ring->weight(), share.budget), std::memory_order_relaxed);
  share.has_filled_batch = true;

  catch_up(share);
  const bool must_fence = share.ring->has_closed() || share.ring->unsafe_weight() > share.budget / 2;
  close(share);
  if (!must_fence) return;
  Hazards::fence();
  catch_up(share);
}

void RetiredEntries::close(Share& share) noexcept {
  share.ring->close();
  share.closed_at = Hazards::fences_begun();
}

[[gnu::noinline]] void RetiredEntries::catch_up(Share& share) noexcept {
  if (!share.ring->has_closed() || !Hazards::has_fenced_since(share.closed_at)) return;
  const HazardSet in_use(&HazardPair::entry);
  share.ring->mark_closed_safe(!in_use.empty(), [&](const Entry* entry) { return in_use.contains(entry); });
}

// Freeing a chunk reads its header and the next chunk's. Both are cold by now, so they are fetched for several at once.
template <typename F>
[[gnu::noinline]] HEADROOM_FLATTEN bool RetiredEntries::dispose_oldest(Share& share, F wanted) noexcept {
  RetiredRing& ring = *share.ring;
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
[[gnu::noinline]] bool RetiredEntries::dispose_safe(Share& share) noexcept {
  std::size_t slices = 0;
  for (; slices < RetiredRing::capacity / disposed_at_once; ++slices) {
    const Lock lock(share.lock);
    if (dispose_oldest(share, [] { return true; })) continue;
    share.weight.store(share.ring->weight(), std::memory_order_relaxed);
    share.is_in_use.store(share.ring->length() != 0, std::memory_order_relaxed);
    break;
  }
  return slices != 0;
}

void RetiredEntries::reclaim(Rings which) noexcept {
  const auto is_wanted = [&](const Share& share) {
    return share.is_in_use.load(std::memory_order_relaxed) && (which == Rings::all || !share.has_filled_batch);
  };
  bool needs_fence = false;
  for (Share& share : shares_) {
    if (!is_wanted(share)) continue;
    dispose_safe(share);  // First, since it reopens the entries that were in use at the last fence.
    const Lock lock(share.lock);
    close(share);
    needs_fence = needs_fence || share.ring->length() != 0;
  }
  if (needs_fence) Hazards::fence();
  for (Share& share : shares_) {
    if (needs_fence && is_wanted(share)) {
      {
        const Lock lock(share.lock);
        // Another thread may have added to the closed entries after that fence began.
        if (share.ring->has_closed() && !Hazards::has_fenced_since(share.closed_at)) Hazards::fence();
        catch_up(share);
      }
      dispose_safe(share);
    }
    if (which == Rings::slow) share.has_filled_batch = false;
  }
}

}  // namespace headroom::detail
