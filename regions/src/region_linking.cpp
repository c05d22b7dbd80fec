// Each change to the index, with its counts and its event. All of it happens under the segment's lock, so counters and
// listeners see the changes of one key in the order that readers do.
#include <array>
#include <bit>

#include "regions/src/backing.hpp"
#include "regions/src/cache_core.hpp"
#include "regions/src/region_core.hpp"

namespace headroom::detail {

Slot RegionCore::find_live(Index::Locked& segment, Hash hash, std::string_view key) noexcept {
  const Slot slot = segment->find(hash, key);
  if (slot == no_slot || backing_ || !clock_.has_passed(segment.earliest_deadline())) [[likely]] {
    return slot;
  }
  Entry* expired = expire_entry(segment, hash, slot);
  if (expired == nullptr) return slot;
  store_.retire(*expired);
  return segment->find(hash, key);
}

void RegionCore::link_entry(Index::Locked& segment, Hash hash, Slot slot, Entry& entry, Origin origin) noexcept {
  const bool is_new = slot == no_slot;
  if (is_new) {
    counters_.add(Counter::creates);
    count_bytes(entry, +1);
    segment.insert(hash, entry);
  } else {
    swap_in(segment, hash, slot, entry);
    if (origin != Origin::disk) counters_.add(Counter::updates);
    if (origin == Origin::caller) entry.touch(max_uses());
  }
  if (entry.is_timed() && !has_deadlines_.load(std::memory_order_relaxed)) [[unlikely]] {
    has_deadlines_ = true;
  }
  if (watched_ && lifetime_.applies() && is_ready()) lifetime_.arm();
  if (waiters_.any()) [[unlikely]] {
    waiters_.wake(entry.key());
  }
  if (listeners_->any() && origin != Origin::disk) [[unlikely]] {
    const EntryEvent event{.kind = is_new ? EntryEvent::Kind::create : EntryEvent::Kind::update,
                           .key = entry.key(),
                           .value = entry.value(),
                           .loaded = origin == Origin::source};
    listeners_->post(event, store_.hold(entry), index_.position(hash), Courier::caller);
  }
}

Entry& RegionCore::unlink_entry(Index::Locked& segment, Hash hash, Slot slot, Cause cause) noexcept {
  Entry& entry = *segment.at(slot);
  segment->erase(hash, slot);
  note_removal(entry, index_.position(hash), cause);
  return entry;
}

[[gnu::noinline]] Entry* RegionCore::strip_entry(Index::Locked& segment, Hash hash, Slot slot, Cause cause) noexcept {
  Entry& old = *segment.at(slot);
  if (cause != Cause::evict) {
    const bool was_invalid = old.is_invalid();
    old.mark_invalid();  // Before the deadlines go: see `is_live`.
    // A deadline that would destroy the entry stays, or its key would stay for ever.
    if (entry_times_.time_to_live().action == ExpiryAction::invalidate) old.postpone_expiry(never);
    if (entry_times_.idle_time().action == ExpiryAction::invalidate) old.postpone_idling(never);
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
  Entry& bare = Entry::create(*chunk, id_, old.key(), value, traits);
  store_.charge(Resource::heap, EntryStore::footprint(bare));
  limit_.reserve(limit_.weight(&bare), limit_.weight(&old));
  swap_in(segment, hash, slot, bare);
  if (cause == Cause::evict) counters_.add(Counter::overflows);
  return &old;
}

Entry* RegionCore::drop(std::string_view key, Cause cause, bool keep_key) noexcept {
  const Hash hash = index_.hash(key);
  Index::Locked segment(index_, index_.position(hash));
  const Slot slot = segment->find(hash, key);
  if (slot != no_slot) {
    return keep_key ? strip_entry(segment, hash, slot, cause) : &unlink_entry(segment, hash, slot, cause);
  }
  // Others may have copies of a row that this region does not.
  if (cause == Cause::doubt) announce(key, index_.position(hash), cause);
  return nullptr;
}

bool RegionCore::repoint(const Entry& entry, Entry& copy) noexcept {
  const Hash hash = index_.hash(entry.key());
  Index::Locked segment(index_, index_.position(hash));
  const Slot slot = segment->find(hash, entry.key());
  if (segment.at(slot) != &entry) return false;
  // These may have changed since the copy was made.
  if (entry.is_invalid()) copy.mark_invalid();
  copy.postpone_expiry(entry.expires_at());
  copy.postpone_idling(entry.idle_until());
  swap_in(segment, hash, slot, copy);
  return true;
}

void RegionCore::swap_in(Index::Locked& segment, Hash hash, Slot slot, Entry& entry) noexcept {
  const Entry& old = *segment.at(slot);
  segment.replace(hash, slot, entry);
  count_bytes(entry, +1);
  count_bytes(old, -1);
}

void RegionCore::note_removal(const Entry& entry, Position position, Cause cause) noexcept {
  if (cause == Cause::remove) {
    counters_.add(Counter::removes);
  } else {
    counters_.add(cause == Cause::expire ? Counter::expirations : Counter::evictions);
  }
  count_bytes(entry, -1);
  limit_.reserve(0, limit_.weight(&entry));
  announce(entry.key(), position, cause);
}

std::size_t RegionCore::note_evictions(std::span<Entry* const> victims, Position position) noexcept {
  counters_.add(Counter::evictions, static_cast<std::int64_t>(victims.size()));
  std::size_t weight = 0;
  PerResource<std::int64_t> bytes;
  for (const Entry* victim : victims) {
    weight += limit_.weight(victim);
    bytes[victim->memory()] += static_cast<std::int64_t>(victim->size());
  }
  // A region whose entries are on a disk does not evict in runs, so there are no other counts to keep.
  for (const Resource memory : {Resource::heap, Resource::off_heap}) {
    if (bytes[memory] != 0) counters_.add(bytes_in(memory), -bytes[memory]);
  }
  if (listeners_->any()) [[unlikely]] {
    for (const Entry* victim : victims) announce(victim->key(), position, Cause::evict);
  }
  return weight;
}

void RegionCore::announce(std::string_view key, Position position, Cause cause) noexcept {
  if (!listeners_->any()) [[likely]] {
    return;
  }
  using enum EntryEvent::Kind;
  switch (cause) {
    case Cause::remove: listeners_->post({remove, key}, {}, position, Courier::caller); break;
    case Cause::invalidate:
    case Cause::doubt: listeners_->post({invalidate, key}, {}, position, Courier::caller); break;
    case Cause::evict: listeners_->post({evict, key}, {}, position, Courier::dispatcher); break;
    case Cause::expire: listeners_->post({expire, key}, {}, position, Courier::dispatcher); break;
  }
}

void RegionCore::count_bytes(const Entry& entry, std::int64_t sign) noexcept {
  counters_.add(bytes_in(entry.memory()), sign * static_cast<std::int64_t>(entry.size()));
  if (!backing_) [[likely]] {
    return;
  }
  counters_.add(Counter::disk_bytes, sign * static_cast<std::int64_t>(entry.disk_bytes()));
  if (entry.is_overflowed()) counters_.add(Counter::overflowed_entries, sign);
}

}  // namespace headroom::detail
