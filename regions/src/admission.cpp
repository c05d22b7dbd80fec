// How a write gets its memory: evict if that is due, refuse if a resource is critical, and otherwise allocate.
#include <algorithm>
#include <array>

#include "regions/src/cache_core.hpp"
#include "regions/src/entry_mover.hpp"
#include "regions/src/region_core.hpp"

namespace headroom::detail {
namespace {

// With less than this fraction of the arena free, gathering a chunk would move far more bytes than it gains.
constexpr std::size_t slack_divisor = Defragmenter::effort;
// How often a write evicts more and defragments again, when enough is free but held entries stand in the way.
constexpr int max_attempts = 8;
// A large eviction looks at the need again after each such fraction of the maximum.
constexpr std::size_t slice_divisor = 512;
// Writers evict their way out of critical only if usage is past the threshold by less than this fraction of the
// maximum.
constexpr std::size_t rescue_divisor = 16;
// What one write evicts beyond its own size at a first attempt, however large the cache.
constexpr std::size_t max_extra_bytes = std::size_t{1} << 20U;

}  // namespace

Result<> RegionCore::check_sizes(std::string_view key, std::string_view value, const Traits& traits) const noexcept {
  if (key.size() > max_key_size) {
    return fail(Errc::too_large, "the key has {} bytes, and the limit is {}", key.size(), max_key_size);
  }
  if (value.size() > max_value_size) {
    return fail(Errc::too_large, "the value has {} bytes, and the limit is {B}", value.size(), max_value_size);
  }
  const std::size_t size = Entry::size_for(key, value, traits);
  if (limit_.can_never_hold(size) && !traits.overflowed) {
    return fail(Errc::too_large, "the entry needs {} bytes, more than the region's whole limit of {B}; raise the limit",
                size, limit_.limit());
  }
  if (memory_for(value) == Resource::off_heap) {
    if (size <= store_.arena().capacity()) return {};
    return fail(Errc::too_large,
                "the entry needs {} bytes, more than the whole arena of {B}; raise off_heap_memory_size", size,
                store_.arena().capacity());
  }
  if (size <= resources_.max(Resource::heap)) return {};
  return fail(Errc::too_large, "the entry needs {} bytes, more than the whole heap of {B}; raise max_heap", size,
              resources_.max(Resource::heap));
}

Result<Entry*> RegionCore::make_entry(std::string_view key, std::string_view value, const Traits& traits,
                                      Origin origin) noexcept {
  const Resource memory = memory_for(value);
  const std::size_t size = Entry::size_for(key, value, traits);
  const Result<Chunk*> chunk =
      resources_.any_blocking() ? admit_at_watermark(key, memory, size, origin) : admit(key, memory, size);
  if (chunk) return &Entry::create(**chunk, id_, key, value, traits);
  if (chunk.error().code() != Errc::too_large && origin == Origin::caller) counters_.add(Counter::refusals);
  return Failure(chunk.error());
}

void RegionCore::discard(Entry& entry) noexcept {
  store_.charge(entry.memory(), -EntryStore::footprint(entry));
  store_.discard(entry);
}

bool RegionCore::has_headroom(std::string_view key, std::string_view value) noexcept {
  const std::size_t size = Entry::size_for(key, value, traits_for({}));
  resources_.judge();
  const auto fits = [&](Resource resource) {
    const std::size_t added = resource == Resource::process || resource == memory_for(value) ? size : 0;
    return resources_.shortfall(resource, added + resources_.judging_step()) == 0;
  };
  return limit_.has_room(limit_.weight_of_size(size), 0) && fits(Resource::process) && fits(Resource::heap) &&
         fits(usual_memory());
}

Result<Chunk*> RegionCore::admit(std::string_view key, Resource memory, std::size_t size) noexcept {
  if (size >= resources_.judging_step()) [[unlikely]] {
    return admit_large(key, memory, size);
  }
  note_traffic(size);
  const auto footprint = static_cast<std::size_t>(EntryStore::footprint(memory, size));
  if (memory == Resource::off_heap && cache_->arena_is_tight.load(std::memory_order_relaxed)) [[unlikely]] {
    if (!pay_for_write(key, memory, 2 * footprint)) cache_->arena_is_tight = false;
  } else if (is_heap_lru() && resources_.evicting(memory)) {
    pay_for_write(key, memory, footprint);
  } else if (is_heap_lru() && resources_.evicting(Resource::process)) {
    pay_for_write(key, Resource::process, footprint);
  }
  return allocate(key, memory, size);
}

bool RegionCore::pay_for_write(std::string_view key, Resource resource, std::size_t size) noexcept {
  const std::int64_t balance = counters_.add(Counter::prepaid, -static_cast<std::int64_t>(size));
  if (balance >= 0) return true;
  const auto owed = static_cast<std::size_t>(-balance);
  const std::size_t step = resources_.judging_step();
  const std::size_t freed = evict_bytes(resource, owed, key, step / 2);
  counters_.add(Counter::prepaid, static_cast<std::int64_t>(std::clamp(freed, owed, owed + step)));
  note_traffic(freed);
  return freed != 0;
}

// One such entry can jump from below an eviction threshold to past critical, so room is made before it arrives.
[[gnu::noinline]] Result<Chunk*> RegionCore::admit_large(std::string_view key, Resource memory,
                                                         std::size_t size) noexcept {
  if (!is_heap_lru() || (memory == Resource::off_heap && !could_fit_in_arena(key, size))) {
    judge();
    return allocate(key, memory, size);
  }
  // An entry in a locked arena adds nothing to the process.
  const bool adds_to_process = memory == Resource::heap || !store_.arena().slabs().is_locked();
  const std::array both{memory, Resource::process};
  const std::span<const Resource> affected(both.data(), adds_to_process ? 2 : 1);
  for (const Resource resource : affected) {
    if (const std::size_t threshold = resources_.stats(resource).eviction_threshold;
        threshold != 0 && size >= threshold) {
      return fail(Errc::too_large, "the entry needs {B} and would be evicted at once: the eviction threshold is {B}",
                  size, threshold);
    }
  }
  const std::int64_t expected = EntryStore::footprint(memory, size);
  for (const Resource resource : affected) resources_.expect(resource, expected);
  for (const Resource resource : affected) evict_ahead(key, resource, size);
  Result<Chunk*> chunk = allocate(key, memory, size);
  for (const Resource resource : affected) resources_.expect(resource, -expected);
  return chunk;
}

// In slices, since the pool is working on the same excess.
[[gnu::noinline]] std::size_t RegionCore::evict_ahead(std::string_view key, Resource resource,
                                                      std::size_t size) noexcept {
  std::size_t freed = 0;
  for (std::size_t evicted = 1; evicted != 0 && freed < size; freed += evicted) {
    judge();
    const std::size_t slice =
        std::min({size - freed, resources_.excess(resource), resources_.max(resource) / slice_divisor + 1});
    evicted = slice != 0 ? evict_bytes(resource, slice, key) : 0;
  }
  return freed;
}

[[gnu::noinline]] Result<> RegionCore::pass_critical(std::string_view key, Resource pressed,
                                                     std::size_t size) noexcept {
  const auto allowance = [&](Resource resource) {
    return std::min(resources_.max(resource) / rescue_divisor, size + max_extra_bytes);
  };
  // The level may be stale, and a refusal must not be.
  PerResource<std::size_t> freed;
  freed[pressed] = expire_bytes(pressed, allowance(pressed));
  store_.reclaim();
  judge();
  // The arena's count is exact, so what the evictors are about to do can be done now, rather than refuse.
  if (is_heap_lru() && critical_resource(usual_memory()) == Resource::off_heap) {
    freed[Resource::off_heap] += evict_ahead(key, Resource::off_heap, allowance(Resource::off_heap));
    judge();
  }
  for (const Resource resource : {Resource::process, Resource::heap, usual_memory()}) {
    if (resources_.level(resource) != Level::critical) continue;
    // In a large cache the way out of critical is too long for one write. One that has freed far more than it adds
    // goes ahead, and those after it go further. Freeing does not lower the process's size at once, so there it cannot.
    const ResourceStats now = resources_.stats(resource);
    const bool has_done_its_part = resource != Resource::process && freed[resource] >= size + max_extra_bytes &&
                                   now.used_memory < now.critical_threshold + now.max_memory / rescue_divisor;
    if (!has_done_its_part) return resources_.refuse(resource);
  }
  return {};
}

Result<Chunk*> RegionCore::allocate(std::string_view key, Resource memory, std::size_t size) noexcept {
  if (const std::optional<Resource> pressed = critical_resource(usual_memory())) [[unlikely]] {
    if (Result<> passed = pass_critical(key, *pressed, size); !passed) return Failure(passed.error());
  }
  Chunk* chunk = store_.allocate(memory, size);
  if (chunk == nullptr) [[unlikely]] {
    if (memory == Resource::heap) return malloc_failed();
    chunk = allocate_in_full_arena(key, size);
    if (chunk == nullptr) {
      return fail(Errc::out_of_off_heap_memory,
                  "the arena has no room for an entry of {B}: {B} of {B} is free; remove entries, release held "
                  "values, give the region eviction, or raise off_heap_memory_size",
                  size, store_.arena().free_bytes(), store_.arena().capacity());
    }
  }
  store_.charge(memory, EntryStore::footprint(memory, size));
  return chunk;
}

[[gnu::noinline]] Chunk* RegionCore::allocate_in_full_arena(std::string_view key, std::size_t size) noexcept {
  Arena& arena = store_.arena();
  const std::size_t slack = arena.capacity() / slack_divisor;
  const std::size_t own_slack = std::min(slack, max_extra_bytes);
  EntryMover mover(store_, cache_->regions);
  expire_bytes(Resource::off_heap, size + 2 * own_slack);
  // In a large arena this write frees only a part of the slack, and the writes after it free the rest.
  if (own_slack < slack && store_.unclaimed_off_heap_bytes() < slack) cache_->arena_is_tight = true;
  store_.reclaim();
  if (Chunk* chunk = arena.allocate(size)) return chunk;

  for (int attempt = 0; attempt < max_attempts;) {
    // Each failure asks for more room. Other writers may be evicting too, so the need is measured between slices.
    const auto failures = static_cast<std::size_t>(attempt);
    const std::size_t step = std::min(slack, max_extra_bytes << failures);
    const std::size_t wanted = size + 2 * step + failures * std::max(size, step);
    std::size_t evicted = 0;
    if ((attempt > 0 || arena.free_bytes() < size + own_slack) && could_fit_in_arena(key, size)) {
      for (std::size_t slice = 1; slice != 0 && store_.unclaimed_off_heap_bytes() < wanted; evicted += slice) {
        slice = evict_bytes(Resource::off_heap, own_slack / 8 + 1, key);
      }
    }
    store_.reclaim();
    if (Chunk* chunk = store_.defragmenter().allocate(size, mover)) return chunk;
    if (attempt > 0 && evicted == 0 && evictable_off_heap_bytes() == 0 && store_.unclaimed_off_heap_bytes() < wanted)
      break;
    // Losing the evicted room to other writers does not count: there is progress, only not this thread's.
    if (evicted == 0 || arena.free_bytes() >= size) ++attempt;
  }
  return nullptr;
}

bool RegionCore::could_fit_in_arena(std::string_view key, std::size_t size) noexcept {
  // A small entry is worth the try in any case, and the counts are too rough under churn to rule it out.
  const std::size_t unclaimed = store_.unclaimed_off_heap_bytes();
  if (size <= store_.arena().capacity() / slack_divisor || size <= unclaimed) return true;
  // The key's old value has to stay until the new one is in.
  const std::size_t kept = evicts() ? peek(key).size() : 0;
  return size + kept <= unclaimed + evictable_off_heap_bytes();
}

void RegionCore::note_traffic(std::size_t bytes) noexcept {
  const auto total = static_cast<std::size_t>(counters_.add(Counter::traffic, static_cast<std::int64_t>(bytes)));
  // The step is a power of two, so this asks whether a multiple of it was passed.
  if ((total ^ (total - bytes)) >= resources_.judging_step()) [[unlikely]] {
    report_usage();
  }
}

[[gnu::noinline]] void RegionCore::report_usage() noexcept {
  resources_.judge_if_moved();
  if (is_heap_lru() && options_.off_heap) cache_->pool.note_writer_traffic(resources_.judging_step());
  if (resources_.level(Resource::process) != Level::normal) cache_->relief.help();
  if (cache_->arena_is_tight.load(std::memory_order_relaxed) &&
      store_.unclaimed_off_heap_bytes() >= 2 * store_.arena().capacity() / slack_divisor) {
    cache_->arena_is_tight = false;
  }
}

[[gnu::noinline]] void RegionCore::judge() noexcept {
  resources_.judge();
  if (resources_.level(Resource::process) != Level::normal) cache_->relief.help();
}

}  // namespace headroom::detail
