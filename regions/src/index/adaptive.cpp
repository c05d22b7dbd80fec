#include "regions/src/index/adaptive.hpp"

#include <algorithm>
#include <new>
#include <utility>

namespace headroom::detail {
namespace {

constexpr std::uint8_t uses_to_turn_hot = max_uses_in(EvictionOrder::adaptive);
// A returning key turns hot if the hot hand has moved less than this many laps since it left.
constexpr double admission_laps = 0.5;
// A demoted key that returns enlarges the hot clock, if this much more room would have kept it.
constexpr double hot_margin = 0.25;

}  // namespace

Standing Adaptive::admit(Hash hash, const Order& order) noexcept {
  // Until something is evicted, nothing competes for the hot clock.
  if (ghosts() == nullptr) return Standing::hot;
  if (bucket_for(hash) == newest_bucket_) place_newest();
  for (Ghost& ghost : ghosts()[bucket_for(hash)].ghosts) {
    if (ghost.tag != tag_of(hash)) continue;
    ghost.tag = 0;
    if (!learn_from(ghost, order)) break;
    hand_.value += tick_;
    return Standing::hot;
  }
  return Standing::cold;
}

// Moves the boundary by at most one entry, and returns whether the key has earned the hot clock.
bool Adaptive::learn_from(Ghost ghost, const Order& order) noexcept {
  // The extra room, as a share of the segment, that would have made this miss a hit.
  const double lacked = evicted_[ghost.demoted].since(ghost.evicted);
  const bool soon = hand_.since(ghost.hand) * sized_for_ < admission_laps * order.hot.size();
  double step = 0;
  if (ghost.demoted != 0) {
    step = lacked < hot_margin ? -1 : 0;
  } else {
    // A miss that no cold clock could have saved is weaker evidence, in favour of the hot one.
    step = soon && lacked < 1 - cold_share_ ? 1 : -0.5;
  }
  cold_share_ = std::clamp(cold_share_ + step / sized_for_, min_share, 1 - min_share);
  return soon && ghost.demoted == 0;
}

Slot Adaptive::choose_victim(Table table, Order& order, Exemptions& exempt) noexcept {
  const std::uint32_t size = order.evictable();
  if (size == 0) return no_slot;
  // Readers could keep marking entries for ever, so second chances are limited.
  for (std::uint32_t chances = size;;) {
    const bool from_hot = order.cold.size() < cold_share_ * size && !order.hot.empty();
    const Slot slot =
        from_hot ? order.hot.front(table, SlotQueue::Fetch::headers) : order.cold.front(table, SlotQueue::Fetch::keys);
    const Entry& entry = *table.at(slot);

    Standing next = Standing::hot;
    if (const std::uint8_t uses = entry.uses(); uses != 0 && chances != 0) {
      --chances;
      if (table.cell(slot).standing() == Standing::cold && uses < uses_to_turn_hot) next = Standing::cold;
    } else if (from_hot) {
      next = Standing::demoted;
    } else if (!exempt.cover(entry)) {
      return slot;
    } else if (exempt.patience-- == 0) {
      return no_slot;
    }
    if (next == Standing::hot) hand_.value += tick_;
    order.requeue_front(table, slot, next);
  }
}

void Adaptive::remember(Hash hash, Standing standing) noexcept {
  if (ghosts() == nullptr) return;
  place_newest();
  const unsigned demoted = standing == Standing::demoted ? 1 : 0;
  Odometer& evicted = evicted_[demoted];
  evicted.value += tick_;
  newest_ = {.tag = static_cast<std::uint16_t>(tag_of(hash) & 0x7fffU),
             .demoted = static_cast<std::uint16_t>(demoted & 1U),
             .hand = hand_.stamp(),
             .evicted = evicted.stamp()};
  newest_bucket_ = bucket_for(hash);
  prefetch(hash);
}

// Takes a free place, or else an arbitrary one: some ghosts then outlive a loop that is longer than the table.
void Adaptive::place_newest() noexcept {
  if (newest_.tag == 0) return;
  auto& places = ghosts()[newest_bucket_].ghosts;
  Ghost* place = &places[Random(evicted_[newest_.demoted].value)() % places.size()];
  for (Ghost& ghost : places) place = ghost.tag == 0 ? &ghost : place;
  *place = std::exchange(newest_, {});
}

void Adaptive::resize(std::uint32_t entries) noexcept {
  delete[] ghosts();
  const auto count = static_cast<std::uint32_t>(entries * 3 / 2 / Bucket().ghosts.size() + 1);
  ghosts_ = entries != 0 ? new (std::nothrow) Bucket[count]() : nullptr;
  bucket_count_ = ghosts() != nullptr ? count : 0;
  newest_ = {};
  sized_for_ = 0;
  if (ghosts() == nullptr) return;
  sized_for_ = entries;
  tick_ = (1U << 29U) / entries;
}

}  // namespace headroom::detail
