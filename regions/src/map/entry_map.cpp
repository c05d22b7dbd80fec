// EntryMap's changes to the index. entry_map_search.cpp has finding and walking.
#include "regions/src/map/entry_map.hpp"

#include <algorithm>
#include <array>
#include <bit>

#include "resource-manager/src/resources.hpp"

namespace headroom::detail {
namespace {

std::uint8_t first_max_uses(const RegionOptions& options) noexcept {
  const bool starts_untouched =
      options.touch_threshold == 100 || (options.touch_threshold > 0 && options.eviction.limit() != 0);
  return options.eviction.kind() == Eviction::Kind::none || starts_untouched ? 0 : max_uses_in(options.eviction_order);
}

}  // namespace

EntryMap::EntryMap(RegionId id, const RegionOptions& options, bool is_backed, KeyHash hash, EntryStore& store,
                   DeadlineQueue& deadline_queue, const DeadlineClock& clock, std::shared_ptr<Listeners> listeners)
    : store_(store),
      deadlines_(options, clock),
      is_backed_(is_backed),
      misses_are_final_(!is_backed && !deadlines_.watches_reads()),
      max_uses_(first_max_uses(options)),
      usual_memory_(options.off_heap ? Resource::off_heap : Resource::heap),
      order_(options.eviction_order),
      id_(id),
      index_(id, static_cast<std::uint32_t>(std::max<std::size_t>(options.buckets, 1)), options.eviction_order, hash,
             store, deadline_queue),
      limit_(options.eviction),
      eviction_(options.eviction),

      touch_threshold_(options.touch_threshold),
      listeners_(std::move(listeners)),
      estimator_(options.estimate_hit_ratios ? std::make_unique<HitRatioEstimator>(options, counters_, sampled_below_,
                                                                                   clock, hash, store, deadline_queue)
                                             : nullptr) {}

bool EntryMap::relieves(Resource resource) const noexcept {
  if (usual_memory_ == Resource::heap) return resource != Resource::off_heap;
  if (resource == Resource::memory || (resource == Resource::process && !store_.arena().slabs().is_locked()))
    return true;
  const std::size_t off_heap = bytes_counted_in(Resource::off_heap);
  return resource == Resource::off_heap ? off_heap != 0 : bytes_counted_in(Resource::heap) > off_heap;
}

// Each miss of this thread explains one of its next new keys.
Demand EntryMap::guess_demand() noexcept {
  constexpr std::int64_t most_unexplained = 1024;
  const std::int64_t unexplained = counters_.own(Counter::misses) - counters_.own(Counter::explained_misses);
  if (unexplained <= 0) return Demand::ahead;
  counters_.add(Counter::explained_misses, std::max<std::int64_t>(unexplained - most_unexplained, 1));
  return Demand::after_miss;
}

bool EntryMap::has_small_entries() const noexcept {
  const std::size_t bytes = counters_.total(Counter::heap_bytes) + counters_.total(Counter::off_heap_bytes);
  return bytes < 2 * Listeners::event_overhead() * counters_.entries();
}

void EntryMap::tighten_index() noexcept {
  for (Position position = 0; position < index_.end();) {
    Index::Locked segment(index_, position);
    segment.tighten();
    position = segment.end();
  }
}

std::size_t EntryMap::bytes_counted_in(Resource resource) const noexcept {
  if (!counts_both(resource)) return counters_.total(bytes_in(resource));
  const std::size_t off_heap = resource == Resource::process && store_.arena().slabs().is_locked()
                                   ? 0
                                   : counters_.total(Counter::off_heap_bytes);
  return off_heap + counters_.total(Counter::heap_bytes) + index_.bytes();
}

void EntryMap::apply_touch_threshold() noexcept {
  if (touch_threshold_ == 0 || touch_threshold_ == 100 || !limit_.applies()) return;
  const std::uint8_t uses = limit_.percentage() >= touch_threshold_ ? max_uses_in(order_) : 0;
  if (uses != max_uses_.load(std::memory_order_relaxed)) max_uses_.store(uses, std::memory_order_relaxed);
}

Slot EntryMap::find_live(Index::Locked& segment, Hash hash, std::string_view key) noexcept {
  const Slot slot = segment->find(hash, key);
  if (slot == no_slot || is_backed_ ||
      (!deadlines_.watches_reads() && !deadlines_.clock().has_passed(segment.earliest_deadline()))) [[likely]] {
    return slot;
  }
  Entry* expired = expire(segment, hash, slot);
  if (expired == nullptr) return slot;
  store_.retire(*expired);
  return segment->find(hash, key);
}

void EntryMap::link(Index::Locked& segment, Hash hash, Slot slot, Entry& entry, Origin origin, bool is_cold) noexcept {
  const bool is_new = slot == no_slot;
  const bool is_reload = origin == Origin::source && !is_new && !segment.at(slot)->is_invalid();
  if (is_new) {
    counters_.add(Counter::creates);
    count_bytes(entry, +1);
    if (origin == Origin::snapshot) [[unlikely]] {
      segment.insert_as_oldest(hash, entry, is_cold);
    } else {
      segment.insert(hash, entry, is_adaptive(order_) ? guess_demand() : Demand::after_miss);
    }
  } else {
    replace(segment, hash, slot, entry);
    if (origin != Origin::disk) counters_.add(Counter::updates);
    if (origin == Origin::caller) note_use(entry);
  }
  if (entry.is_timed() && !has_timed_entries()) [[unlikely]] {
    has_timed_entries_ = true;
  }
  if (is_sampled(hash)) [[unlikely]] {
    estimator_->note_write(hash, entry);
  }
  if (waiters_.any()) [[unlikely]] {
    waiters_.wake(entry.key());
  }
  if (listeners_->any() && origin != Origin::disk) [[unlikely]] {
    const EntryEvent event{.kind = is_new ? EntryEvent::Kind::create : EntryEvent::Kind::update,
                           .key = entry.key(),
                           .value = entry.value(),
                           .loaded = origin == Origin::source,
                           .reloaded = is_reload};
    listeners_->post(event, store_.hold(entry), index_.position(hash), Delivery::by_caller);
  }
}

Entry& EntryMap::unlink(Index::Locked& segment, Hash hash, Slot slot, Cause cause) noexcept {
  Entry& entry = *segment.at(slot);
  segment->erase(hash, slot);
  if (cause == Cause::remove) {
    counters_.add(Counter::removes);
    if (is_sampled(hash)) estimator_->note_removal(hash);
  } else if (is_closed()) {
    counters_.add(Counter::cleared);
  } else {
    counters_.add(cause == Cause::expire ? Counter::expirations : Counter::evictions);
  }
  count_bytes(entry, -1);
  announce(entry.key(), index_.position(hash), cause == Cause::evict ? cause_of_eviction(entry) : cause);
  return entry;
}

Entry& EntryMap::remove(Index::Locked& segment, Hash hash, Slot slot, Cause cause) noexcept {
  Entry& entry = unlink(segment, hash, slot, cause);
  limit_.release(limit_.weight(&entry));
  return entry;
}

[[gnu::noinline]] Entry* EntryMap::expire(Index::Locked& segment, Hash hash, Slot slot) noexcept {
  const std::optional<ExpiryAction> action = deadlines_.due(*segment.at(slot));
  if (!action) return nullptr;
  if (*action == ExpiryAction::invalidate) return strip(segment, hash, slot, Cause::expire);
  return &remove(segment, hash, slot, Cause::expire);
}

std::span<Entry*> EntryMap::evict(Index::Locked& segment, Position position, std::span<Entry*> victims,
                                  std::size_t bytes, Exemptions exempt) noexcept {
  victims = victims.first(segment.evict(victims, bytes, exempt));
  counters_.add(Counter::evictions, static_cast<std::int64_t>(victims.size()));
  std::int64_t heap_bytes = 0;
  std::int64_t off_heap_bytes = 0;
  std::int64_t timed = 0;
  for (const Entry* victim : victims) {
    (victim->memory() == Resource::heap ? heap_bytes : off_heap_bytes) += static_cast<std::int64_t>(victim->size());
    count_tiny(*victim, -1);
    timed += victim->is_timed() ? 1 : 0;
  }
  if (timed != 0) counters_.add(Counter::timed_entries, -timed);
  // A region with a disk evicts through its Remover instead, so there are no disk counts to keep here.
  if (heap_bytes != 0) counters_.add(Counter::heap_bytes, -heap_bytes);
  if (off_heap_bytes != 0) counters_.add(Counter::off_heap_bytes, -off_heap_bytes);
  if (listeners_->any()) [[unlikely]] {
    for (const Entry* victim : victims) announce(victim->key(), position, cause_of_eviction(*victim));
  }
  return victims;
}

[[gnu::noinline]] Entry* EntryMap::strip(Index::Locked& segment, Hash hash, Slot slot, Cause cause) noexcept {
  Entry& old = *segment.at(slot);
  if (cause != Cause::evict) {
    const bool was_invalid = old.is_invalid();
    old.mark_invalid();  // Before the deadlines go: see `EntryDeadlines::is_live`.
    // A deadline that would destroy the entry is kept, or its key would stay for ever.
    if (deadlines_.time_to_live().action == ExpiryAction::invalidate) old.postpone_expiry(never);
    if (deadlines_.idle_time().action == ExpiryAction::invalidate) old.postpone_idling(never);
    if (was_invalid) return nullptr;
    counters_.add(Counter::invalidates);
    announce(old.key(), index_.position(hash), cause);
  }

  Traits traits = old.traits();
  traits.overflowed = traits.overflowed || cause == Cause::evict;
  traits.on_disk = !traits.invalid;
  const auto size = std::bit_cast<std::array<char, sizeof(std::uint64_t)>>(std::uint64_t{old.value().size()});
  const std::string_view value(size.data(), traits.overflowed ? size.size() : 0);
  Chunk* chunk = EntryStore::allocate_on_heap(Entry::size_for(old.key(), value, traits));
  if (chunk == nullptr) return nullptr;
  Entry& key_only = Entry::create(*chunk, id_, old.key(), value, traits);
  store_.charge(Resource::heap, EntryStore::footprint(key_only));
  limit_.reserve(limit_.weight(&key_only), limit_.weight(&old));
  replace(segment, hash, slot, key_only);
  if (cause == Cause::evict) counters_.add(Counter::overflows);
  return &old;
}

Result<Entry*> EntryMap::drop(std::string_view key, Cause cause, bool keep_key,
                              const Precondition& precondition) noexcept {
  const Hash hash = index_.hash(key);
  Index::Locked segment(index_, index_.position(hash));
  if (is_closed()) return missing();
  const Slot slot = find_live(segment, hash, key);
  if (Result<> holds = precondition.check(segment.at(slot)); !holds) return Failure(holds.error());
  // A larger region might have the key, even if this one does not.
  if (is_sampled(hash) && (cause == Cause::remove || cause == Cause::invalidate)) estimator_->note_removal(hash);
  if (slot != no_slot) return keep_key ? strip(segment, hash, slot, cause) : &remove(segment, hash, slot, cause);
  // A local cache may have a copy of a row that this region does not.
  if (cause == Cause::source_outcome_unknown) announce(key, index_.position(hash), cause);
  return missing();
}

bool EntryMap::repoint(const Entry& entry, Entry& copy) noexcept {
  const Hash hash = index_.hash(entry.key());
  Index::Locked segment(index_, index_.position(hash));
  const Slot slot = segment->find(hash, entry.key());
  if (segment.at(slot) != &entry) return false;
  // These may have changed since the copy was made.
  if (entry.is_invalid()) copy.mark_invalid();
  copy.postpone_expiry(entry.expires_at());
  copy.postpone_idling(entry.idle_until());
  replace(segment, hash, slot, copy);
  return true;
}

void EntryMap::clear(std::optional<Delivery> delivery) noexcept {
  {
    const Lock lock(batches_.mutex);
    if (delivery) listeners_->begin_clear(*delivery);
    for (Position position = 0; position < index_.end();) {
      const Contents taken = [&] {
        Index::Locked segment(index_, position);
        position = segment.end();
        listeners_->note_cleared_up_to(position);
        // Counted under the lock, or writers would evict for room that is already free.
        segment->order.for_each(segment->table, [&](const Entry& entry) {
          counters_.add(Counter::cleared);
          count_bytes(entry, -1);
          limit_.release(limit_.weight(&entry));
        });
        return segment.take_contents();
      }();
      taken.order.for_each(taken.table, [&](Entry& entry) { store_.retire(entry); });
      if (!taken.table.is_shared_empty()) store_.retire(taken.table.to_retire());
    }
    listeners_->end_clear();
  }
  if (estimator_) estimator_->note_clear();
  store_.reclaim();
}

void EntryMap::replace(Index::Locked& segment, Hash hash, Slot slot, Entry& entry) noexcept {
  const Entry& old = *segment.at(slot);
  segment.replace(hash, slot, entry);
  count_bytes(entry, +1);
  count_bytes(old, -1);
}

void EntryMap::announce(std::string_view key, Position position, Cause cause) noexcept {
  if (!listeners_->any()) [[likely]] {
    return;
  }
  if (is_closed() && cause == Cause::expire) return;  // The region has expired, and one `clear` event will say so.
  using Kind = EntryEvent::Kind;
  switch (cause) {
    case Cause::remove: listeners_->post({Kind::remove, key}, {}, position, Delivery::by_caller); break;
    case Cause::invalidate:
    case Cause::source_outcome_unknown:
      listeners_->post({Kind::invalidate, key}, {}, position, Delivery::by_caller);
      break;
    case Cause::evict: listeners_->post({Kind::evict, key}, {}, position, Delivery::by_dispatcher); break;
    case Cause::expire: listeners_->post({Kind::expire, key}, {}, position, Delivery::by_dispatcher); break;
  }
}

void EntryMap::count_tiny(const Entry& entry, std::int64_t sign) noexcept {
  if (!entry.is_tiny_in_arena()) return;
  counters_.add(Counter::tiny_bytes, sign * static_cast<std::int64_t>(entry.size()));
  counters_.add(Counter::tiny_entries, sign);
}

void EntryMap::count_bytes(const Entry& entry, std::int64_t sign) noexcept {
  count_tiny(entry, sign);
  if (entry.is_timed()) counters_.add(Counter::timed_entries, sign);
  counters_.add(bytes_in(entry.memory()), sign * static_cast<std::int64_t>(entry.size()));
  if (!is_backed_) [[likely]] {
    return;
  }
  counters_.add(Counter::disk_bytes, sign * static_cast<std::int64_t>(entry.disk_bytes()));
  if (entry.is_overflowed()) counters_.add(Counter::overflowed_entries, sign);
}

}  // namespace headroom::detail
