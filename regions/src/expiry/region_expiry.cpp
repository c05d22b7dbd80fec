#include "regions/src/expiry/region_expiry.hpp"

#include <array>

#include "base/src/threads/wait_graph.hpp"

namespace headroom::detail {

void RegionExpiry::start_timers() noexcept {
  if (lifetime_.applies()) expirer_.note_region_lifetime(lifetime_.shortest());
  note_access(Access::write);
  has_started_ = true;
}

std::size_t RegionExpiry::expire_some(Position position, Resource resource, Urgency urgency) noexcept {
  // The entries wait until the listeners have caught up, unless their memory is needed and is more than their events
  // take.
  const bool is_backlogged = map_.listeners()->is_backlogged() && !map_.is_closed();
  const bool could_go = is_backlogged && !map_.removals_must_wait();
  const bool must_wait = is_backlogged && (!could_go || urgency == Urgency::background);
  if (position == whole_region) {
    if (!must_wait) return step_walk(resource);
    const Lock lock(scheduling_);
    expirer_.queue().defer(walk_node_);
    if (could_go) expirer_.note_deferred_until_needed();
    return 0;
  }
  Index& index = map_.index();
  if (position >= index.end()) return 0;  // The position belongs to an earlier region that had the same id.
  if (must_wait) {
    Index::Locked(index, position).defer_expiry();
    if (could_go) expirer_.note_deferred_until_needed();
    return 0;
  }
  if (remover_ != nullptr && !map_.is_closed()) return expire_through_remover(position, resource);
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
  bool has_expired = false;
  lifetime_.note(access, [&](ExpiryAction action) {
    if (action == ExpiryAction::destroy && !map_.close()) return;
    // First, or a row that was read before the expiry could be stored in the new generation.
    if (remover_ != nullptr) remover_->make_loads_stale();
    map_.deadlines().expire_all(action);
    if (action == ExpiryAction::destroy) must_be_destroyed_ = true;
    request_walk();
    has_expired = true;
  });
  // The disk has no generations, and a value that a reader has seen expire must not come back after a crash.
  while (has_expired && is_persistent_ && is_walk_due_ && !map_.is_closed()) {
    map_.listeners()->await_room();
    step_walk(Resource::process);
  }
}

void RegionExpiry::request_walk() noexcept {
  const Lock lock(scheduling_);
  if (is_closed_) return;
  is_walk_due_ = needs_new_walk_ = true;
  expirer_.queue().schedule(walk_node_, TimePoint::min());
}

void RegionExpiry::close() noexcept {
  const Lock lock(scheduling_);
  is_closed_ = true;
  expirer_.queue().schedule(walk_node_, never);
}

void RegionExpiry::finish_invalidation() noexcept {
  while (is_walk_due_ && !map_.is_closed() && !map_.listeners()->is_backlogged() && !InStrategy::is_active())
    step_walk(Resource::process);
}

std::size_t RegionExpiry::step_walk(Resource resource) noexcept {
  constexpr std::size_t max_slots = 512;
  const Lock lock(walking_);
  std::size_t freed = 0;
  for (std::size_t slots = 0, expired = 0; slots < max_slots && expired < EntryStore::max_run; ++slots) {
    if (cursor_.segment >= map_.index().end()) {
      end_walk();
      break;
    }
    const std::optional<std::size_t> bytes = expire_at_cursor(resource);
    freed += bytes.value_or(0);
    if (bytes) ++expired;
  }
  return freed;
}

std::optional<std::size_t> RegionExpiry::expire_at_cursor(Resource resource) noexcept {
  Value held;
  {
    Index::Locked segment(map_.index(), cursor_.segment);
    if (std::exchange(cursor_.table, segment->table.pack()) != segment->table.pack()) cursor_.nth_slot = 0;
    if (cursor_.nth_slot >= segment->table.slots()) {
      cursor_ = {.segment = segment.end(), .first_skipped = cursor_.first_skipped};
      return std::nullopt;
    }
    const Slot slot = Table::nth_slot(cursor_.nth_slot++);
    Entry* entry = segment.at(slot);
    if (entry == nullptr || !map_.deadlines().due(*entry)) return std::nullopt;
    // Nothing behind a closed region needs to hear of single entries.
    if (remover_ == nullptr || map_.is_closed()) {
      Entry* old = map_.expire(segment, map_.index().hash(entry->key()), slot);
      return old != nullptr ? map_.store().retire(*old, resource) : 0;
    }
    held = map_.store().hold(*entry);
  }
  const std::optional<std::size_t> freed = remover_->try_expire(std::move(held), resource);
  if (!freed) cursor_.first_skipped = std::min(cursor_.first_skipped, cursor_.segment);
  return freed;
}

void RegionExpiry::end_walk() noexcept {
  const Lock lock(scheduling_);
  is_walk_due_ = std::exchange(needs_new_walk_, false);
  cursor_ = {.segment = is_walk_due_ ? 0 : cursor_.first_skipped};
  if (is_walk_due_) return;
  if (cursor_.segment != whole_region) {
    expirer_.queue().defer(walk_node_);
  } else {
    expirer_.queue().schedule(walk_node_, never);
  }
}

}  // namespace headroom::detail
