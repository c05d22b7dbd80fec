#include "regions/src/index/adaptive.hpp"

#include <algorithm>
#include <new>
#include <utility>

namespace headroom::detail {
namespace {

constexpr std::uint8_t uses_to_turn_hot = max_uses_in(EvictionOrder::adaptive);
// A returning key turns hot if the hot hand has moved less than this many laps since it left.
constexpr float admission_laps = 0.5;
// A demoted key that returns enlarges the hot clock, if this much more room would have kept it.
constexpr float hot_margin = 0.25;
// Keys that are written ahead of their reads need time to be read. They enlarge the cold clock up to this share.
constexpr float share_for_writes_ahead = 0.25;

// An entry is *small* below this fraction of the usual size. Closer to it, size makes no difference.
constexpr float small = 0.9F;
// A used entry stays unless it is this many times the usual size. Each further use doubles that.
constexpr float largest_used_once = 4;
// The chance that a small entry loses one of its uses in a lap, as a multiple of its relative size.
constexpr float forgetfulness = 0.25;
// The usual size is the mean of about this many new entries.
constexpr float sizes_averaged = 256;

}  // namespace

float Adaptive::size_of(const Entry& entry, Weighing weighing) noexcept {
  return static_cast<float>(weighing == Weighing::by_size ? entry.size()
                                                          : load_bytes<std::uint32_t>(entry.value().data()));
}

float Adaptive::relative_size(const Entry& entry, Weighing weighing) const noexcept {
  return weighing == Weighing::none || usual_size_ == 0 ? 1 : size_of(entry, weighing) / usual_size_;
}

bool Adaptive::happens(float chance) const noexcept {
  return static_cast<float>(Random(hand_.value)() >> 40U) < chance * (1U << 24U);
}

Standing Adaptive::admit(Hash hash, const Order& order, Entry& entry, Demand demand, Weighing weighing) noexcept {
  const float size = relative_size(entry, weighing);
  if (weighing != Weighing::none)
    usual_size_ += (size_of(entry, weighing) - usual_size_) / (usual_size_ != 0 ? sizes_averaged : 1);
  // Until something is evicted, nothing competes for the hot clock. A key that nobody has asked for gets there by one
  // use.
  if (!is_evicting()) return demand == Demand::after_miss ? Standing::hot : Standing::demoted;
  if (demand == Demand::ahead && cold_share_ < share_for_writes_ahead) move_boundary(0.25);
  if (bucket_for(hash) == newest_bucket_) place_newest();
  bool turns_hot = size < small;
  for (Ghost& ghost : ghosts()[bucket_for(hash)].ghosts) {
    if (ghost.tag != tag_of(hash)) continue;
    ghost.tag = 0;
    if (size < small) entry.set_uses(1);
    turns_hot = learn_from(ghost, order, size) || turns_hot;
    break;
  }
  if (!turns_hot) return Standing::cold;
  hand_.value += tick_;
  return Standing::hot;
}

// Moves the boundary by at most one entry, and returns whether the key has earned the hot clock.
bool Adaptive::learn_from(Ghost ghost, const Order& order, float size) noexcept {
  // The extra room, as a share of the segment, that would have made this miss a hit.
  const float lacked = evicted_[ghost.demoted].since(ghost.evicted);
  const bool soon = size * hand_.since(ghost.hand) * static_cast<float>(sized_for_) <
                    admission_laps * static_cast<float>(order.hot.size());
  if (ghost.demoted != 0) {
    move_boundary(lacked < hot_margin ? -1 : 0);
  } else if (soon && lacked < 1 - cold_share_) {
    // The cold clock ignores size, so only entries of about the usual size speak for it.
    const float likeness = std::min(size, 1 / size);
    move_boundary(likeness * likeness * likeness);
  } else {
    move_boundary(-0.5);  // No cold clock could have saved this miss, which is weaker evidence for the hot one.
  }
  return soon && (ghost.demoted == 0 || size * small > 1);
}

void Adaptive::move_boundary(float entries) noexcept {
  cold_share_ = std::clamp(cold_share_ + entries / static_cast<float>(sized_for_), min_share, 1 - min_share);
}

bool Adaptive::deserves_to_stay(std::uint8_t uses, float size, bool is_hot) const noexcept {
  if (uses != 0) return 2 * size < largest_used_once * static_cast<float>(1U << uses);
  return is_hot && size < small && !happens(size / small);
}

void Adaptive::remember_uses(Entry& entry, std::uint8_t uses, float size) const noexcept {
  if (size < small && uses != 0) entry.set_uses(happens(forgetfulness * size) ? uses - 1 : uses);
}

Slot Adaptive::choose_victim(Table table, Order& order, Exemptions& exempt, Weighing weighing) noexcept {
  const std::uint32_t entries = order.evictable();
  if (entries == 0) return no_slot;
  // Readers could keep marking entries for ever, so second chances are limited.
  for (std::uint32_t chances = entries;;) {
    const bool from_hot =
        static_cast<float>(order.cold.size()) < cold_share_ * static_cast<float>(entries) && !order.hot.empty();
    const Slot slot =
        from_hot ? order.hot.front(table, SlotQueue::Fetch::headers) : order.cold.front(table, SlotQueue::Fetch::keys);
    Entry& entry = *table.at(slot);
    const float size = relative_size(entry, weighing);
    const std::uint8_t uses = entry.uses();

    Standing next = Standing::hot;
    if (chances != 0 && deserves_to_stay(uses, size, from_hot)) {
      if (!exempt.take_chance()) return no_slot;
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
    if (next == Standing::hot) remember_uses(entry, uses, size);
  }
}

void Adaptive::remember(Hash hash, Standing standing) noexcept {
  if (!is_evicting()) return;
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
