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

// Entries may be replaced or moved while a walk visits others, so it remembers their hashes and finds each again.
struct EntryMap::Sighting {
  Hash hash;
  const Entry* address;  // Only for prefetching: the entry may be gone.
  int merit;             // The higher, the longer the eviction order would keep it.
  Rank rank;
};

std::vector<EntryMap::Sighting> EntryMap::list_segment(Position& position) {
  std::vector<Sighting> listed;
  for (std::size_t size = 0;; listed.reserve(size + size / 4)) {
    const Index::Locked segment(index_, position);
    size = segment->order.size();
    if (size > listed.capacity()) continue;  // Allocate with no lock held.
    segment->order.for_each_cell(segment->table, [&](Cell cell) {
      const Entry& entry = *cell.entry();
      const bool is_cold = cell.standing() != Standing::hot;
      const int merit = entry.is_overflowed() ? -1 : 2 * entry.uses() + (is_cold ? 0 : 1);
      listed.push_back({index_.hash(entry.key()), &entry, merit, {.is_used = merit >= 2, .is_cold = is_cold}});
    });
    position = segment.end();
    return listed;
  }
}

Result<bool> EntryMap::visit_listed(std::vector<Sighting>& listed,
                                    FunctionRef<Result<bool>(Entry&, const Sighting&)> visit) {
  constexpr std::ptrdiff_t lookahead = 6;
  // Equal hashes, which are rare, must be next to each other.
  std::vector<Hash> hashes(listed.size());
  std::ranges::transform(listed, hashes.begin(), &Sighting::hash);
  std::ranges::sort(hashes);
  if (std::ranges::adjacent_find(hashes) != hashes.end()) std::ranges::sort(listed, {}, &Sighting::hash);

  ++walks_;
  const auto end_walk = [](std::atomic<std::size_t>* walks) { --*walks; };
  const std::unique_ptr<std::atomic<std::size_t>, decltype(end_walk)> walking(&walks_);
  for (auto next = listed.begin(); next != listed.end();) {
    if (listed.end() - next > lookahead) Entry::prefetch(next[lookahead].address);
    const auto others =
        std::find_if(next, listed.end(), [&](const Sighting& other) { return other.hash != next->hash; });
    Value held;
    // Only keys with equal hashes go round more than once.
    do {
      held = hold_next(next->hash, held);
      Result<bool> goes_on = entry_of(held) != nullptr ? visit(*entry_of(held), *next) : true;
      if (!goes_on || !*goes_on) return goes_on;
    } while (entry_of(held) != nullptr && others - next > 1);
    next = others;
  }
  return true;
}

// The oldest entries come first, before eviction can take them.
Result<Position> EntryMap::for_each_in_segment(Position position, Visit visit) {
  std::vector<Sighting> listed = list_segment(position);
  return visit_listed(listed, [&](Entry& entry, const Sighting&) { return visit(entry); }).map([&](bool goes_on) {
    return goes_on ? position : index_.end();
  });
}

Result<Position> EntryMap::for_each_by_rank(Position position, FunctionRef<Result<bool>(Entry&, Rank)> visit) {
  std::vector<Sighting> listed = list_segment(position);
  // Of equal merit, the newer comes first. Until the sort, the share only says which that is.
  for (std::size_t i = 0; i < listed.size(); ++i) listed[i].rank.share_ahead = static_cast<double>(i);
  std::ranges::sort(listed, std::greater(),
                    [](const Sighting& seen) { return std::pair(seen.merit, seen.rank.share_ahead); });
  const auto first_unused =
      std::ranges::partition_point(listed, [](const Sighting& seen) { return seen.rank.is_used; });
  for (const std::span alike : {std::span(listed.begin(), first_unused), std::span(first_unused, listed.end())}) {
    for (std::size_t i = 0; i < alike.size(); ++i)
      alike[i].rank.share_ahead = (static_cast<double>(i) + 0.5) / static_cast<double>(alike.size());
  }
  return visit_listed(listed, [&](Entry& entry, const Sighting& seen) { return visit(entry, seen.rank); })
      .map([&](bool goes_on) { return goes_on ? position : index_.end(); });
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
