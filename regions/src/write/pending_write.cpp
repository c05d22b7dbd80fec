#include "regions/src/write/pending_write.hpp"

#include <thread>
#include <utility>
#include <vector>

namespace headroom::detail {
namespace {

[[gnu::noinline]] void keep_deadline(Entry& fresh, const Entry* replaced) noexcept {
  if (fresh.expires_at() == undecided) fresh.set_first_expiry(never);
  if (replaced != nullptr && replaced->has_value() && replaced->expires_at() != never) {
    fresh.set_first_expiry(replaced->expires_at());
  }
}

}  // namespace

PendingWrite::~PendingWrite() {
  path_.map.limit().release(reserved_);
  std::size_t removed_bytes = 0;
  for (Step& step : steps_) {
    if (Entry* unlinked = std::exchange(step.fresh, nullptr)) path_.admission.discard(*unlinked);
    if (Entry* replaced = std::exchange(step.replaced, nullptr)) {
      const std::size_t freed = path_.map.store().retire(*replaced);
      if (has_reserved_room_) removed_bytes += freed;  // A plain put frees about as much as it has just reported.
    }
  }
  if (turn_ != nullptr) turn_->leave(went_to_source_);
  if (removed_bytes != 0) path_.admission.note_freed(removed_bytes);
}

void PendingWrite::wait_if_huge(Origin origin) noexcept {
  std::size_t bytes = 0;
  for (const Step& step : steps_) bytes += step.action == Step::Action::put ? step.value.size() : 0;
  turn_ = path_.admission.turn_for(bytes);
  if (turn_ != nullptr) [[unlikely]] {
    turn_->enter(origin == Origin::caller);
  }
}

void PendingWrite::go_to_source() noexcept {
  if (turn_ != nullptr && !std::exchange(went_to_source_, true)) turn_->go_to_source();
}

bool PendingWrite::reserve_room() noexcept {
  SizeLimit& limit = path_.map.limit();
  if (!std::exchange(has_reserved_room_, true) && limit.applies()) {
    std::size_t added = 0;
    std::size_t removed = 0;
    for (const Step& step : steps_) {
      added += limit.weight(step.fresh);
      if (step.action != Step::Action::none) removed += limit.weight(entry_of(path_.map.hold(step.key)));
    }
    reserved_ = added - std::min(added, removed);
    limit.reserve(reserved_, 0);
  }
  // A batch's caller holds the entries of its keys, so that they are not evicted. In a backed region the keys' locks
  // protect them too, so there other held entries may go.
  const auto evict = [&] {
    if (steps_.size() == 1) return path_.evictor.evict_for_limit({.key = &steps_[0].key});
    return path_.evictor.evict_for_limit({.held = true}) ||
           (path_.map.is_backed() && path_.evictor.evict_for_limit({}));
  };
  for (std::size_t evicted = 0; reserved_ != 0 && limit.exceeded(); ++evicted) {
    if (evicted >= steps_.size() && limit.is_being_lowered()) break;
    if (!evict()) return !limit.exceeded();
  }
  return true;
}

template <typename Steps, typename F>
Result<PendingWrite::Attempt> PendingWrite::prepare(Steps steps, F segment_of) noexcept {
  EntryMap& map = path_.map;
  if (map.is_closed()) return map.missing();
  std::size_t added = 0;
  std::size_t removed = reserved_;
  std::uint32_t new_keys = 0;  // In the present segment.
  bool has_grown = false;
  for (std::size_t i = 0; i < steps.size(); ++i) {
    Step& step = steps[i];
    Index::Locked& segment = segment_of(i);
    step.slot = map.find_live(segment, step.hash, step.key);
    const Entry* old = segment.at(step.slot);
    // A backed write has checked them already, against the source and the disk too.
    const Result<> holds = !map.is_backed() ? step.precondition.check(old) : Result<>();
    if (!holds) return Failure(holds.error());
    added += map.limit().weight(step.fresh);
    if (step.action != Step::Action::none) removed += map.limit().weight(old);
    if (step.fresh != nullptr && old == nullptr) ++new_keys;

    if (i + 1 < steps.size() && &segment_of(i + 1) == &segment) continue;
    if (new_keys != 0 && !segment->has_room_for(new_keys)) [[unlikely]] {
      const Result<bool> grew_in_place = segment.grow(new_keys);
      if (!grew_in_place) return Failure(grew_in_place.error());
      if (!*grew_in_place) return Attempt::must_lock_again;
      has_grown = true;
    }
    new_keys = 0;
  }
  // A table that has grown has new slots.
  for (std::size_t i = 0; has_grown && i < steps.size(); ++i)
    steps[i].slot = segment_of(i)->find(steps[i].hash, steps[i].key);
  return take_share_of_limit(added, removed);
}

PendingWrite::Attempt PendingWrite::take_share_of_limit(std::size_t added, std::size_t removed) noexcept {
  if (has_reserved_room_) {
    path_.map.limit().reserve(added, removed);
  } else if (!path_.map.limit().try_reserve(added, removed)) {
    return Attempt::must_evict;
  }
  reserved_ = 0;
  return Attempt::linked;
}

template <typename Steps, typename F>
void PendingWrite::apply(Steps steps, F segment_of, const LinkOptions& options) noexcept {
  EntryMap& map = path_.map;
  const bool is_batch = steps.size() > 1;
  for (std::size_t i = 0; i < steps.size(); ++i) {
    Step& step = steps[i];
    if (step.action == Step::Action::none) continue;
    step.replaced = segment_of(i).at(step.slot);
    if (Entry* marked = step.fresh != nullptr ? step.fresh : step.replaced; marked && is_batch)
      marked->mark_committing();
    if (step.fresh == nullptr) continue;
    if (step.options.keep_deadline && !map.is_backed()) [[unlikely]] {
      keep_deadline(*step.fresh, step.replaced);
    }
    map.link(segment_of(i), step.hash, step.slot, *step.fresh, options.origin, options.is_cold);
    path_.expiry.note_stored(*step.fresh);
  }
  for (std::size_t i = 0; i < steps.size(); ++i) {
    Step& step = steps[i];
    if (const Entry* linked = std::exchange(step.fresh, nullptr); linked && is_batch) linked->mark_committed();
    if (step.action != Step::Action::remove) continue;
    if (step.slot != no_slot) {
      map.unlink(segment_of(i), step.hash, step.slot, Cause::remove);
    } else if (options.announce_absent_keys) {
      map.announce(step.key, map.index().position(step.hash), Cause::remove);
    }
  }
}

Result<PendingWrite::Attempt> PendingWrite::try_link_one(const LinkOptions& options) noexcept {
  Index& index = path_.map.index();
  Index::Locked segment(index, index.position(steps_[0].hash));
  const auto segment_of = [&](std::size_t) -> Index::Locked& { return segment; };
  Result<Attempt> attempt = prepare(steps_.first<1>(), segment_of);
  if (attempt == Attempt::linked) apply(steps_.first<1>(), segment_of, options);
  return attempt;
}

[[gnu::noinline]] Result<PendingWrite::Attempt> PendingWrite::try_link_batch(const LinkOptions& options) noexcept {
  struct Place {
    std::optional<Index::Locked> lock;  // Only for the first step in each segment.
    Index::Locked* segment = nullptr;
  };
  Index& index = path_.map.index();
  Batches& batches = path_.map.batches();
  return guarded([&] {
    const Lock one_at_a_time(batches.mutex);
    std::vector<Place> places(steps_.size());
    for (std::size_t i = 0; i < places.size(); ++i) {
      const Position position = index.position(steps_[i].hash);
      const bool is_locked = i != 0 && position < places[i - 1].segment->end();
      places[i].segment = is_locked ? places[i - 1].segment : &places[i].lock.emplace(index, position);
    }
    const auto segment_of = [&](std::size_t i) -> Index::Locked& { return *places[i].segment; };
    Result<Attempt> attempt = prepare(steps_, segment_of);
    if (attempt == Attempt::linked) {
      ++batches.sequence;
      apply(steps_, segment_of, options);
      ++batches.sequence;
    }
    return attempt;
  });
}

Result<> PendingWrite::link(const LinkOptions& options) noexcept {
  for (;;) {
    const Result<Attempt> attempt = steps_.size() == 1 ? try_link_one(options) : try_link_batch(options);
    if (!attempt) return Failure(attempt.error());
    if (*attempt == Attempt::linked) [[likely]] {
      if (turn_ != nullptr) std::exchange(turn_, nullptr)->leave(went_to_source_);
      return {};
    }
    if (Result<> evicted = *attempt == Attempt::must_evict ? evict_for_put() : Result<>(); !evicted) return evicted;
  }
}

Result<> PendingWrite::evict_for_put() noexcept {
  const Entry& entry = *steps_[0].fresh;
  const std::string_view key = entry.key();
  // The limit may have been lowered since the write began.
  if (Result<> fits = path_.admission.check_sizes(key, entry.value(), entry.traits()); !fits) return fits;
  std::size_t kept = 0;
  if (path_.evictor.evict_for_limit({.key = &key}, &kept)) {
    reserved_ += kept;
  } else {
    // Other writers hold the room, and have not linked their entries yet.
    path_.map.limit().release(std::exchange(reserved_, 0));
    std::this_thread::yield();
  }
  return {};
}

}  // namespace headroom::detail
