// EntryMap's finding and walking.
#include <algorithm>
#include <vector>

#include "regions/src/map/entry_map.hpp"

namespace headroom::detail {

template <typename F>
auto EntryMap::inspect(std::string_view key, F inspector) noexcept {
  const Hash hash = index_.hash(key);
  if (const std::size_t slot = ThreadSlot::current(); HazardGuard::available(slot)) {
    HazardGuard guard(slot);
    const auto [entry, raced] = index_.find(hash, key, guard);
    if (!raced && (entry == nullptr || !entry->is_committing())) return inspector(entry);
  }
  const Value held = hold_under_lock(hash, key);
  return inspector(entry_of(held));
}

Value EntryMap::hold_under_lock(Hash hash, std::string_view key) noexcept {
  const Index::Locked segment(index_, index_.position(hash));
  const Slot slot = segment->find(hash, key);
  return slot != no_slot ? store_.hold(*segment->table.at(slot)) : Value();
}

Value EntryMap::hold(std::string_view key) noexcept {
  return inspect(key, [&](Entry* entry) { return entry != nullptr ? store_.hold(*entry) : Value(); });
}

Value EntryMap::peek(std::string_view key) noexcept {
  return inspect(key, [&](Entry* entry) {
    return entry != nullptr && deadlines_.is_live(*entry) && !entry->is_overflowed() ? store_.hold(*entry) : Value();
  });
}

bool EntryMap::contains(std::string_view key) noexcept {
  return inspect(
      key, [&](const Entry* entry) { return entry != nullptr && deadlines_.due(*entry) != ExpiryAction::destroy; });
}

[[gnu::noinline]] Result<> EntryMap::precheck(std::string_view key, const Precondition& precondition) noexcept {
  // An expired entry passes for now. The check under the lock sees what it has turned into.
  const Result<> holds = inspect(key, [&](const Entry* entry) {
    return entry != nullptr && deadlines_.due(*entry) ? Result<>() : precondition.check(entry);
  });
  return !holds && is_closed() ? missing() : holds;
}

// Segments split and never join, so a walk by position covers each key once.
Result<> EntryMap::for_each(Visit visit) {
  Result<Position> position = 0;
  while (position && *position < index_.end()) position = for_each_in_segment(*position, visit);
  return position.map([](Position) {});
}

// Entries may be replaced or moved while `visit` runs, so the walk remembers their hashes and finds each again.
Result<Position> EntryMap::for_each_in_segment(Position position, Visit visit) {
  std::vector<Hash> hashes;
  for (std::size_t size = 0;; hashes.reserve(size + size / 4)) {
    const Index::Locked segment(index_, position);
    size = segment->order.size();
    if (size > hashes.capacity()) continue;  // Allocate with no lock held.
    segment->order.for_each(segment->table, [&](const Entry& entry) { hashes.push_back(index_.hash(entry.key())); });
    position = segment.end();
    break;
  }
  // The oldest entries come first, before eviction can take them. Only equal hashes, which are rare, need sorting.
  std::vector<Hash> sorted = hashes;
  std::ranges::sort(sorted);
  if (std::ranges::adjacent_find(sorted) != sorted.end()) hashes = std::move(sorted);

  ++walks_;
  const auto end_walk = [](std::atomic<std::size_t>* walks) { --*walks; };
  const std::unique_ptr<std::atomic<std::size_t>, decltype(end_walk)> walking(&walks_);
  for (auto hash = hashes.begin(); hash != hashes.end();) {
    const auto others = std::ranges::find_if(hash, hashes.end(), [&](Hash other) { return other != *hash; });
    Value held;
    // Only keys with equal hashes go round more than once.
    do {
      held = hold_next(*hash, held);
      const Result<bool> goes_on = entry_of(held) != nullptr ? visit(*entry_of(held)) : true;
      if (!goes_on || !*goes_on) return goes_on.map([&](bool) { return index_.end(); });
    } while (entry_of(held) != nullptr && others - hash > 1);
    hash = others;
  }
  return position;
}

Value EntryMap::hold_next(Hash hash, const Value& previous) noexcept {
  const Index::Locked segment(index_, index_.position(hash));
  Entry* next = nullptr;
  segment->table.probe(hash, [&](const std::atomic<std::uint64_t>&, Slot slot) {
    Entry* entry = segment->table.at(slot);
    if (entry == nullptr || index_.hash(entry->key()) != hash) return false;
    const bool is_later = entry_of(previous) == nullptr || entry->key() > entry_of(previous)->key();
    if (is_later && (next == nullptr || entry->key() < next->key())) next = entry;
    return false;
  });
  return next != nullptr ? store_.hold(*next) : Value();
}

}  // namespace headroom::detail
