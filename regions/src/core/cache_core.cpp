#include "regions/src/core/cache_core.hpp"

#include <algorithm>
#include <string>
#include <system_error>

#include "regions/src/core/resource_setups.hpp"
#include "regions/src/core/validation.hpp"

namespace headroom::detail {
namespace {

// With a budget alone, the reservation lets `set_max_memory` go as high as the process may.
Result<EntryStore::Handle> create_store(CacheOptions options, const PerResource<std::size_t>& max) {
  const bool reserves_ahead =
      options.max_memory != 0 && options.off_heap_memory_size == 0 && options.off_heap_reservation == 0;
  const char* option = options.off_heap_memory_size != 0 ? "off_heap_memory_size" : "max_memory";
  if (options.max_memory != 0) {
    options.off_heap_reservation = std::max(options.off_heap_reservation, max[Resource::off_heap]);
    options.off_heap_memory_size = std::min(max[Resource::off_heap], Divider::arena_size_for(options.max_memory));
  }
  std::size_t scale = max[Resource::heap];
  if (options.off_heap_memory_size != 0) scale = std::min(scale, options.off_heap_memory_size);
  if (options.max_memory != 0) scale = Divider::scale_for(options.max_memory, options.off_heap_memory_size);
  try {
    CacheOptions ahead = options;
    ahead.off_heap_reservation =
        std::clamp(max[Resource::process], options.off_heap_reservation, std::max(64 * options.max_memory, 32_GiB));
    if (reserves_ahead) return EntryStore::create(ahead, scale);
  } catch (const MappingFailed&) {  // NOLINT(bugprone-empty-catch): it does without.
  }
  try {
    return EntryStore::create(options, scale);
  } catch (const MappingFailed&) {
    return fail_with_text(
        Errc::system_error,
        option + (" (" + format_bytes(options.off_heap_memory_size)) +
            ") cannot be reserved; check off_heap_reservation, RLIMIT_AS, RLIMIT_DATA and vm.overcommit_memory");
  }
}

Result<> protect_arena(const CacheOptions& options, Slabs& slabs) {
  if (const int error = options.exclude_off_heap_from_core_dumps ? slabs.exclude_from_core_dumps() : 0; error != 0) {
    return fail_with_text(Errc::system_error,
                          "exclude_off_heap_from_core_dumps was refused: " + std::generic_category().message(error));
  }
  // A host that locks all of its memory means the arena too, but not the rest of the reservation.
  const bool locks_at_once = options.lock_memory || Pages::host_populates_new_memory();
  if (!locks_at_once && Pages::host_locks_new_memory()) slabs.lock_on_fault();
  const int error = locks_at_once ? slabs.lock() : 0;
  if (error != 0 && options.lock_memory) return cannot_lock(slabs.size(), error);
  return {};
}

}  // namespace

Result<Cache> CacheCore::create(CacheOptions options, const Surroundings& surroundings) {
  if (!options.clock) options.clock = &steady_now;

  auto maxima = std::make_unique<Maxima>(options.max_heap, options.max_process_memory, surroundings.root);
  if (Result<> valid = validate(options, maxima->current()[Resource::process]); !valid) return Failure(valid.error());
  maxima->set_max_memory(options.max_memory);
  maxima->set_arena_size(options.off_heap_memory_size != 0 ? round_down(options.off_heap_memory_size, Chunk::alignment)
                                                           : Divider::arena_size_for(options.max_memory));

  Result<EntryStore::Handle> store = create_store(options, maxima->current());
  if (!store) return Failure(store.error());
  if (Result<> done = protect_arena(options, (*store)->arena().slabs()); !done) return Failure(done.error());
  Cache cache(
      make_shared_for_this_process<CacheCore>(options, surroundings.hash, std::move(maxima), std::move(*store)));
  if (Result<> started = cache.core_->start(); !started) return Failure(started.error());
  return cache;
}

CacheCore::CacheCore(const CacheOptions& options, KeyHash key_hash, std::unique_ptr<Maxima> resource_maxima,
                     EntryStore::Handle entry_store)
    : hash(key_hash),
      clock(options.clock),
      maxima(std::move(resource_maxima)),
      store(std::move(entry_store)),
      resources(
          resource_setups(options, *maxima, *store, *event_memory, neighbour),
          std::make_shared<Events>(options.log_level, options.log_sink, [this] { monitor_.wake(); }), options.clock,
          [this] { pool.wake(); }, [this] { monitor_.wake(); }),
      turns(options.equal_eviction_turns),
      pool(resources, options.evictor_threads),
      divider(*store, *event_memory, resources, *maxima, reclaimer,
              round_down(options.off_heap_memory_size, Chunk::alignment)),
      monitor_(*store, *maxima, neighbour, write_context, options) {}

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
    if (!region.expiry().must_be_destroyed()) return true;
    // Waiting for a reload would stop all expiry. The next interval tries again, as it does if the disk fails.
    if (region.backing() == nullptr || region.backing()->loader().refresher().cancel())
      static_cast<void>(dismantle(region, Fate::destroyed));
    return true;
  });
}

Result<> CacheCore::resize_off_heap(std::size_t requested) {
  if (is_inherited()) return inherited();
  const Lock lock(lifecycle_mutex_);
  if (Result<> open = check_open(); !open) return open;
  if (divider.chosen_size() == 0 && resources.max(Resource::memory) != 0) {
    return fail(Errc::invalid_argument, "the cache has no off_heap_memory_size to change; call set_max_memory");
  }
  return validate_resize(requested, store->arena().slabs().reservation(), resources.max(Resource::process))
      .and_then([&] { return validate_budget(resources.max(Resource::memory), requested, SIZE_MAX); })
      .and_then([&] { return divider.set_chosen_size(round_down(requested, Chunk::alignment)); });
}

Result<> CacheCore::set_max_memory(std::size_t bytes) noexcept {
  if (is_inherited()) return inherited();
  const Lock lock(lifecycle_mutex_);
  if (Result<> open = check_open(); !open) return open;
  if (Result<> valid = validate_budget(bytes, divider.chosen_size(), resources.max(Resource::process)); !valid)
    return valid;
  if (const std::size_t reservation = store->arena().slabs().reservation();
      divider.chosen_size() == 0 && reservation != 0) {
    if (bytes == 0) return fail(Errc::invalid_argument, "max_memory cannot be removed, since it sets the arena's size");
    if (Divider::arena_size_for(bytes) > reservation) {
      return fail(Errc::invalid_argument, "max_memory ({B}) must be within off_heap_reservation ({B})", bytes,
                  reservation);
    }
  }
  if (const std::size_t before = resources.max(Resource::memory); before == 0 || bytes < before) absences.shed();
  return divider.set_budget(bytes);
}

OffHeapStats CacheCore::off_heap_stats() noexcept {
  if (is_inherited()) return {};
  store->reclaim();
  OffHeapStats stats = store->defragmenter().stats();
  regions.for_each([&](ManagedRegion& region) {
    stats.tiny_value_memory += region.map().counters().total(Counter::tiny_bytes);
    stats.objects -= std::min(stats.objects, region.map().counters().total(Counter::tiny_entries));
    return true;
  });
  stats.tiny_value_memory = std::min(stats.tiny_value_memory, stats.used_memory);
  stats.used_memory -= stats.tiny_value_memory;
  stats.free_memory += stats.tiny_value_memory;
  return stats;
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
  static_cast<void>(dismantle(**region, Fate::closed));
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
  // No eviction frees what an empty region takes.
  const std::size_t budget = resources.max(Resource::memory);
  if (budget != 0 && empty_regions_bytes_ + region->empty_bytes() > budget / 2) {
    return fail(Errc::low_memory,
                "the regions would take {B} of max_memory ({B}) even if empty; use fewer regions or buckets",
                empty_regions_bytes_ + region->empty_bytes(), budget);
  }
  if (options.eviction.is_heap_lru()) {
    if (Result<> added = pool.add(region->evictor().buckets()); !added) return Failure(added.error());
  }
  try {
    regions.add(region, std::move(local_cache));
  } catch (const std::bad_alloc&) {
    pool.remove(region->evictor().buckets());
    throw;
  }
  empty_regions_bytes_ += region->empty_bytes();
  if (options.refresh_after.count() != 0) region->backing()->loader().refresher().start(region);
  if (options.eviction.is_heap_lru()) {
    resources.note_lru_region(Resource::heap);
    resources.note_lru_region(Resource::process);
    resources.note_lru_region(Resource::memory);
    if (options.off_heap && divider.chosen_size() != 0) resources.note_lru_region(Resource::off_heap);
    turns.join(region->evictor().seat());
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
    turns.leave(region.evictor().seat());
    region.close();
    regions.remove(region);
    empty_regions_bytes_ -= region.empty_bytes();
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
  neighbour.set_pressed(false);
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
    if (!region.expiry().must_be_destroyed() || !dismantle(region, Fate::destroyed))
      static_cast<void>(dismantle(region, Fate::closed));
    return true;
  });
  absences.shed();
  if (is_first) {
    // Handles and values may keep the arena mapped for long, but not its pages.
    store->arena().slabs().unlock();
    reclaimer.release_all_pages();
  }
  // Outside the lock, since listeners and subscribers may call the cache while their last events are delivered.
  dispatcher->stop();
  resources.events().stop();
}

CacheCore::~CacheCore() {
  absences.shed();
  store->reclaim();
}

}  // namespace headroom::detail
