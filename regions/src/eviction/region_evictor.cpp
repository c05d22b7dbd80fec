#include "regions/src/eviction/region_evictor.hpp"

#include <algorithm>
#include <array>

#include "base/src/flatten.hpp"

namespace headroom::detail {

RegionEvictor::RegionEvictor(EntryMap& map, Expirer& expirer) : map_(map), expirer_(expirer) {
  const auto count = static_cast<std::uint32_t>(map.is_heap_lru() ? map.index().end() >> 32U : 0);
  buckets_.reserve(count);
  for (std::uint32_t number = 0; number < count; ++number) evictables_.push_back(&buckets_.emplace_back(*this, number));
}

bool RegionEvictor::Bucket::eligible(Resource resource) const noexcept {
  EntryMap& map = region_->map_;
  if (!region_->relieves(resource) || map.listeners()->is_backlogged()) return false;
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
  if (region_->map_.listeners()->is_backlogged()) return std::nullopt;
  return region_->evict_run(start_, end(), picker_, {.resource = resource, .bytes = bytes, .exempt = {.held = true}});
}

bool RegionEvictor::relieves(Resource resource) const noexcept {
  if (map_.usual_memory() == Resource::heap) return resource != Resource::off_heap;
  if (resource == Resource::process && !map_.store().arena().slabs().is_locked()) return true;
  const std::size_t off_heap = map_.bytes_counted_in(Resource::off_heap);
  return resource == Resource::off_heap ? off_heap != 0 : map_.bytes_counted_in(Resource::heap) > off_heap;
}

std::size_t RegionEvictor::evict_bytes(Resource resource, std::size_t bytes, const std::string_view* spared,
                                       std::size_t extra) noexcept {
  std::size_t freed = expirer_.expire_bytes(resource, bytes);
  if (!map_.evicts()) return freed;
  // `relieves` sums over all threads, so it is skipped for the region's usual memory, and while evicting works.
  for (bool works = resource == map_.usual_memory(); freed < bytes && (works || relieves(resource));) {
    const std::optional<std::size_t> evicted =
        evict_run({.resource = resource, .bytes = bytes + extra - freed, .exempt = {.key = spared, .held = true}});
    if (!evicted) break;
    freed += *evicted;
    works = *evicted != 0;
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
  if (remover_ != nullptr) [[unlikely]] {
    return remover_->evict_one(need.resource, [&] {
      Value nominee;
      picker.take_victims(map_.index(), from, to, [&](Index::Locked& segment, Position, std::uint32_t) {
        Entry* victim = segment.nominate(need.exempt);
        if (victim != nullptr) nominee = map_.store().hold(*victim);
        return victim != nullptr ? 1U : 0U;
      });
      return nominee;
    });
  }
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
    return static_cast<std::uint32_t>(victims.size());
  });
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
