#include "regions/src/eviction/entry_mover.hpp"

#include <utility>

namespace headroom::detail {

void EntryMover::evacuate(Chunk& chunk, Chunk* destination) noexcept {
  // A retired entry's chunk could be given to a new entry at any moment. A reference prevents that.
  Value held = store_.hold_if_unshared(chunk);
  Entry* entry = entry_of(held);
  if (entry == nullptr) {
    if (destination != nullptr) store_.arena().free(*destination);
    return;
  }
  if (destination != nullptr ? move(*entry, *destination) : stash(*entry)) {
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

bool EntryMover::stash(Entry& entry) noexcept {
  if (stashed_bytes_ + entry.size() > max_stashed_bytes) return false;
  if (!std::exchange(has_begun_stash_, true)) store_.stashes().begin();
  try {
    stashed_.emplace_back();
  } catch (const std::bad_alloc&) {
    return false;
  }
  if (Chunk* on_heap = EntryStore::allocate_on_heap(entry.size())) {
    Entry& stashed = copy(entry, *on_heap);
    stashed_.back() = store_.hold(stashed);
    if (repoint(entry, stashed)) {
      stashed_bytes_ += entry.size();
      return true;
    }
    stashed_.back() = Value();
    store_.discard(stashed);
  }
  stashed_.pop_back();
  return false;
}

void EntryMover::restore(FunctionRef<Chunk*(std::size_t size)> allocate) noexcept {
  for (Value& held : stashed_) {
    Entry& stashed = *entry_of(held);
    Chunk* home = allocate(stashed.size());
    if (home == nullptr) home = store_.arena().allocate(stashed.size());
    if (home != nullptr && move(stashed, *home)) {
      held = Value();
      store_.retire_moved(stashed);
      continue;
    }
    // It was removed meanwhile, or a reader kept its old chunk from being freed. It stays on the heap.
    store_.charge(Resource::heap, EntryStore::footprint(stashed));
    store_.charge(Resource::off_heap, -EntryStore::footprint(Resource::off_heap, stashed.size()));
  }
  stashed_.clear();
  stashed_bytes_ = 0;
  if (std::exchange(has_begun_stash_, false)) store_.stashes().end();
}

Entry& EntryMover::copy(const Entry& entry, Chunk& to) noexcept {
  return Entry::create(to, entry.region(), entry.key(), entry.value(), entry.traits());
}

bool EntryMover::repoint(Entry& entry, Entry& copy) noexcept {
  if (!last_region_ || last_region_->map().id() != entry.region()) last_region_ = regions_.with_id(entry.region());
  return last_region_ && last_region_->map().repoint(entry, copy);
}

}  // namespace headroom::detail
