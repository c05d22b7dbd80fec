#include "regions/src/staged.hpp"

#include <utility>

#include "base/src/scratch.hpp"

namespace headroom::detail {

/// The segments of the steps, each locked once.
class Staged::Segments {
 public:
  Segments(Index& index, std::span<Step> steps) : steps_(steps), places_(steps.size()) {
    for (std::size_t i = 0; i < steps.size(); ++i) {
      const Position position = index.position(steps[i].hash);
      const bool is_locked = i != 0 && position < places_[i - 1].segment->end();
      places_[i].segment = is_locked ? places_[i - 1].segment : &places_[i].lock.emplace(index, position);
    }
  }

  /// Calls `visit(step, segment, slot)` for each step.
  template <typename F>
  void for_each(F visit) noexcept {
    for (std::size_t i = 0; i < steps_.size(); ++i) {
      Index::Locked& segment = *places_[i].segment;
      visit(steps_[i], segment, segment->find(steps_[i].hash, steps_[i].key));
    }
  }

  /// Gives every table room for its new keys. False if a segment has split, and all must be locked afresh.
  Result<bool> grow() noexcept {
    std::uint32_t more = 0;
    for (std::size_t i = 0; i < steps_.size(); ++i) {
      Index::Locked& segment = *places_[i].segment;
      if (steps_[i].fresh != nullptr && segment->find(steps_[i].hash, steps_[i].key) == no_slot) ++more;
      if (i + 1 < steps_.size() && places_[i + 1].segment == &segment) continue;
      if (more != 0 && !segment->has_room_for(more)) {
        if (Result<bool> in_place = segment.grow(more); !in_place || !*in_place) return in_place;
      }
      more = 0;
    }
    return true;
  }

 private:
  struct Place {
    std::optional<Index::Locked> lock;
    Index::Locked* segment = nullptr;
  };

  std::span<Step> steps_;
  Scratch<Place> places_;
};

Staged::~Staged() {
  region_.limit_.reserve(0, reserved_.value_or(0));
  std::size_t freed = 0;
  for (Step& step : steps_) {
    if (Entry* unlinked = std::exchange(step.fresh, nullptr)) region_.discard(*unlinked);
    if (Entry* replaced = std::exchange(step.replaced, nullptr)) freed += region_.store_.retire(*replaced);
  }
  region_.note_traffic(freed);
}

Result<> Staged::make_entries(Origin origin, FunctionRef<Traits(const Step&)> traits_of) noexcept {
  for (Step& step : steps_) {
    if (step.action != Step::Action::put) continue;
    const Result<Entry*> entry = region_.make_entry(step.key, step.value, traits_of(step), origin);
    if (!entry) return Failure(entry.error());
    step.fresh = *entry;
  }
  return {};
}

bool Staged::make_room() noexcept {
  SizeLimit& limit = region_.limit_;
  if (!limit.applies()) return true;
  if (!reserved_) {
    std::size_t added = 0;
    std::size_t removed = 0;
    for (const Step& step : steps_) {
      added += limit.weight(step.fresh);
      if (step.action != Step::Action::none) removed += limit.weight(EntryStore::entry_of(region_.hold(step.key)));
    }
    limit.reserve(reserved_.emplace(added - std::min(added, removed)), 0);
  }
  // A batch's caller holds the entries of its keys, to spare them. Behind a Backing, their claims do that too.
  const auto evict = [&] {
    if (steps_.size() == 1) return region_.evict_for_limit({.key = &steps_[0].key});
    return region_.evict_for_limit({.held = true}) || (region_.backing_ && region_.evict_for_limit({}));
  };
  for (std::size_t evicted = 0; *reserved_ != 0 && limit.exceeded(); ++evicted) {
    if (evicted >= steps_.size() && limit.is_being_lowered()) break;
    if (!evict()) return !limit.exceeded();
  }
  return true;
}

Result<> Staged::link(const Linking& linking) noexcept {
  const bool is_batch = steps_.size() > 1;
  std::optional<Lock<Mutex>> one_at_a_time;
  if (is_batch) one_at_a_time.emplace(region_.commit_mutex_);
  std::optional<Segments> segments;
  Result<> ready =
      guarded([&] { return lock(segments); }).and_then([&] { return check_and_reserve(*segments, linking); });
  if (!ready) return ready;
  if (is_batch) ++region_.commits_;
  apply(*segments, linking);
  if (is_batch) ++region_.commits_;
  return {};
}

Result<> Staged::lock(std::optional<Segments>& segments) {
  for (;;) {
    segments.emplace(region_.index_, steps_);
    if (region_.is_closed()) return region_.missing();
    segments->for_each(
        [&](const Step& step, Index::Locked& segment, Slot) { region_.find_live(segment, step.hash, step.key); });
    const Result<bool> in_place = segments->grow();
    if (!in_place || *in_place) return in_place.map([](bool) {});
  }
}

Result<> Staged::check_and_reserve(Segments& segments, const Linking& linking) noexcept {
  SizeLimit& limit = region_.limit_;
  Result<> holds;
  std::size_t added = 0;
  std::size_t removed = 0;
  segments.for_each([&](const Step& step, const Index::Locked& segment, Slot slot) {
    if (holds && linking.check_preconditions) holds = step.precondition.check(segment.at(slot));
    added += limit.weight(step.fresh);
    removed += step.action != Step::Action::none ? limit.weight(segment.at(slot)) : 0;
  });
  if (holds) limit.reserve(added, removed + std::exchange(reserved_, 0).value_or(0));
  return holds;
}

void Staged::apply(Segments& segments, const Linking& linking) noexcept {
  segments.for_each([&](Step& step, Index::Locked& segment, Slot slot) {
    if (step.action == Step::Action::none) return;
    step.replaced = segment.at(slot);
    if (Entry* marked = step.fresh != nullptr ? step.fresh : step.replaced) marked->mark_committing();
    if (step.fresh != nullptr) region_.link_entry(segment, step.hash, slot, *step.fresh, linking.origin);
  });
  segments.for_each([&](Step& step, Index::Locked& segment, Slot slot) {
    if (step.fresh != nullptr) std::exchange(step.fresh, nullptr)->mark_committed();
    if (step.action != Step::Action::remove || (slot == no_slot && !linking.absent_removes)) return;
    if (slot != no_slot) {
      segment->erase(step.hash, slot);
      region_.counters_.add(RegionCore::Counter::removes);
      region_.count_bytes(*step.replaced, -1);
    }
    region_.announce(step.key, region_.index_.position(step.hash), Cause::remove);
  });
}

}  // namespace headroom::detail
