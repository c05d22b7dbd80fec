// A cache, with what the server and the local cache need beyond the public API. Thread-safe, and never installed.
#pragma once

#include <memory>

#include <headroom/cache.hpp>

#include "offheap/src/slab_usage.hpp"
#include "regions/src/core/internal_region.hpp"
#include "stats/src/local_cache_counters.hpp"

namespace headroom::detail {

/// A second handle, which does not close the cache. It stays safe after the owner has moved or destroyed the first.
class InternalCache : public Cache {
 public:
  explicit InternalCache(const Cache& owned) noexcept : Cache(owned.core_) {}
  InternalCache(const InternalCache&) = delete;
  InternalCache& operator=(const InternalCache&) = delete;
  ~InternalCache() { core_.reset(); }

  bool is_closed() const noexcept;
  const DeadlineClock& clock() const noexcept;
  /// Goes to the cache's log sink, on its event thread.
  void log(LogLevel level, std::string_view line) const noexcept;
  /// In 1 to `max_cells` cells, or none without an arena.
  Result<SlabUsage> slab_usage(std::size_t max_cells) const noexcept;
  /// Whether a resource is past a watermark, where a writer pauses between its batches of evictions.
  bool writers_may_pause() const noexcept;
  /// Of the regions that exist now.
  struct Traffic {
    std::uint64_t hits = 0;
    std::uint64_t misses = 0;
    std::uint64_t puts = 0;
  };
  Traffic traffic() const noexcept;

  /// For a process that is only a server: from now on `resize_arena` may raise the process's maximum, up to this.
  void set_process_ceiling(std::size_t bytes) noexcept;
  /// As `resize_off_heap`. Under a ceiling, the process's maximum grows with the arena, and by a quarter more.
  Result<> resize_arena(std::size_t bytes) noexcept;

  Result<Region> region_numbered(std::size_t number) const noexcept;
  /// No region has this number or a higher one.
  std::size_t region_number_limit() const noexcept;
  std::size_t region_count() const noexcept;

  /// Creates the region of a local cache, whose counters then show in the cache's metrics.
  Result<Region> create_local_cache(std::string_view name, const RegionOptions& options,
                                    std::shared_ptr<const LocalCacheCounters> counters);
  bool is_local_cache(const Region& region) const noexcept;
};

}  // namespace headroom::detail
