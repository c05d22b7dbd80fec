#include "regions/src/entry_mover.hpp"

#include "regions/src/region_core.hpp"

namespace headroom::detail {

void EntryMover::evacuate(Chunk& chunk, Chunk* destination) noexcept {
  // A retired entry's chunk could be given to a new entry at any moment. A reference prevents that.
  Value held = store_.hold_if_unshared(chunk);
  Entry* entry = EntryStore::entry_of(held);
  if (entry == nullptr) {
    if (destination != nullptr) store_.arena().free(*destination);
    return;
  }
  if (destination != nullptr ? move(*entry, *destination) : park(*entry)) {
    held = Value();
    store_.retire_moved(*entry);
  }
}

bool EntryMover::move(Entry& entry, Chunk& to) noexcept {
  Entry& moved = copy(entry, to);
  if (repoint(entry, moved)) return true;
  store_.discard(moved);
  return false;
}

bool EntryMover::park(Entry& entry) noexcept {
  if (parked_bytes_ + entry.size() > max_parked_bytes) return false;
  try {
    parked_.emplace_back();
  } catch (const std::bad_alloc&) {
    return false;
  }
  if (Chunk* on_heap = EntryStore::allocate_on_heap(entry.size())) {
    Entry& parked = copy(entry, *on_heap);
    parked_.back() = store_.hold(parked);
    if (repoint(entry, parked)) {
      parked_bytes_ += entry.size();
      return true;
    }
    parked_.back() = Value();
    store_.discard(parked);
  }
  parked_.pop_back();
  return false;
}

void EntryMover::restore(FunctionRef<Chunk*(std::size_t size)> allocate) noexcept {
  for (Value& held : parked_) {
    Entry& parked = *EntryStore::entry_of(held);
    Chunk* home = allocate(parked.size());
    if (home == nullptr) home = store_.arena().allocate(parked.size());
    if (home != nullptr && move(parked, *home)) {
      held = Value();
      store_.retire_moved(parked);
      continue;
    }
    // It was removed meanwhile, or a reader kept its old chunk from being freed. It ends its days on the heap.
    store_.charge(Resource::heap, EntryStore::footprint(parked));
    store_.charge(Resource::off_heap, -EntryStore::footprint(Resource::off_heap, parked.size()));
  }
  parked_.clear();
  parked_bytes_ = 0;
}

Entry& EntryMover::copy(const Entry& entry, Chunk& to) noexcept {
  return Entry::create(to, entry.region(), entry.key(), entry.value(), entry.traits());
}

bool EntryMover::repoint(Entry& entry, Entry& copy) noexcept {
  if (!last_region_ || last_region_->id() != entry.region()) last_region_ = regions_.find(entry.region());
  return last_region_ && last_region_->repoint(entry, copy);
}

}  // namespace headroom::detail
