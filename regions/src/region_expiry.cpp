// Expiry. Reads pass over an entry that is due; it is removed by the next write to its key, or by the Expirer.
#include <array>

#include "regions/src/backing.hpp"
#include "regions/src/cache_core.hpp"
#include "regions/src/region_core.hpp"

namespace headroom::detail {

Traits RegionCore::timed_traits_for(PutOptions options) const noexcept {
  return {
      .watched = watched_,
      .expires_at = clock_.after(options.lifetime.count() != 0 ? options.lifetime : entry_times_.time_to_live().after),
      .idle_until = clock_.after(entry_times_.idle_time().after)};
}

Result<> RegionCore::set_entry_times(Expiry time_to_live, Expiry idle_time) noexcept {
  if (is_closed()) return missing();
  return cache_->expirer.start().map([&] { entry_times_.set(time_to_live, idle_time); });
}

std::optional<ExpiryAction> RegionCore::action_for(const Entry& entry) const noexcept {
  return action_due(clock_.now(), entry.expires_at(), entry_times_.time_to_live(), entry.idle_until(),
                    entry_times_.idle_time());
}

Entry* RegionCore::expire_entry(Index::Locked& segment, Hash hash, Slot slot) noexcept {
  const std::optional<ExpiryAction> action = expiry_due(*segment.at(slot));
  if (!action) return nullptr;
  if (*action == ExpiryAction::invalidate) return strip_entry(segment, hash, slot, Cause::expire);
  return &unlink_entry(segment, hash, slot, Cause::expire);
}

std::optional<std::size_t> RegionCore::expire(Value held, Resource resource) noexcept {
  if (backing_) return backing_->try_expire(std::move(held), resource);
  const std::string_view key = EntryStore::entry_of(held)->key();
  const Hash hash = index_.hash(key);
  Entry* expired = nullptr;
  {
    Index::Locked segment(index_, index_.position(hash));
    if (const Slot slot = segment->find(hash, key); slot != no_slot) expired = expire_entry(segment, hash, slot);
  }
  held = Value();
  return expired != nullptr ? retire(*expired, resource) : 0;
}

std::optional<std::size_t> RegionCore::expire_some(Position& position, TimePoint& earliest,
                                                   Resource resource) noexcept {
  const TimePoint now = clock_.now();
  while (position < index_.end()) {
    const Segment& segment = index_.segment_at(position);
    // In this order, so that a split in between cannot hide its upper half.
    const TimePoint bound = segment.timers.earliest();
    const Position next = segment.end();
    if (bound <= now) {
      std::array<Value, 64> due;
      std::size_t count = 0;
      Index::Locked(index_, position).sweep(now, [&](Entry& entry) {
        due[count++] = store_.hold(entry);
        return count < due.size();
      });
      std::optional<std::size_t> freed;
      for (Value& held : std::span(due.data(), count)) {
        if (const std::optional<std::size_t> bytes = expire(std::move(held), resource))
          freed = freed.value_or(0) + *bytes;
      }
      if (freed) return freed;
    }
    // A segment that has just split is looked up again.
    earliest = std::min(earliest, bound <= now ? segment.timers.earliest() : bound);
    position = std::max(position, std::min(next, segment.end()));
  }
  return std::nullopt;
}

bool RegionCore::has_expired_for_good() noexcept {
  if (is_ready()) note_access(Access::look);
  return expired_for_good_;
}

void RegionCore::renew(Access access) noexcept {
  if (StrategyHost::is_calling()) return;
  lifetime_.note(access, [&](ExpiryAction action) {
    if (action == ExpiryAction::invalidate) {
      invalidate_all();
    } else if (!closed_.exchange(true)) {
      sweep_away(Courier::dispatcher);
      expired_for_good_ = true;
    }
  });
}

// Goes slot by slot, since it must work with no memory for a list of the entries.
void RegionCore::invalidate_all() noexcept {
  if (backing_) backing_->make_loads_stale();
  for (Position position = 0; position < index_.end();) {
    const void* table = nullptr;
    for (std::uint32_t slot = 0;; ++slot) {
      Value held;
      {
        const Index::Locked segment(index_, position);
        if (std::exchange(table, segment->table.block()) != segment->table.block()) slot = 0;
        if (slot >= segment->table.slots()) {
          position = segment.end();
          break;
        }
        Entry* entry = segment.at(static_cast<Slot>(slot));
        if (entry == nullptr || entry->is_invalid()) continue;
        held = store_.hold(*entry);
      }
      const std::string_view key = EntryStore::entry_of(held)->key();
      if (Entry* old = backing_ ? backing_->invalidate_now(key) : drop(key, Cause::expire, true)) store_.retire(*old);
    }
  }
}

}  // namespace headroom::detail
