#include "regions/src/write/admission.hpp"

#include <algorithm>
#include <array>

namespace headroom::detail {

namespace {

Failure would_be_evicted(std::size_t size, std::size_t threshold) noexcept {
  return fail(Errc::too_large, "the entry needs {B} and would be evicted at once: the eviction threshold is {B}", size,
              threshold);
}

}  // namespace

Result<> Admission::check_sizes(std::string_view key, std::string_view value, const Traits& traits) const noexcept {
  if (key.size() > max_key_size) {
    return fail(Errc::too_large, "the key has {} bytes, and the limit is {}", key.size(), max_key_size);
  }
  if (value.size() > max_value_size) {
    return fail(Errc::too_large, "the value has {} bytes, and the limit is {B}", value.size(), max_value_size);
  }
  const std::size_t size = Entry::size_for(key, value, traits);
  if (map_.limit().can_never_hold(size) && !traits.overflowed) {
    return fail(Errc::too_large, "the entry needs {} bytes, more than the region's whole limit of {B}; raise the limit",
                size, map_.limit().limit());
  }
  if (const std::size_t budget = resources_.max(Resource::memory);
      budget != 0 && size > Divider::arena_size_for(budget)) [[unlikely]] {
    return fail(Errc::too_large, "the entry needs {} bytes, too many for a max_memory of {B}; raise that", size,
                budget);
  }
  if (map_.memory_for(value) == Resource::off_heap) {
    const std::size_t capacity = std::max(map_.store().arena().capacity(), resources_.max(Resource::off_heap));
    if (size <= capacity) return {};
    return fail(Errc::too_large,
                "the entry needs {} bytes, more than the whole arena of {B}; raise off_heap_memory_size", size,
                capacity);
  }
  if (size <= resources_.max(Resource::heap)) return {};
  return fail(Errc::too_large, "the entry needs {} bytes, more than the whole heap of {B}; raise max_heap", size,
              resources_.max(Resource::heap));
}

Result<> Admission::check_batch_size(Resource memory, std::size_t bytes) const noexcept {
  if (bytes <= resources_.max(memory) / 8 || resources_.max(memory) == 0)
    return {};  // Spares most batches the lock in `stats`.
  const ResourceStats stats = resources_.stats(memory);
  const std::size_t most =
      map_.is_heap_lru() && stats.eviction_threshold != 0 ? stats.eviction_threshold : stats.max_memory;
  if (bytes <= most) return {};
  return fail(Errc::too_large, "the batch needs {B}, and at most {B} can stay", bytes, most);
}

bool Admission::has_headroom(std::string_view key, std::string_view value, std::size_t spare) noexcept {
  const std::size_t size = Entry::size_for(key, value, map_.deadlines().traits_for());
  resources_.update_levels();
  const auto fits = [&](Resource resource) {
    const std::size_t added = counts_both(resource) || resource == map_.memory_for(value) ? size : 0;
    return resources_.shortfall(resource, added + spare + resources_.report_step()) == 0;
  };
  return map_.limit().has_room(map_.limit().weight_of_size(size), 0) && fits(Resource::process) &&
         fits(Resource::heap) && fits(map_.usual_memory()) &&
         (resources_.max(Resource::memory) == 0 || fits(Resource::memory));
}

Result<Entry*> Admission::make_entry(std::string_view key, std::string_view value, const Traits& traits,
                                     Origin origin) noexcept {
  const auto refused = [&](const Error& error) {
    if (error.code() != Errc::too_large && origin == Origin::caller) map_.counters().add(Counter::refusals);
    return Failure(error);
  };
  if (resources_.any_blocking()) [[unlikely]] {
    if (const Result<> passed = pass_watermarks(key, origin); !passed) return refused(passed.error());
  }
  const Result<Chunk*> chunk = admit(key, map_.memory_for(value), Entry::size_for(key, value, traits));
  if (!chunk) return refused(chunk.error());
  return &Entry::create(**chunk, map_.id(), key, value, traits);
}

[[gnu::noinline]] void Admission::discard(Entry& entry) noexcept {
  map_.store().charge(entry.memory(), -EntryStore::footprint(entry));
  map_.store().discard(entry);
}

[[gnu::noinline]] Result<> Admission::pass_watermarks(std::string_view key, Origin origin) noexcept {
  for (const Resource resource : {Resource::process, Resource::heap, Resource::memory, Resource::off_heap}) {
    if (!resources_.blocking(resource) || (resource == Resource::off_heap && resource != map_.usual_memory())) continue;
    std::optional<Watermarks> marks = resources_.percentages(resource).watermarks;
    if (!marks) continue;
    // A reader already has the value that it loaded, and should not sleep in order to store it.
    if (origin != Origin::caller) marks->retry_count = std::min<std::size_t>(marks->retry_count, 1);
    resources_.log_eviction(resource, "a writer's cycle started");
    const bool passed = room_.evict_in_batches(key, resource, *marks);
    resources_.log_eviction(resource, passed ? "a writer's cycle ended" : "a writer's cycle ended in a refusal");
    if (!passed) return resources_.refuse(resource);
  }
  return {};
}

Result<Chunk*> Admission::admit(std::string_view key, Resource memory, std::size_t size) noexcept {
  if (size >= resources_.report_step()) [[unlikely]] {
    return admit_large(key, memory, size);
  }
  room_.evict_for_small_write(key, memory, size);
  Result<Chunk*> chunk = allocate(key, memory, size);
  if (chunk) map_.store().charge(memory, EntryStore::footprint(memory, size));
  return chunk;
}

/// The resources that expect a large entry.
struct Admission::Announcement {
  std::int64_t bytes;
  std::array<Resource, 3> told{};
  std::size_t count = 0;

  void tell(Resources& resources, Resource resource) noexcept {
    resources.expect(resource, bytes);
    told.at(count++) = resource;
  }
};

[[gnu::noinline]] Result<Chunk*> Admission::admit_large(std::string_view key, Resource memory,
                                                        std::size_t size) noexcept {
  Announcement announced{EntryStore::footprint(memory, size)};
  Result<Chunk*> chunk = make_room_in_budget(key, memory, size, announced)
                             .and_then([&] { return make_room_below_thresholds(key, memory, size, announced); })
                             .and_then([&] { return allocate(key, memory, size); });
  resources_.settle({announced.told.data(), announced.count}, announced.bytes, [&] {
    if (chunk) map_.store().charge(memory, announced.bytes);
  });
  return chunk;
}

Result<> Admission::make_room_in_budget(std::string_view key, Resource memory, std::size_t size,
                                        Announcement& announced) noexcept {
  if (resources_.max(Resource::memory) == 0) return {};
  const ResourceStats budget = resources_.stats(Resource::memory);
  if (map_.is_heap_lru() && budget.eviction_threshold != 0 && size >= budget.eviction_threshold) {
    return would_be_evicted(size, budget.eviction_threshold);
  }
  // Evicting is of no use to a write that must fail anyway.
  if (size > budget.max_memory / HugeWrites::divisor &&
      size + context_.reclaimer.kept_bytes(Resource::memory) + map_.peek(key).size() > budget.max_memory) {
    return resources_.refuse(Resource::memory);
  }
  announced.tell(resources_, Resource::memory);
  room_.evict_excess(key, Resource::memory, size);
  resources_.update_levels();
  if (resources_.would_overflow(Resource::memory)) {
    context_.absences.shed(size);
    resources_.update_levels();
  }
  const bool fits = !resources_.would_overflow(Resource::memory) ||
                    (map_.is_heap_lru() && resources_.stats(Resource::memory).used_memory + size <= budget.max_memory);
  if (!fits) return resources_.refuse(Resource::memory);
  context_.divider.divide(memory == Resource::heap ? size : 0);
  return {};
}

// One large entry can take usage from below the eviction threshold to past critical, so room is made before it arrives.
Result<> Admission::make_room_below_thresholds(std::string_view key, Resource memory, std::size_t size,
                                               Announcement& announced) noexcept {
  if (!map_.is_heap_lru() || (memory == Resource::off_heap && !room_.could_fit_in_arena(key, size))) {
    room_.update_levels();
    return {};
  }
  // An entry in a locked arena adds nothing to the process.
  const bool adds_to_process = memory == Resource::heap || !map_.store().arena().slabs().is_locked();
  const std::array both{memory, Resource::process};
  const std::span<const Resource> affected(both.data(), adds_to_process ? 2 : 1);
  for (const Resource resource : affected) {
    if (const std::size_t threshold = resources_.stats(resource).eviction_threshold;
        threshold != 0 && size >= threshold) {
      return would_be_evicted(size, threshold);
    }
  }
  for (const Resource resource : affected) announced.tell(resources_, resource);
  for (const Resource resource : affected) room_.evict_excess(key, resource, size);
  return {};
}

Result<Chunk*> Admission::allocate(std::string_view key, Resource memory, std::size_t size) noexcept {
  if (const std::optional<Resource> critical = critical_resource()) [[unlikely]] {
    if (Result<> passed = pass_critical(key, *critical, size); !passed) return Failure(passed.error());
  }
  EntryStore& store = map_.store();
  Chunk* chunk = store.allocate(memory, size);
  if (chunk == nullptr) [[unlikely]] {
    if (memory == Resource::heap) return malloc_failed();
    chunk = room_.allocate_in_full_arena(key, size);
    if (chunk == nullptr && context_.divider.limits_arena()) return resources_.refuse(Resource::memory);
    if (chunk == nullptr) {
      return fail(Errc::out_of_off_heap_memory,
                  "the arena has no room for an entry of {B}: {B} of {B} is free; remove entries, release held "
                  "values, give the region eviction, or raise off_heap_memory_size",
                  size, store.arena().free_bytes(), store.arena().capacity());
    }
  }
  return chunk;
}

std::optional<Resource> Admission::critical_resource() const noexcept {
  for (const Resource resource : limiting_resources()) {
    if (resources_.level(resource) == Level::critical) return resource;
  }
  return std::nullopt;
}

[[gnu::noinline]] Result<> Admission::pass_critical(std::string_view key, Resource critical,
                                                    std::size_t size) noexcept {
  // Writers evict their way out only while usage is past the threshold by less than this fraction of the maximum.
  constexpr std::size_t rescue_divisor = 16;
  const std::size_t own_part = size + RoomMaker::max_extra_bytes;
  const auto allowance = [&](Resource resource) {
    return std::min(resources_.max(resource) / rescue_divisor, own_part);
  };
  PerResource<std::size_t> freed;
  freed[critical] = context_.expirer.expire_bytes(critical, allowance(critical));
  if (critical != Resource::off_heap) context_.absences.shed(own_part);
  // The level may be out of date, and a refusal must not rest on that.
  map_.store().reclaim();
  room_.update_levels();
  // These two are counted exactly, so the writer can do now what the evictors are about to do, rather than fail.
  for (const Resource resource : {Resource::memory, Resource::off_heap}) {
    if (critical_resource() != resource || (resource == Resource::off_heap && !map_.is_heap_lru())) continue;
    freed[resource] += room_.evict_excess(key, resource, allowance(resource));
    room_.update_levels();
  }
  for (const Resource resource : limiting_resources()) {
    if (resources_.level(resource) != Level::critical) continue;
    // In a large cache, one write cannot evict enough to leave critical. It goes ahead if it has freed far more than it
    // adds, and later writes free the rest. Not so for the process, which does not shrink as soon as memory is freed.
    const ResourceStats now = resources_.stats(resource);
    const bool has_done_its_part = resource != Resource::process && freed[resource] >= own_part &&
                                   now.used_memory < now.critical_threshold + now.max_memory / rescue_divisor;
    if (!has_done_its_part) return resources_.refuse(resource);
  }
  return {};
}

Result<> Admission::admit_read(bool is_scan) noexcept {
  const auto refusing = [&]() -> std::optional<Resource> {
    for (const Resource resource : limiting_resources()) {
      if (resources_.level(resource) != Level::critical) continue;
      if (resources_.blocking(resource) || (is_scan && (resource == Resource::heap || resource == Resource::process)))
        return resource;
    }
    return std::nullopt;
  };
  if (!refusing()) return {};
  // The level may be out of date, and a refusal must not rest on that.
  resources_.update_levels();
  if (const std::optional<Resource> resource = refusing()) return resources_.refuse(*resource);
  return {};
}

}  // namespace headroom::detail
