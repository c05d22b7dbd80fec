// Eviction, by writers and by the pool: which region, then which segment. The segment's Order picks the entry.
#include <algorithm>
#include <array>

#include "base/src/flatten.hpp"
#include "regions/src/backing.hpp"
#include "regions/src/cache_core.hpp"
#include "regions/src/region_core.hpp"

namespace headroom::detail {
namespace {

// When several regions give way, each gives this much at a time.
constexpr std::size_t bytes_per_turn = std::size_t{64} << 10U;
// How many steps of expiry a writer takes that do nothing for it, before it evicts a live entry.
constexpr int max_fruitless_expiries = 4;
// A bucket's size is estimated from this many of its segments.
constexpr std::size_t sampled_segments = 8;

}  // namespace

void RegionCore::make_buckets() {
  const auto count = static_cast<std::uint32_t>(index_.end() >> 32U);
  buckets_.reserve(count);
  for (std::uint32_t number = 0; number < count; ++number) evictables_.push_back(&buckets_.emplace_back(*this, number));
}

bool RegionCore::Bucket::eligible(Resource resource) const noexcept {
  if (!region_->relieves(resource)) return false;
  if (region_->buckets_.size() == 1) return region_->index_.occupied_segments() != 0;
  // Taking the same number from every bucket lets their sizes drift apart without bound, so the small ones sit out.
  std::size_t entries = 0;
  std::size_t sampled = 0;
  Position sample_end = end();
  region_->index_.for_each_segment(start_, end(), [&](Position position, std::uint32_t size) {
    if (sampled++ >= sampled_segments && entries != 0) {
      sample_end = position;
      return false;
    }
    entries += size;
    return true;
  });
  entries = entries * (end() - start_) / (sample_end - start_);
  const std::size_t keys = region_->size();
  const std::size_t evictable = keys - std::min(keys, region_->counters_.total(Counter::overflowed_entries));
  return entries != 0 && entries * region_->buckets_.size() >= evictable * 7 / 8;
}

std::optional<std::size_t> RegionCore::Bucket::evict(Resource resource, std::size_t bytes) noexcept {
  if (const std::size_t expired = region_->expire_bytes(resource, 1); expired != 0) return expired;
  return region_->evict_run(start_, end(), hand_, {.resource = resource, .bytes = bytes, .exempt = {.held = true}});
}

std::size_t RegionCore::bytes_counted_in(Resource resource) const noexcept {
  if (resource != Resource::process) return counters_.total(bytes_in(resource));
  const std::size_t off_heap = store_.arena().slabs().is_locked() ? 0 : counters_.total(Counter::off_heap_bytes);
  return off_heap + counters_.total(Counter::heap_bytes) + index_.bytes();
}

bool RegionCore::relieves(Resource resource) const noexcept {
  if (!options_.off_heap) return resource != Resource::off_heap;
  if (resource == Resource::process && !store_.arena().slabs().is_locked()) return true;
  const std::uint64_t off_heap_bytes = counters_.total(Counter::off_heap_bytes);
  return resource == Resource::off_heap ? off_heap_bytes != 0 : counters_.total(Counter::heap_bytes) > off_heap_bytes;
}

std::size_t RegionCore::evictable_off_heap_bytes() noexcept {
  std::size_t bytes = evicts() && !is_heap_lru() ? counters_.total(Counter::off_heap_bytes) : 0;
  cache_->regions.for_each([&](const RegionCore& region) {
    if (region.is_heap_lru()) bytes += region.counters_.total(Counter::off_heap_bytes);
    return true;
  });
  return bytes;
}

[[gnu::noinline]] std::size_t RegionCore::evict_bytes(Resource resource, std::size_t bytes, std::string_view spared,
                                                      std::size_t ahead) noexcept {
  const std::size_t freed = evicts() ? evict_own_bytes(resource, bytes, &spared, ahead) : expire_bytes(resource, bytes);
  return freed >= bytes ? freed : freed + evict_from_heap_lru_regions(cache_->regions, resource, bytes - freed, this);
}

std::size_t RegionCore::expire_bytes(Resource resource, std::size_t bytes) noexcept {
  std::size_t freed = 0;
  for (int fruitless = 0; freed < bytes && fruitless < max_fruitless_expiries;) {
    const std::optional<std::size_t> expired = cache_->expirer.relieve(resource);
    if (!expired) break;
    freed += *expired;
    if (*expired == 0) ++fruitless;
  }
  return freed;
}

[[gnu::noinline]] std::size_t RegionCore::evict_from_heap_lru_regions(Registry& regions, Resource resource,
                                                                      std::size_t bytes,
                                                                      const RegionCore* except) noexcept {
  std::size_t freed = 0;
  for (bool progress = true; progress && freed < bytes;) {
    const std::size_t before = freed;
    regions.for_each([&](RegionCore& region) {
      if (&region != except && region.is_heap_lru()) {
        freed += region.evict_own_bytes(resource, std::min(bytes - freed, bytes_per_turn), nullptr);
      }
      return freed < bytes;
    });
    progress = freed != before;
  }
  return freed;
}

std::size_t RegionCore::evict_own_bytes(Resource resource, std::size_t bytes, const std::string_view* spared,
                                        std::size_t ahead) noexcept {
  // Asking costs a sum over all threads, so the usual case, where the region's own memory is short, evicts first.
  const bool usual = resource == usual_memory();
  std::size_t freed = expire_bytes(resource, bytes);
  for (bool relieved = usual; freed < bytes && (relieved || relieves(resource));) {
    const std::optional<std::size_t> evicted =
        evict_run({.resource = resource, .bytes = bytes + ahead - freed, .exempt = {.key = spared, .held = true}});
    if (!evicted) break;
    freed += *evicted;
    relieved = *evicted != 0;
  }
  return freed;
}

std::optional<std::size_t> RegionCore::evict_run(const Need& need) noexcept {
  [[gnu::tls_model("initial-exec")]] static thread_local constinit Hand hand(0);
  hand.stir(ThreadSlot::current());
  return evict_run(0, index_.end(), hand, need);
}

[[gnu::noinline]] HEADROOM_FLATTEN std::optional<std::size_t> RegionCore::evict_run(Position from, Position to,
                                                                                    Hand& hand,
                                                                                    const Need& need) noexcept {
  if (backing_ && backing_->evicts_under_claim()) [[unlikely]] {
    return backing_->evict_one(need.resource, [&] {
      Value nominee;
      hand.take_victims(index_, from, to, [&](Index::Locked& segment, Position, std::uint32_t) {
        Entry* victim = segment.nominate(need.exempt);
        if (victim != nullptr) nominee = store_.hold(*victim);
        return victim != nullptr ? 1U : 0U;
      });
      return nominee;
    });
  }
  std::array<Entry*, EntryStore::max_run> victims;  // NOLINT(*-member-init): only the first `count` are read.
  std::uint32_t count = 0;
  hand.take_victims(index_, from, to, [&](Index::Locked& segment, Position position, std::uint32_t most) {
    count = segment.evict({victims.data(), most}, need.bytes, need.exempt);
    const std::size_t weight = note_evictions({victims.data(), count}, position);
    if (need.kept != nullptr) {
      *need.kept += weight;
    } else {
      limit_.reserve(0, weight);
    }
    return count;
  });
  return count != 0 ? std::optional(store_.retire({victims.data(), count}, need.resource)) : std::nullopt;
}

[[gnu::noinline]] bool RegionCore::evict_for_limit(Exemptions exempt, std::size_t* kept) noexcept {
  for (int step = 0; step < max_fruitless_expiries; ++step) {
    const std::int64_t own_expirations = counters_.add(Counter::expirations, 0);
    if (!cache_->expirer.relieve(Resource::heap)) break;
    if (counters_.add(Counter::expirations, 0) != own_expirations) return true;
  }
  return evict_run({.resource = Resource::heap, .exempt = exempt, .kept = kept}).has_value();
}

[[gnu::noinline]] void RegionCore::keep_to_limit() noexcept {
  while (limit_.exceeded() && !limit_.is_being_lowered() && evict_for_limit({})) {
  }
  if (options_.touch_threshold == 0 || options_.touch_threshold == 100 || !limit_.applies()) [[likely]] {
    return;
  }
  const std::uint8_t uses = limit_.percentage() >= options_.touch_threshold ? max_uses_in(options_.eviction_order) : 0;
  if (uses != max_uses()) max_uses_.store(uses, std::memory_order_relaxed);
}

Result<> RegionCore::set_eviction_limit(std::size_t limit) noexcept {
  if (is_closed()) return missing();
  if (!limit_.applies()) {
    return fail(Errc::invalid_argument,
                "the region's eviction is neither entry_count nor memory_size, so it has no limit");
  }
  if (limit == 0) return fail(Errc::invalid_argument, "the eviction limit must be at least 1");
  limit_.set_limit(limit, [&] {
    while (limit_.exceeded() && evict_for_limit({})) {
    }
  });
  keep_to_limit();
  resources_.judge();
  return {};
}

}  // namespace headroom::detail
