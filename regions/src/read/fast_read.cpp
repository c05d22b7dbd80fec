#include "regions/src/read/fast_read.hpp"

#include "base/src/flatten.hpp"

namespace headroom::detail {
namespace {

Pinned counted_miss(EntryMap& map, std::size_t thread_slot) noexcept {
  if (!map.misses_are_final()) return {};
  map.counters().increment_in(thread_slot, Counter::misses);
  return Pinned::miss();
}

/// Searches the whole table, and reads the clock if it must. This thread's hazard pointers must be available.
[[gnu::noinline]] HEADROOM_FLATTEN Pinned pin_by_full_search(EntryMap& map, std::string_view key, HazardPair*& hazards,
                                                             Hash hash) noexcept {
  const std::size_t slot = ThreadSlot::claimed();
  HazardGuard guard(slot);
  const auto [entry, raced] = map.index().find(hash, key, guard);
  if (entry == nullptr) return raced ? Pinned() : counted_miss(map, slot);
  if (!entry->is_plain([&](TimePoint deadline) { return !map.deadlines().clock().has_passed(deadline); })) return {};
  map.counters().increment_in(slot, Counter::hits);
  map.note_use(*entry);
  hazards = guard.hand_over();
  return Pinned::of(entry->value());
}

}  // namespace

[[gnu::noinline]] HEADROOM_FLATTEN Pinned pin_hashed(EntryMap& map, std::string_view key, HazardPair*& hazards,
                                                     Hash hash) noexcept {
  const std::size_t slot = ThreadSlot::claimed();
  if (!HazardGuard::available(slot) || map.is_sampled(hash)) [[unlikely]] {
    return {};
  }
  const TimePoint alive_after = map.has_timed_entries() ? map.deadlines().clock().cached_bound() : never;
  HazardGuard guard(slot);
  const auto [entry, is_unknown] = map.index().find_at_first_try(hash, key, guard);
  if (entry != nullptr && entry->is_plain([&](TimePoint deadline) { return deadline > alive_after; })) [[likely]] {
    map.counters().increment_in(slot, Counter::hits);
    map.note_use(*entry);
    hazards = guard.hand_over();
    return Pinned::of(entry->value_of(key));
  }
  if (entry == nullptr && !is_unknown) return counted_miss(map, slot);
  guard.hand_over();  // The next function's guard clears the pointers.
  return pin_by_full_search(map, key, hazards, hash);
}

[[gnu::noinline]] Pinned pin_unhashed(EntryMap& map, std::string_view key, HazardPair*& hazards) noexcept {
  const Hash hash = map.index().hash(key);
  if (key.size() < Entry::long_key) return pin_hashed(map, key, hazards, hash);
  return HazardGuard::available(ThreadSlot::claimed()) && !map.is_sampled(hash)
             ? pin_by_full_search(map, key, hazards, hash)
             : Pinned();
}

}  // namespace headroom::detail
