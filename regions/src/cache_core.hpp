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

#include "base/src/mutex.hpp"
#include "evictor-pool/src/evictor_pool.hpp"
#include "regions/src/dispatcher.hpp"
#include "regions/src/entry/entry_store.hpp"
#include "regions/src/expiry/expirer.hpp"
#include "regions/src/index/key_hash.hpp"
#include "regions/src/registry.hpp"
#include "regions/src/relief.hpp"
#include "resource-manager/src/maxima.hpp"
#include "resource-manager/src/monitor.hpp"
#include "resource-manager/src/resources.hpp"

namespace headroom::detail {

/// What tests replace.
struct Surroundings {
  KeyHash hash = KeyHash::random();
  std::string root{};  // Where /proc and /sys are.
};

struct CacheCore final : std::enable_shared_from_this<CacheCore>, private Expirer::Regions {
  static Result<Cache> create(CacheOptions options, const Surroundings& surroundings);
  static CacheCore& of(const Cache& cache) noexcept { return *cache.core_; }

  CacheCore(const CacheOptions& options, KeyHash key_hash, std::unique_ptr<Maxima> resource_maxima,
            EntryStore::Handle entry_store);
  CacheCore(const CacheCore&) = delete;
  CacheCore& operator=(const CacheCore&) = delete;
  ~CacheCore();

  Result<std::shared_ptr<RegionCore>> create_region(std::string_view name, const RegionOptions& options);
  Result<std::shared_ptr<RegionCore>> find_region(std::string_view name);
  Result<> destroy_region(std::string_view name);
  /// A region that is destroyed leaves its disk store too. Only that can fail.
  enum class Fate : std::uint8_t { closed, destroyed };
  Result<> dismantle(RegionCore& region, Fate fate) noexcept;
  Result<> resize_off_heap(std::size_t requested);
  /// Stops the monitor, the evictors and the expirer. Writers still judge and evict.
  void stop_background_work() noexcept;
  void close() noexcept;
  Result<> check_open() const noexcept;

  const KeyHash hash;
  const DeadlineClock clock;
  const std::unique_ptr<Maxima> maxima;
  const EntryStore::Handle store;
  Resources resources;
  ResourceManager resource_manager{resources, *maxima};
  Registry regions;
  EvictorPool pool;
  Relief relief{*store, resources, regions};
  Expirer expirer{*this, clock};
  const std::shared_ptr<Dispatcher> dispatcher = std::make_shared<Dispatcher>();
  Mutex huge_write_mutex;
  /// The arena has run out of room. Until it has some slack again, each write evicts twice its size.
  alignas(64) std::atomic<bool> arena_is_tight{false};

 private:
  static Failure cannot_lock(std::size_t size, int error);

  std::shared_ptr<void> keep_alive() override { return shared_from_this(); }
  bool may_expire() const noexcept override;
  std::size_t expire_some(DeadlineQueue::Place place, Resource resource) noexcept override;
  void settle_expiries() noexcept override;
  void destroy_expired_regions() noexcept override;

  Result<> start(const CacheOptions& options);
  bool monitor_task() noexcept;
  /// Returns a region that has its name, but cannot be found by it yet.
  Result<std::shared_ptr<RegionCore>> register_region(std::string_view name, const RegionOptions& options);
  Result<> shrink_off_heap(std::size_t size) noexcept HEADROOM_REQUIRES(lifecycle_mutex_);
  void evict_down_to(std::size_t level, bool (*gives_way)(const RegionCore&)) noexcept;
  void update_maxima() noexcept;

  Mutex lifecycle_mutex_;  // Creating and destroying regions, resizing and closing go one at a time.
  std::atomic<bool> closed_{false};
  std::chrono::steady_clock::time_point next_limit_check_;  // The monitor's own.
  Monitor monitor_;
};

}  // namespace headroom::detail
