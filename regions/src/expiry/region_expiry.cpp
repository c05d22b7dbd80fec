#include "regions/src/expiry/region_expiry.hpp"

#include <array>

#include "base/src/threads/wait_graph.hpp"

namespace headroom::detail {

void RegionExpiry::start_timers() noexcept {
  if (lifetime_.applies()) expirer_.note_region_lifetime();
  note_access(Access::write);
  has_started_ = true;
}

std::size_t RegionExpiry::expire_some(Position position, Resource resource) noexcept {
  Index& index = map_.index();
  if (position >= index.end()) return 0;  // The position belongs to an earlier region that had the same id.
  if (remover_ != nullptr) return expire_through_remover(position, resource);
  std::array<Entry*, EntryStore::max_run> expired{};
  std::size_t count = 0;
  const TimePoint now = map_.deadlines().clock().now();
  {
    Index::Locked segment(index, position);
    std::size_t met = 0;
    segment.sweep(now, [&](Slot slot) {
      if (Entry* old = map_.expire(segment, index.hash(segment.at(slot)->key()), slot)) expired[count++] = old;
      return ++met < expired.size();
    });
  }
  return count != 0 ? map_.store().retire({expired.data(), count}, resource) : 0;
}

// The remover locks each key, which it cannot do under the segment's lock.
std::size_t RegionExpiry::expire_through_remover(Position position, Resource resource) noexcept {
  std::array<Value, 64> due;
  std::size_t count = 0;
  const TimePoint now = map_.deadlines().clock().now();
  {
    Index::Locked segment(map_.index(), position);
    segment.sweep(now, [&](Slot slot) {
      due[count++] = map_.store().hold(*segment.at(slot));
      return count < due.size();
    });
  }
  std::optional<std::size_t> freed;
  for (Value& held : std::span(due.data(), count)) {
    if (const auto bytes = remover_->try_expire(std::move(held), resource)) freed = freed.value_or(0) + *bytes;
  }
  if (count != 0 && !freed) Index::Locked(map_.index(), position).defer_expiry();
  return freed.value_or(0);
}

[[gnu::noinline]] void RegionExpiry::check_lifetime(Access access) noexcept {
  if (InStrategy::is_active()) return;
  lifetime_.note(access, [&](ExpiryAction action) {
    if (action == ExpiryAction::invalidate) {
      // First, or a row that was read before the expiry could be stored in the new generation.
      if (remover_ != nullptr) remover_->make_loads_stale();
      map_.deadlines().expire_all(action);
      ++sweeps_wanted_;
    } else if (map_.close()) {
      map_.deadlines().expire_all(action);
      needs_clearing_ = true;
      has_expired_for_good_ = true;
    }
  });
}

void RegionExpiry::finish_invalidation() noexcept {
  if (sweeps_done_ == sweeps_wanted_ || InStrategy::is_active()) return;
  const Lock lock(sweeping_);
  if (const std::uint64_t wanted = sweeps_wanted_; wanted != sweeps_done_ && sweep()) sweeps_done_ = wanted;
}

bool RegionExpiry::finish_region_expiry() noexcept {
  finish_invalidation();
  const bool has_expired_for_good = has_expired_for_good_;
  if (needs_clearing_.exchange(false)) map_.clear(Delivery::by_dispatcher);
  return has_expired_for_good;
}

// Goes slot by slot, since it must work without memory for a list of the entries.
bool RegionExpiry::sweep() noexcept {
  bool is_complete = true;
  std::uint64_t table = 0;
  std::uint32_t nth = 0;
  for (Position position = 0; position < map_.index().end() && !map_.is_closed();) {
    Value held;
    {
      Index::Locked segment(map_.index(), position);
      if (std::exchange(table, segment->table.pack()) != segment->table.pack()) nth = 0;
      if (nth >= segment->table.slots()) {
        position = segment.end();
        continue;
      }
      const Slot slot = Table::nth_slot(nth++);
      Entry* entry = segment.at(slot);
      if (entry == nullptr || !map_.deadlines().due(*entry)) continue;
      if (remover_ == nullptr) {
        if (Entry* old = map_.expire(segment, map_.index().hash(entry->key()), slot)) map_.store().retire(*old);
        continue;
      }
      held = map_.store().hold(*entry);
    }
    if (!remover_->try_expire(std::move(held), Resource::process)) is_complete = false;
  }
  return is_complete;
}

}  // namespace headroom::detail
