#include "regions/src/core/cache_core.hpp"

#include <sys/resource.h>

#include <algorithm>
#include <string>
#include <system_error>

#include "regions/src/core/validation.hpp"
#include "resource-manager/src/allocator.hpp"

namespace headroom::detail {
namespace {

// The more bytes may wait for a fence, the rarer fences are. But they stay resident meanwhile, which matters
// more in a small cache.
std::size_t retired_bytes_for(std::size_t size) noexcept { return size >= 1_GiB ? 24_MiB : size / 80; }

Result<EntryStore::Handle> create_store(const CacheOptions& options, std::size_t max_heap) {
  const std::size_t arena_size = options.off_heap_memory_size;
  const std::size_t smallest = arena_size != 0 ? std::min(max_heap, arena_size) : max_heap;
  try {
    return EntryStore::create(options, retired_bytes_for(smallest));
  } catch (const MappingFailed&) {
    return fail(Errc::system_error,
                "off_heap_memory_size ({B}) cannot be reserved; check off_heap_reservation, RLIMIT_AS, RLIMIT_DATA and "
                "vm.overcommit_memory",
                arena_size);
  }
}

PerResource<ResourceSetup> resource_setups(const CacheOptions& options, Maxima& maxima, EntryStore& store) {
  const Slabs& slabs = store.arena().slabs();
  const PerResource<std::size_t> max = maxima.current();
  maxima.memory().set_last_resort([&store, &slabs] {
    return static_cast<std::size_t>(std::max<std::int64_t>(store.charged(Resource::heap), 0)) + slabs.resident_bytes();
  });
  PerResource<ResourceSetup> setups;
  for (const Resource resource : all_resources) {
    setups[resource].max = max[resource];
    setups[resource].percentages = percentages_in(options, resource);
    const Resource counted = resource == Resource::off_heap ? Resource::off_heap : Resource::heap;
    setups[resource].own_bytes = [&store, counted] { return store.charged(counted); };
    setups[resource].gauge = [&store, counted] { return store.roughly_charged(counted); };
  }
  setups[Resource::heap].meter = options.heap_meter.used_bytes
                                     ? options.heap_meter
                                     : default_heap_meter(maxima.memory(), [&slabs] { return slabs.resident_bytes(); });

  ResourceSetup& process = setups[Resource::process];
  const auto ask_kernel = [&maxima, &slabs] { return maxima.process_usage(slabs.is_locked() ? slabs.size() : 0); };
  process.meter = options.process_meter.used_bytes ? options.process_meter : Meter{.used_bytes = ask_kernel};
  process.gauge = [&slabs] { return static_cast<std::int64_t>(slabs.resident_bytes()); };
  process.arena = [&store, &slabs] {
    return ArenaFootprint{.resident = slabs.resident_bytes(),
                          .releasable = store.defragmenter().releasable_bytes(store.off_heap_bytes())};
  };
  return setups;
}

}  // namespace

Result<Cache> CacheCore::create(CacheOptions options, const Surroundings& surroundings) {
  if (!options.clock) options.clock = &steady_now;
  auto maxima = std::make_unique<Maxima>(options.max_heap, options.max_process_memory,
                                         round_down(options.off_heap_memory_size, Chunk::alignment), surroundings.root);
  const PerResource<std::size_t> max = maxima->current();
  if (Result<> valid = validate(options, max[Resource::process]); !valid) return Failure(valid.error());

  Result<EntryStore::Handle> store = create_store(options, max[Resource::heap]);
  if (!store) return Failure(store.error());
  if (Result<> done = protect_arena(options, (*store)->arena().slabs()); !done) return Failure(done.error());
  Cache cache(
      make_shared_for_this_process<CacheCore>(options, surroundings.hash, std::move(maxima), std::move(*store)));
  if (Result<> started = cache.core_->start(); !started) return Failure(started.error());
  return cache;
}

Result<> CacheCore::protect_arena(const CacheOptions& options, Slabs& slabs) {
  if (const int error = options.exclude_off_heap_from_core_dumps ? slabs.exclude_from_core_dumps() : 0; error != 0) {
    return fail_with_text(Errc::system_error,
                          "exclude_off_heap_from_core_dumps was refused: " + std::generic_category().message(error));
  }
  // A host that locks all of its memory means the arena too, but not the rest of the reservation.
  const int error = options.lock_memory || Pages::host_locks_new_memory() ? slabs.lock() : 0;
  if (error != 0 && options.lock_memory) return cannot_lock(options.off_heap_memory_size, error);
  return {};
}

Failure CacheCore::cannot_lock(std::size_t size, int error) {
  rlimit limit{};
  getrlimit(RLIMIT_MEMLOCK, &limit);
  return fail_with_text(Errc::system_error,
                        "lock_memory cannot lock " + format_bytes(size) + ": " +
                            std::generic_category().message(error) + "; RLIMIT_MEMLOCK is " +
                            (limit.rlim_cur == RLIM_INFINITY ? "unlimited" : format_bytes(limit.rlim_cur)) +
                            "; raise it (ulimit -l) or grant CAP_IPC_LOCK");
}

CacheCore::CacheCore(const CacheOptions& options, KeyHash key_hash, std::unique_ptr<Maxima> resource_maxima,
                     EntryStore::Handle entry_store)
    : hash(key_hash),
      clock(options.clock),
      maxima(std::move(resource_maxima)),
      store(std::move(entry_store)),
      resources(
          resource_setups(options, *maxima, *store),
          std::make_shared<Events>(options.log_level, options.log_sink, [this] { monitor_.wake(); }), options.clock,
          [this] { pool.wake(); }, [this] { monitor_.wake(); }),
      pool(resources, options.evictor_threads),
      monitor_(*store, *maxima, write_context, options) {}

Result<> CacheCore::start() {
  resources.poll();
  return monitor_.start(shared_from_this());
}

void CacheCore::note_expiries() noexcept {
  store->reclaim_where_slow();
  resources.update_levels();
}

void CacheCore::expire_regions() noexcept {
  regions.for_each_core([&](RegionCore& region) {
    region.expiry().note_access(Access::look);
    // If the disk fails, the next interval tries again.
    if (region.expiry().must_be_destroyed()) dismantle(region, Fate::destroyed);
    return true;
  });
}

Result<> CacheCore::resize_off_heap(std::size_t requested) {
  if (is_inherited()) return inherited();
  const Lock lock(lifecycle_mutex_);
  if (Result<> open = check_open(); !open) return open;
  const Slabs& slabs = store->arena().slabs();
  Result<> resized = validate_resize(requested, slabs.reservation(), resources.max(Resource::process));
  const std::size_t size = round_down(requested, Chunk::alignment);
  if (resized && size > slabs.size()) {
    if (const int error = store->arena().grow(size); error != 0) {
      if (slabs.is_locked()) return cannot_lock(size, error);
      return fail(Errc::system_error, "the arena cannot grow to {B}; check RLIMIT_DATA and vm.overcommit_memory", size);
    }
  } else if (resized && size < slabs.size()) {
    resized = reclaimer.shrink_arena(size);
  }
  maxima->set_arena_size(store->arena().capacity());
  maxima->apply_to(resources);
  resources.plan_maximum(Resource::off_heap, 0);
  resources.poll();
  return resized;
}

Result<> CacheCore::check_open() const noexcept {
  if (is_inherited()) return inherited();
  if (closed_) return fail(Errc::closed, "the cache is closed");
  return {};
}

Result<std::shared_ptr<RegionCore>> CacheCore::create_region(std::string_view name, const RegionOptions& options,
                                                             Registry::LocalCounters local_cache) {
  if (is_inherited()) return inherited();
  Result<std::shared_ptr<RegionCore>> region = register_region(name, options, std::move(local_cache));
  if (!region) return region;
  // Outside the lock, since it may take long and runs the user's code.
  const Result<> opened = guarded([&] { return (*region)->open(options); });
  if (opened) return region;
  dismantle(**region, Fate::closed);
  return Failure(opened.error());
}

Result<std::shared_ptr<RegionCore>> CacheCore::register_region(std::string_view name, const RegionOptions& options,
                                                               Registry::LocalCounters local_cache) {
  const Lock lock(lifecycle_mutex_);
  if (Result<> open = check_open(); !open) return Failure(open.error());
  if (Result<> valid = validate(name, options, store->arena().capacity()); !valid) return Failure(valid.error());
  if (regions.find(name)) {
    return fail_with_text(Errc::already_exists, "a region with the name \"" + std::string(name) + "\" already exists");
  }
  const std::optional<RegionId> id = regions.unused_id();
  if (!id) return fail(Errc::invalid_argument, "a cache holds at most {} regions", Registry::max_regions);

  auto region = make_shared_for_this_process<RegionCore>(shared_from_this(), *id, std::string(name), options);
  if (options.eviction.is_heap_lru()) {
    if (Result<> added = pool.add(region->evictor().buckets()); !added) return Failure(added.error());
  }
  try {
    regions.add(region, std::move(local_cache));
  } catch (const std::bad_alloc&) {
    pool.remove(region->evictor().buckets());
    throw;
  }
  if (options.eviction.is_heap_lru()) {
    resources.note_lru_region(Resource::heap);
    resources.note_lru_region(Resource::process);
    if (options.off_heap) resources.note_lru_region(Resource::off_heap);
  }
  return region;
}

Result<std::shared_ptr<RegionCore>> CacheCore::find_region(std::string_view name) {
  if (is_inherited()) return inherited();
  std::shared_ptr<RegionCore> region = regions.find(name);
  if (Result<> open = check_open(); !open) return Failure(open.error());
  if (!region || !region->is_ready())
    return fail_with_text(Errc::not_found, "there is no region with the name \"" + std::string(name) + "\"");
  return region;
}

Result<> CacheCore::destroy_region(std::string_view name) {
  return find_region(name).and_then([&](const auto& region) { return dismantle(*region, Fate::destroyed); });
}

Result<> CacheCore::dismantle(RegionCore& region, Fate fate) noexcept {
  Result<> outcome;
  if (const Lock lock(lifecycle_mutex_); regions.find(region.map().id()).get() == &region) {
    if (Result<> erased = fate == Fate::destroyed ? region.destroy() : Result<>(); !erased) return erased;
    pool.remove(region.evictor().buckets());
    region.close();
    regions.remove(region);
  } else {
    outcome = closed_ ? check_open() : fail(Errc::not_found, "the region was destroyed meanwhile");
  }
  region.drop_callbacks();
  return outcome;
}

void CacheCore::stop_background_work() noexcept {
  expirer.stop();
  monitor_.stop();
  pool.stop();
}

void CacheCore::close() noexcept {
  if (is_inherited()) return;
  // First, since they may be waiting for the lock.
  expirer.stop();
  monitor_.stop();
  bool is_first = false;
  if (const Lock lock(lifecycle_mutex_); !closed_.exchange(true)) {
    stop_background_work();
    is_first = true;
  }
  regions.for_each_core([&](RegionCore& region) {
    if (!region.expiry().must_be_destroyed() || !dismantle(region, Fate::destroyed)) dismantle(region, Fate::closed);
    return true;
  });
  if (is_first) {
    // Handles and values may keep the arena mapped for long, but not its pages.
    store->arena().slabs().unlock();
    reclaimer.release_all_pages();
  }
  // Outside the lock, since listeners and subscribers may call the cache while their last events are delivered.
  dispatcher->stop();
  resources.events().stop();
}

CacheCore::~CacheCore() { store->reclaim(); }

}  // namespace headroom::detail
