#include "regions/src/eviction/region_evictor.hpp"

#include <algorithm>
#include <array>

#include "base/src/flatten.hpp"

namespace headroom::detail {

namespace {

constexpr std::uint32_t chances_per_turn = 16;
constexpr std::uint32_t sweeps_per_lap = 64;
constexpr std::size_t max_useless_runs = 16;

}  // namespace

RegionEvictor::RegionEvictor(EntryMap& map, Expirer& expirer, Turns& turns)
    : map_(map), expirer_(expirer), turns_(turns) {
  const auto count = static_cast<std::uint32_t>(map.is_heap_lru() ? map.index().end() >> 32U : 0);
  buckets_.reserve(count);
  for (std::uint32_t number = 0; number < count; ++number) evictables_.push_back(&buckets_.emplace_back(*this, number));
}

bool RegionEvictor::Bucket::eligible(Resource resource) const noexcept {
  EntryMap& map = region_->map_;
  if (!map.relieves(resource) || map.removals_must_wait() || region_->passes(resource)) return false;
  if (region_->buckets_.size() == 1) return map.index().occupied_segments() != 0;
  // Taking as much from every bucket would let their sizes drift apart without bound, so small ones skip the round.
  const std::size_t entries = estimate_entries();
  const std::size_t keys = map.counters().entries();
  const std::size_t evictable = keys - std::min(keys, map.counters().total(Counter::overflowed_entries));
  return entries != 0 && entries * region_->buckets_.size() >= evictable * 7 / 8;
}

std::size_t RegionEvictor::Bucket::estimate_entries() const noexcept {
  constexpr std::size_t sampled_segments = 8;
  std::size_t entries = 0;
  std::size_t sampled = 0;
  Position sample_end = end();
  region_->map_.index().for_each_segment(start_, end(), [&](Position position, std::uint32_t size) {
    if (sampled++ >= sampled_segments && entries != 0) {
      sample_end = position;
      return false;
    }
    entries += size;
    return true;
  });
  return entries * (end() - start_) / (sample_end - start_);
}

std::optional<std::size_t> RegionEvictor::Bucket::evict(Resource resource, std::size_t bytes) noexcept {
  if (const std::size_t expired = region_->expirer_.expire_bytes(resource, 1); expired != 0) return expired;
  if (region_->map_.removals_must_wait() || region_->passes(resource)) return std::nullopt;
  const bool is_turn = region_->turns_.apply() && region_->seat_.has_turn(resource);
  return region_->evict_run(start_, end(), picker_,
                            {.resource = resource, .bytes = bytes, .exempt = {.held = true}, .is_turn = is_turn});
}

std::pair<Position, std::uint32_t> RegionEvictor::next_in_sweep() noexcept {
  const Lock lock(sweep_lock_);
  for (std::uint32_t tried = 0; tried < 4 * sweeps_per_lap; ++tried) {
    const Position position = sweep_position_;
    const Segment& segment = map_.index().segment_at(position);
    // Over a lap these add up to the segment's size exactly.
    const std::uint32_t size = segment.size.load(std::memory_order_relaxed);
    const std::uint32_t entries = size * (sweep_ + 1) / sweeps_per_lap - size * sweep_ / sweeps_per_lap;
    sweep_position_ = segment.end() % map_.index().end();
    if (sweep_position_ == 0) sweep_ = (sweep_ + 1) % sweeps_per_lap;
    if (entries != 0) return {position, entries};
  }
  return {};
}

bool RegionEvictor::passes(Resource resource) noexcept {
  return turns_.apply() && !seat_.has_turn(resource) && turns_.next(resource) && !seat_.has_turn(resource);
}

std::size_t RegionEvictor::take_turn(Resource resource, std::size_t bytes, const std::string_view* spared) noexcept {
  std::size_t freed = expirer_.expire_bytes(resource, bytes);
  for (std::size_t evicted = 1; evicted != 0 && freed < bytes && seat_.has_turn(resource); freed += evicted) {
    if (map_.removals_must_wait()) break;
    evicted =
        evict_run(
            {.resource = resource, .bytes = bytes - freed, .exempt = {.key = spared, .held = true}, .is_turn = true})
            .value_or(0);
  }
  return freed;
}

std::size_t RegionEvictor::evict_bytes(Resource resource, std::size_t bytes, const std::string_view* spared,
                                       std::size_t extra) noexcept {
  std::size_t freed = expirer_.expire_bytes(resource, bytes);
  if (!map_.evicts()) return freed;
  // `relieves` sums over all threads, so it is skipped for the region's usual memory, and while evicting works.
  bool works = resource == map_.usual_memory() || resource == Resource::memory;
  for (std::size_t useless_runs = 0; freed < bytes && (works || map_.relieves(resource));) {
    Need need{.resource = resource, .bytes = bytes + extra - freed, .exempt = {.key = spared, .held = true}};
    // Tiny and invalidated entries are on the heap. They go in their turn, but only a few for each call.
    need.exempt.on_heap = resource == Resource::off_heap && useless_runs >= max_useless_runs;
    const std::optional<std::size_t> evicted = evict_run(need);
    if (!evicted) break;
    freed += *evicted;
    works = *evicted != 0;
    if (!works) ++useless_runs;
  }
  return freed;
}

std::optional<std::size_t> RegionEvictor::evict_run(const Need& need) noexcept {
  [[gnu::tls_model("initial-exec")]] static thread_local constinit SegmentPicker picker(0);
  picker.mix_into_seed(ThreadSlot::current());
  return evict_run(0, map_.index().end(), picker, need);
}

[[gnu::noinline]] HEADROOM_FLATTEN std::optional<std::size_t> RegionEvictor::evict_run(Position from, Position to,
                                                                                       SegmentPicker& picker,
                                                                                       const Need& need) noexcept {
  std::uint32_t allowed = need.is_turn ? chances_per_turn : std::numeric_limits<std::uint32_t>::max();
  if (need.is_turn && is_busy_.load(std::memory_order_relaxed)) {
    if (const auto [position, entries] = next_in_sweep(); entries != 0) {
      from = position;
      to = position + 1;
      allowed = entries + 1;
    }
  }
  std::uint32_t chances = allowed;
  Need counted = need;
  counted.exempt.chances = &chances;
  std::size_t victims = 0;
  const Stashes& stashes = map_.store().stashes();
  const Stashes::Mark before = need.is_turn ? stashes.mark() : 0;
  const std::optional<std::size_t> freed = remover_ != nullptr ? remove_one(from, to, picker, counted, victims)
                                                               : unlink_run(from, to, picker, counted, victims);
  // The last chance ends the search, and is not given.
  const std::uint32_t spared = allowed - std::max(chances, 1U);
  if (spared != 0) map_.counters().add(Counter::second_chances, spared);
  if (!need.is_turn) return freed;
  seat_.note_looked_at(need.resource, victims + spared);
  is_busy_.store(!freed, std::memory_order_relaxed);
  if (freed || chances == 0) return freed.value_or(0);
  // Every entry seemed held. If that was the defragmenter's doing, a rest would make other regions evict newer entries.
  if (stashes.any_since(before)) {
    stashes.pause();
  } else {
    turns_.rest(seat_);
  }
  return 0;
}

[[gnu::noinline]] std::optional<std::size_t> RegionEvictor::remove_one(Position from, Position to,
                                                                       SegmentPicker& picker, const Need& need,
                                                                       std::size_t& count) noexcept {
  const std::optional<std::size_t> freed = remover_->evict_one(need.resource, [&] {
    Value nominee;
    picker.take_victims(map_.index(), from, to, [&](Index::Locked& segment, Position, std::uint32_t most) {
      Entry* victim = segment.nominate(need.exempt);
      if (victim == nullptr) return *need.exempt.chances == 0 ? most : 0;
      nominee = map_.store().hold(*victim);
      return 1U;
    });
    return nominee;
  });
  count += freed ? 1U : 0U;
  return freed;
}

std::optional<std::size_t> RegionEvictor::unlink_run(Position from, Position to, SegmentPicker& picker,
                                                     const Need& need, std::size_t& count) noexcept {
  std::array<Entry*, EntryStore::max_run> room;  // NOLINT(*-member-init): only `victims` is read.
  std::span<Entry*> victims;
  picker.take_victims(map_.index(), from, to, [&](Index::Locked& segment, Position position, std::uint32_t most) {
    victims = map_.evict(segment, position, {room.data(), most}, need.bytes, need.exempt);
    std::size_t weight = 0;
    for (const Entry* victim : victims) weight += map_.limit().weight(victim);
    if (need.kept != nullptr) {
      *need.kept += weight;
    } else {
      map_.limit().release(weight);
    }
    // Without chances left, the picker must move on rather than search.
    return *need.exempt.chances != 0 ? static_cast<std::uint32_t>(victims.size()) : most;
  });
  count += victims.size();
  return !victims.empty() ? std::optional(map_.store().retire(victims, need.resource)) : std::nullopt;
}

[[gnu::noinline]] bool RegionEvictor::evict_for_limit(Exemptions exempt, std::size_t* kept) noexcept {
  for (int step = 0; step < Expirer::max_useless_steps; ++step) {
    const std::int64_t expired_here = map_.counters().own(Counter::expirations);
    if (!expirer_.expire_some(Resource::heap)) break;
    if (map_.counters().own(Counter::expirations) != expired_here) return true;
  }
  return evict_run({.resource = Resource::heap, .exempt = exempt, .kept = kept}).has_value();
}

[[gnu::noinline]] void RegionEvictor::keep_to_limit() noexcept {
  while (map_.limit().exceeded() && !map_.limit().is_being_lowered() && evict_for_limit({})) {
  }
  map_.apply_touch_threshold();
}

Result<> RegionEvictor::set_limit(std::size_t limit) noexcept {
  if (map_.is_closed()) return map_.missing();
  if (!map_.limit().applies()) {
    return fail(Errc::invalid_argument,
                "the region's eviction is neither entry_count nor memory_size, so it has no limit");
  }
  if (limit == 0) return fail(Errc::invalid_argument, "the eviction limit must be at least 1");
  map_.limit().set_limit(limit, [&] {
    while (map_.limit().exceeded() && evict_for_limit({})) map_.listeners()->await_room();
  });
  keep_to_limit();
  return {};
}

}  // namespace headroom::detail
