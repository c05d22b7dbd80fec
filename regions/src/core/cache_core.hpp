// The parts of a cache, wired together. Thread-safe.
//
// The Cache and every region share it, so a Region handle is safe after the Cache is gone. The registry and the
// regions own each other; `close` breaks that cycle.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <memory>
#include <string_view>

#include <headroom/cache.hpp>

#include "regions/src/backing/key_locks.hpp"
#include "regions/src/core/monitor.hpp"
#include "regions/src/core/registry.hpp"
#include "regions/src/events/dispatcher.hpp"
#include "resource-manager/src/budget.hpp"
#include "resource-manager/src/maxima.hpp"

namespace headroom::detail {

/// What tests replace.
struct Surroundings {
  KeyHash hash = KeyHash::random();
  std::string root{};  // Where /proc and /sys are.
};

struct CacheCore final : std::enable_shared_from_this<CacheCore>, private Expirer::Owner, private Budget {
  static Result<Cache> create(CacheOptions options, const Surroundings& surroundings);
  static CacheCore& of(const Cache& cache) noexcept { return *cache.core_; }

  CacheCore(const CacheOptions& options, KeyHash key_hash, std::unique_ptr<Maxima> resource_maxima,
            EntryStore::Handle entry_store);
  CacheCore(const CacheCore&) = delete;
  CacheCore& operator=(const CacheCore&) = delete;
  ~CacheCore();

  Result<std::shared_ptr<RegionCore>> create_region(std::string_view name, const RegionOptions& options,
                                                    Registry::LocalCounters local_cache = nullptr);
  Result<std::shared_ptr<RegionCore>> find_region(std::string_view name);
  Result<> destroy_region(std::string_view name);
  /// A destroyed region is also erased from its disk store. Only that can fail.
  enum class Fate : std::uint8_t { closed, destroyed };
  Result<> dismantle(RegionCore& region, Fate fate) noexcept;
  Result<> resize_off_heap(std::size_t requested);
  OffHeapStats off_heap_stats() noexcept;
  /// Stops the monitor, the evictors and the expirer. Writers still update the levels and evict.
  void stop_background_work() noexcept;
  void close() noexcept;
  /// Takes no lock. It also fails in the child of a fork.
  Result<> check_open() const noexcept;
  bool is_inherited() const noexcept { return home_.is_inherited(); }

  const KeyHash hash;
  const DeadlineClock clock;
  const std::unique_ptr<Maxima> maxima;
  const EntryStore::Handle store;
  const std::shared_ptr<EventMemory> event_memory = std::make_shared<EventMemory>();
  Neighbour neighbour{*store};
  Resources resources;
  ResourceManager resource_manager{resources, *maxima, *this};
  Registry regions;
  Turns turns;
  EvictorPool pool;
  Expirer expirer{*this, regions, clock};
  Reclaimer reclaimer{*store, resources, regions, turns};
  PageReleaser releaser{*store, resources, reclaimer};
  Divider divider;
  Absences absences{*store, resources, clock};
  WriteContext write_context{resources, pool, expirer, reclaimer, releaser, turns, divider, absences};
  const std::shared_ptr<Dispatcher> dispatcher = std::make_shared<Dispatcher>();
  KeyLocks snapshot_files;                      // The paths that are being saved to.
  std::atomic<std::size_t> process_ceiling{0};  // See InternalCache.

 private:
  std::shared_ptr<void> keep_alive() override { return shared_from_this(); }
  void note_expiries() noexcept override;
  Result<> set_max_memory(std::size_t bytes) noexcept override;
  void expire_regions() noexcept override;

  Result<> start();

  /// The region reserves its name, but `find_region` does not return it until it has opened.
  Result<std::shared_ptr<RegionCore>> register_region(std::string_view name, const RegionOptions& options,
                                                      Registry::LocalCounters local_cache);

  Mutex lifecycle_mutex_;  // Creating and destroying regions, resizing and closing go one at a time.
  std::size_t empty_regions_bytes_ HEADROOM_GUARDED_BY(lifecycle_mutex_) = 0;
  std::atomic<bool> closed_{false};
  const HomeProcess home_;
  Monitor monitor_;
};

}  // namespace headroom::detail
