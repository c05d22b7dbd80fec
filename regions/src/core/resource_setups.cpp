#include "regions/src/core/resource_setups.hpp"

#include <algorithm>

#include "regions/src/core/validation.hpp"
#include "resource-manager/src/allocator.hpp"

namespace headroom::detail {

PerResource<ResourceSetup> resource_setups(const CacheOptions& options, Maxima& maxima, EntryStore& store,
                                           const EventMemory& events, const Neighbour& neighbour) {
  const Slabs& slabs = store.arena().slabs();
  const auto resident_arenas = [&neighbour] { return neighbour.arenas().resident; };
  maxima.memory().set_last_resort([resident_arenas] {
    return static_cast<std::size_t>(std::max<std::int64_t>(Neighbour::heap_bytes(), 0)) + resident_arenas();
  });
  const PerResource<std::size_t> max = maxima.current();
  PerResource<ResourceSetup> setups;
  for (const Resource resource : all_resources) {
    setups[resource].max = max[resource];
    setups[resource].percentages = percentages_in(options, resource);
  }

  ResourceSetup& off_heap = setups[Resource::off_heap];
  off_heap.own_bytes = [&store] { return store.charged(Resource::off_heap); };
  off_heap.gauge = [&store] { return store.roughly_charged(Resource::off_heap); };

  ResourceSetup& heap = setups[Resource::heap];
  heap.own_bytes = Neighbour::heap_bytes;
  heap.gauge = [&store] { return store.roughly_charged(Resource::heap); };
  heap.meter =
      options.heap_meter.used_bytes ? options.heap_meter : default_heap_meter(maxima.memory(), resident_arenas);

  ResourceSetup& process = setups[Resource::process];
  const auto ask_kernel = [&maxima, &slabs] { return maxima.process_usage(slabs.is_locked() ? slabs.size() : 0); };
  process.own_bytes = Neighbour::heap_bytes;
  process.gauge = [&slabs] { return static_cast<std::int64_t>(slabs.resident_bytes()); };
  process.meter = options.process_meter.used_bytes ? options.process_meter : Meter{.used_bytes = ask_kernel};
  process.arena = [&neighbour] { return neighbour.arenas(); };

  ResourceSetup& memory = setups[Resource::memory];
  const auto queued = [&events] { return static_cast<std::int64_t>(events.bytes.load(std::memory_order_relaxed)); };
  memory.own_bytes = [&store, queued] {
    return store.charged(Resource::heap) + store.charged(Resource::off_heap) + queued();
  };
  memory.gauge = [&store, queued] {
    return store.roughly_charged(Resource::heap) + store.roughly_charged(Resource::off_heap) + queued();
  };
  return setups;
}

}  // namespace headroom::detail
