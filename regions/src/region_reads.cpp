// Reads. The common case takes no lock and writes to no line that another thread uses.
#include <algorithm>
#include <array>

#include "base/src/flatten.hpp"
#include "regions/src/backing.hpp"
#include "regions/src/region_core.hpp"

namespace headroom {
namespace detail {

template <typename F>
[[gnu::always_inline]] inline bool RegionCore::look_up(Hash hash, std::string_view key, F use) {
  if (const std::size_t slot = ThreadSlot::claimed(); HazardGuard::available(slot)) [[likely]] {
    HazardGuard guard(slot);
    const auto [entry, raced] = index_.find(hash, key, guard);
    const bool is_plain =
        entry != nullptr && entry->is_plain([&](TimePoint deadline) { return !clock_.has_passed(deadline); });
    const bool is_settled = is_plain || (!raced && (entry == nullptr || !entry->is_committing()));
    if (is_plain || (is_settled && entry != nullptr && accept_read(*entry))) [[likely]] {
      note_hit(slot, *entry);
      use(*entry);
      return true;
    }
    if (is_settled) {
      counters_.increment_in(slot, Counter::misses);
      return false;
    }
  }
  const Value held = get_under_lock(hash, key);
  Entry* entry = EntryStore::entry_of(held);
  if (entry != nullptr) use(*entry);
  return entry != nullptr;
}

bool RegionCore::accept_read(Entry& entry) noexcept {
  if (!is_live(entry) || entry.is_overflowed()) return false;
  if (entry.idles()) entry.postpone_idling(clock_.after(entry_times_.idle_time().after));
  if (backing_) backing_->note_read(entry.key());
  return true;
}

[[gnu::noinline]] Value RegionCore::get_under_lock(Hash hash, std::string_view key) noexcept {
  Value held = hold_under_lock(hash, key);
  Entry* entry = EntryStore::entry_of(held);
  const bool hit = entry != nullptr && accept_read(*entry);
  counters_.add(hit ? Counter::hits : Counter::misses);
  if (!hit) return {};
  entry->touch(max_uses());
  return held;
}

Value RegionCore::hold_under_lock(Hash hash, std::string_view key) noexcept {
  const Index::Locked segment(index_, index_.position(hash));
  const Slot slot = segment->find(hash, key);
  return slot != no_slot ? store_.hold(*segment->table.at(slot)) : Value();
}

[[gnu::always_inline]] inline void RegionCore::note_hit(std::size_t slot, Entry& entry) noexcept {
  counters_.increment_in(slot, Counter::hits);
  entry.touch(max_uses());
}

// A read is two cache misses, the group and then the entry. The processor overlaps the entry's with the next read's
// group only if the instructions between them fit in its window. So the group is fetched first of all, whatever can be
// done while it comes is done then, and anything but the usual hit or miss is a call at the end.
[[gnu::always_inline]] inline Pinned RegionCore::pin(std::string_view key, HazardPair*& hazards) noexcept {
  if (!index_.key_hash().is_inline(key)) [[unlikely]] {
    return pin_after_hashing(key, hazards);
  }
  const Hash hash = index_.key_hash().inlined(key);
  index_.prefetch_group(hash);
  return pin_at_first_try(key, hazards, hash);
}

[[gnu::noinline]] HEADROOM_FLATTEN Pinned RegionCore::pin_at_first_try(std::string_view key, HazardPair*& hazards,
                                                                       Hash hash) noexcept {
  const std::size_t slot = ThreadSlot::claimed();
  if (!HazardGuard::available(slot)) [[unlikely]] {
    return {};
  }
  const TimePoint alive_after = has_deadlines_.load(std::memory_order_relaxed) ? clock_.cached_bound() : never;
  HazardGuard guard(slot);
  const auto [entry, is_unknown] = index_.find_at_first_try(hash, key, guard);
  if (entry != nullptr && entry->is_plain([&](TimePoint deadline) { return deadline > alive_after; })) [[likely]] {
    note_hit(slot, *entry);
    hazards = guard.hand_over();
    return Pinned::of(entry->value_of(key));
  }
  if (entry == nullptr && !is_unknown) return note_miss(slot);
  guard.hand_over();  // To the guard in the call.
  return pin_anywhere(key, hazards, hash);
}

[[gnu::noinline]] Pinned RegionCore::pin_after_hashing(std::string_view key, HazardPair*& hazards) noexcept {
  const Hash hash = index_.hash(key);
  if (key.size() < Entry::long_key) return pin_at_first_try(key, hazards, hash);
  return HazardGuard::available(ThreadSlot::claimed()) ? pin_anywhere(key, hazards, hash) : Pinned();
}

[[gnu::noinline]] HEADROOM_FLATTEN Pinned RegionCore::pin_anywhere(std::string_view key, HazardPair*& hazards,
                                                                   Hash hash) noexcept {
  const std::size_t slot = ThreadSlot::claimed();
  HazardGuard guard(slot);
  const auto [entry, raced] = index_.find(hash, key, guard);
  if (entry == nullptr) return raced ? Pinned() : note_miss(slot);
  if (!entry->is_plain([&](TimePoint deadline) { return !clock_.has_passed(deadline); })) return {};
  note_hit(slot, *entry);
  hazards = guard.hand_over();
  return Pinned::of(entry->value());
}

[[gnu::always_inline]] inline Pinned RegionCore::note_miss(std::size_t slot) noexcept {
  if (!misses_are_final_) return {};
  counters_.increment_in(slot, Counter::misses);
  return Pinned::miss();
}

Result<> RegionCore::read_anywhere(std::string_view key, FunctionRef<void(std::string_view)> visitor) noexcept {
  note_access(Access::read);
  return guarded([&]() -> Result<> {
    if (look_up(index_.hash(key), key, [&](const Entry& entry) { visitor(entry.value()); })) return {};
    if (!backing_) return missing();
    const Result<Value> fetched = fetch(key);
    return fetched.map([&](const Value& value) { visitor(value.view()); });
  });
}

[[gnu::always_inline]] inline Result<Value> RegionCore::get(std::string_view key) noexcept {
  HazardPair* hazards = nullptr;
  const Pinned pinned = pin(key, hazards);
  if (pinned.data == nullptr) [[unlikely]] {
    return pinned.is_miss() ? missing() : get_anywhere(key, {});
  }
  Value value = store_.hold(HazardGuard::announced<Entry>(*hazards), {pinned.data, pinned.size});
  hazards->clear();
  return value;
}

[[gnu::noinline]] Result<Value> RegionCore::get_anywhere(std::string_view key, SearchOptions options) noexcept {
  note_access(Access::read);
  Value value;
  if (look_up(index_.hash(key), key, [&](Entry& entry) { value = store_.hold(entry); })) return value;
  if (!backing_ || options.memory_only) return missing();
  return fetch(key);
}

Result<Value> RegionCore::fetch(std::string_view key) noexcept {
  Result<Value> fetched = backing_->fetch(key);
  keep_to_limit();
  listeners_->settle();
  return fetched;
}

template <typename F>
auto RegionCore::inspect(std::string_view key, F inspector) noexcept {
  const Hash hash = index_.hash(key);
  if (const std::size_t slot = ThreadSlot::current(); HazardGuard::available(slot)) {
    HazardGuard guard(slot);
    const auto [entry, raced] = index_.find(hash, key, guard);
    if (!raced && (entry == nullptr || !entry->is_committing())) return inspector(entry);
  }
  const Value held = hold_under_lock(hash, key);
  return inspector(EntryStore::entry_of(held));
}

Value RegionCore::hold(std::string_view key) noexcept {
  return inspect(key, [&](Entry* entry) { return entry != nullptr ? store_.hold(*entry) : Value(); });
}

Value RegionCore::peek(std::string_view key) noexcept {
  return inspect(key, [&](Entry* entry) {
    return entry != nullptr && is_live(*entry) && !entry->is_overflowed() ? store_.hold(*entry) : Value();
  });
}

Result<Value> RegionCore::current_value(std::string_view key) noexcept {
  if (Value value = peek(key); EntryStore::entry_of(value) != nullptr) return value;
  if (!backing_) return missing();
  return fetch(key);
}

[[gnu::noinline]] Result<> RegionCore::precheck(std::string_view key, const Precondition& precondition) noexcept {
  // What an expired entry turns into is left to the check under the lock.
  return inspect(key, [&](const Entry* entry) {
    return entry != nullptr && expiry_due(*entry) ? Result<>() : precondition.check(entry);
  });
}

bool RegionCore::contains(std::string_view key) noexcept {
  note_access(Access::look);
  return inspect(key,
                 [&](const Entry* entry) { return entry != nullptr && expiry_due(*entry) != ExpiryAction::destroy; });
}

// Each key costs two cache misses, its group and its entry. Fetching a batch of each at once overlaps them.
Result<std::vector<std::optional<Value>>> RegionCore::get_all(std::span<const std::string_view> keys,
                                                              SearchOptions options) {
  note_access(Access::read);
  std::vector<std::optional<Value>> values(keys.size());
  const std::uint64_t commits = commits_.load(std::memory_order_acquire);
  std::array<Hash, 32> hashes{};
  for (std::size_t first = 0; first < keys.size(); first += hashes.size()) {
    const std::size_t count = std::min(hashes.size(), keys.size() - first);
    for (std::size_t i = 0; i < count; ++i) index_.prefetch_group(hashes[i] = index_.hash(keys[first + i]));
    if (const std::size_t slot = ThreadSlot::current(); HazardGuard::available(slot)) {
      HazardGuard guard(slot);
      for (std::size_t i = 0; i < count; ++i) index_.prefetch_entry(hashes[i], guard);
    }
    for (std::size_t i = 0; i < count; ++i) {
      look_up(hashes[i], keys[first + i], [&](Entry& entry) { values[first + i].emplace(store_.hold(entry)); });
    }
  }
  const bool looks_behind = backing_ && !options.memory_only;
  Result<> fetched = looks_behind ? backing_->fetch_missing(keys, values) : Result<>();
  if (fetched && (commits % 2 != 0 || commits != commits_.load(std::memory_order_acquire))) [[unlikely]] {
    fetched = looks_behind ? backing_->fetch_at_once(keys, values) : peek_at_once(keys, values);
  }
  if (looks_behind) keep_to_limit();
  if (!fetched) return Failure(fetched.error());
  if (is_closed()) return missing();
  return values;
}

Result<> RegionCore::peek_at_once(std::span<const std::string_view> keys, std::span<std::optional<Value>> values) {
  const Lock no_batch(commit_mutex_);
  for (std::size_t i = 0; i < keys.size(); ++i) {
    Value value = peek(keys[i]);
    values[i] = EntryStore::entry_of(value) != nullptr ? std::optional(std::move(value)) : std::nullopt;
  }
  return {};
}

Result<Matches> RegionCore::scan(Region::Filter filter, std::size_t limit, SearchOptions options) {
  note_access(Access::read);
  if (is_closed()) return missing();
  Matches matches;
  Result<> scanned = admit_read(false);
  const auto consider = [&](Entry& entry) -> Result<bool> {
    const bool is_on_disk = entry.is_overflowed();
    if (!is_live(entry) || (is_on_disk && options.memory_only)) return true;
    Result<Value> candidate = is_on_disk ? backing_->look_at(entry.key()) : Result<Value>(store_.hold(entry));
    if (!candidate && candidate.error().code() != Errc::not_found) return Failure(candidate.error());
    if (candidate && filter(entry.key(), candidate->view())) matches.emplace_back(entry.key(), std::move(*candidate));
    if (matches.size() == limit) return false;
    return admit_read(false).map([] { return true; });
  };
  if (scanned && limit != 0) scanned = for_each_entry(consider);
  if (scanned && backing_ && !options.memory_only && matches.size() < limit) {
    scanned = backing_->scan_source(filter, limit, matches);
    keep_to_limit();
  }
  if (is_closed()) return missing();
  return scanned.map([&] { return std::move(matches); });
}

Position RegionCore::hold_segment(Position position, std::vector<Value>& held) {
  for (std::size_t size = 0;; held.reserve(size + size / 4)) {
    const Index::Locked segment(index_, position);
    size = segment->order.size();
    if (size > held.capacity()) continue;  // Allocate with no lock held.
    segment->order.for_each(segment->table, [&](Entry& entry) { held.push_back(store_.hold(entry)); });
    return segment.end();
  }
}

// Whole segments at a time: a part of one would cost as much.
Result<Position> RegionCore::walk_keys(Position from, std::size_t count, FunctionRef<void(std::string_view)> visit) {
  note_access(Access::look);
  std::vector<Value> held;
  for (std::size_t met = 0; from < index_.end() && met < count; held.clear()) {
    from = hold_segment(from, held);
    met += held.size();
    for (const Value& value : held) {
      if (const Entry& entry = *EntryStore::entry_of(value); is_live(entry)) visit(entry.key());
    }
  }
  if (is_closed()) return missing();
  return from < index_.end() ? from : 0;
}

// Segments only ever split, so a walk by position meets each key once.
Result<> RegionCore::for_each_entry(FunctionRef<Result<bool>(Entry&)> visit) {
  ++walks_;
  const auto end_walk = [](std::atomic<std::size_t>* walks) { --*walks; };
  const std::unique_ptr<std::atomic<std::size_t>, decltype(end_walk)> walking(&walks_);
  std::vector<Value> values;
  for (Position position = 0; position < index_.end(); values.clear()) {
    position = hold_segment(position, values);
    for (const Value& value : values) {
      const Result<bool> wants_more = visit(*EntryStore::entry_of(value));
      if (!wants_more || !*wants_more) return wants_more.map([](bool) {});
    }
  }
  return {};
}

}  // namespace detail

// These are here rather than in region.cpp, so that the whole read is one function.
HEADROOM_FLATTEN detail::Pinned Region::pin(std::string_view key, detail::HazardPair*& hazards) const noexcept {
  return core_->pin(key, hazards);
}

HEADROOM_FLATTEN Result<> Region::missing() const noexcept { return core_->missing(); }

Result<> Region::read_anywhere(std::string_view key,
                               detail::FunctionRef<void(std::string_view)> visitor) const noexcept {
  return core_->read_anywhere(key, visitor);
}

HEADROOM_FLATTEN Result<Value> Region::get(std::string_view key) const noexcept { return core_->get(key); }

}  // namespace headroom
