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

[[gnu::noinline]] Entry* RegionCore::expire_entry(Index::Locked& segment, Hash hash, Slot slot) noexcept {
  const std::optional<ExpiryAction> action = expiry_due(*segment.at(slot));
  if (!action) return nullptr;
  if (*action == ExpiryAction::invalidate) return strip_entry(segment, hash, slot, Cause::expire);
  return &unlink_entry(segment, hash, slot, Cause::expire);
}

std::size_t RegionCore::expire_some(Position position, Resource resource) noexcept {
  if (position >= index_.end()) return 0;  // The place was another region's, which had this number before.
  if (backing_) return expire_behind_backing(position, resource);
  std::array<Entry*, EntryStore::max_run> expired{};
  std::size_t count = 0;
  const TimePoint now = clock_.now();
  {
    Index::Locked segment(index_, position);
    std::size_t met = 0;
    segment.sweep(now, [&](Slot slot) {
      if (Entry* old = expire_entry(segment, index_.hash(segment.at(slot)->key()), slot)) expired[count++] = old;
      return ++met < expired.size();
    });
  }
  return count != 0 ? store_.retire({expired.data(), count}, resource) : 0;
}

// Each key must be claimed first, with no lock held.
std::size_t RegionCore::expire_behind_backing(Position position, Resource resource) noexcept {
  std::array<Value, 64> due;
  std::size_t count = 0;
  const TimePoint now = clock_.now();
  {
    Index::Locked segment(index_, position);
    segment.sweep(now, [&](Slot slot) {
      due[count++] = store_.hold(*segment.at(slot));
      return count < due.size();
    });
  }
  std::optional<std::size_t> freed;
  for (Value& held : std::span(due.data(), count)) {
    if (const auto bytes = backing_->try_expire(std::move(held), resource)) freed = freed.value_or(0) + *bytes;
  }
  if (count != 0 && !freed) Index::Locked(index_, position).defer_expiry();
  return freed.value_or(0);
}

bool RegionCore::has_expired_for_good() noexcept {
  if (is_ready()) note_access(Access::look);
  return expired_for_good_;
}

[[gnu::noinline]] void RegionCore::renew(Access access) noexcept {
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
        Entry* entry = segment.at(Table::nth_slot(slot));
        if (entry == nullptr || entry->is_invalid()) continue;
        held = store_.hold(*entry);
      }
      const std::string_view key = EntryStore::entry_of(held)->key();
      if (Entry* old = backing_ ? backing_->invalidate_now(key) : drop(key, Cause::expire, true)) store_.retire(*old);
    }
  }
}

}  // namespace headroom::detail
