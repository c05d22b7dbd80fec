// What the project's own modules need of a cache beyond its public API. Thread-safe, and never installed.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include <headroom/cache.hpp>

#include "base/src/deadline_clock.hpp"
#include "offheap/src/slab_usage.hpp"
#include "stats/src/local_cache_counters.hpp"

namespace headroom::detail {

/// A second handle on a cache, which does not close it. It is safe after the owner has moved or destroyed the first.
class BorrowedCache {
 public:
  explicit BorrowedCache(const Cache& owned) noexcept : cache_(owned.core_) {}
  BorrowedCache(const BorrowedCache&) = delete;
  BorrowedCache& operator=(const BorrowedCache&) = delete;
  ~BorrowedCache() { cache_.core_.reset(); }

  Cache& operator*() noexcept { return cache_; }
  Cache* operator->() noexcept { return &cache_; }

 private:
  Cache cache_;
};

const DeadlineClock& clock_of(const Cache& cache) noexcept;
const DeadlineClock& clock_of(const Region& region) noexcept;
/// Goes to the cache's log sink, on its event thread.
void log(const Cache& cache, LogLevel level, std::string_view line) noexcept;
void log(const Region& region, LogLevel level, std::string_view line) noexcept;
bool is_closed(const Cache& cache) noexcept;
/// In 1 to `max_cells` cells, or none without an arena. It waits for a defragmentation that is running.
Result<SlabUsage> slab_usage(const Cache& cache, std::size_t max_cells) noexcept;

/// Whether a resource is past a watermark, where a writer pauses between its batches of evictions.
bool writers_may_pause(const Cache& cache) noexcept;

/// A new region takes the lowest number that no other has, and keeps it.
std::size_t number_of(const Region& region) noexcept;
Result<Region> region_numbered(const Cache& cache, std::size_t number) noexcept;
/// No region has this number or a higher one.
std::size_t region_number_limit(const Cache& cache) noexcept;
std::size_t region_count(const Cache& cache) noexcept;

bool is_closed(const Region& region) noexcept;
/// Whether a call may wait for a data source, a disk or a strategy.
bool is_backed(const Region& region) noexcept;
/// Whether a key that memory misses may still have a value, in a data source.
bool can_load(const Region& region) noexcept;

/// Whether a copy of the key is out of date. Neither a load, nor the eviction of what can be loaded, changes a value.
inline bool is_change(const EntryEvent& event, bool region_can_load) noexcept {
  return !event.loaded && (event.kind != EntryEvent::Kind::evict || !region_can_load);
}

/// As `Region::get`, but it counts neither as a get nor as a use.
Result<Value> look_at(const Region& region, std::string_view key) noexcept;

/// The same, but only in memory. Empty if there is none.
Value look_in_memory(const Region& region, std::string_view key) noexcept;

/// One step of a walk over the keys that have a value, in memory or on the disk. It visits `count` of them, or up to a
/// few thousand more, and returns the next cursor. 0 starts and ends a walk, which meets each lasting key exactly once.
Result<std::uint64_t> walk_keys(const Region& region, std::uint64_t cursor, std::size_t count,
                                FunctionRef<void(std::string_view key)> visit);

/// One key's part in a batch that, unlike `Region::commit`, expects and sets deadlines as well as values.
struct Revision {
  enum class Expects : std::uint8_t { nothing, no_value, seen };
  enum class Action : std::uint8_t { none, put, remove };

  std::string_view key;
  Expects expects = Expects::nothing;
  const Value* seen = nullptr;
  Action action = Action::none;
  std::string_view value{};
  TimePoint expires_at = never;  // `never` leaves it to the region's time to live.
};
/// All or nothing, as `Region::commit`. Each revision has a different key.
Result<> revise(const Region& region, std::span<const Revision> revisions) noexcept;

/// The counters show in the cache's metrics, and last as long as any handle on the region.
LocalCacheCounters& mark_as_local_cache(const Region& region) noexcept;
bool is_local_cache(const Region& region) noexcept;
/// For a local cache's region: a put that does not pause at a watermark.
Result<> store_copy(const Region& region, std::string_view key, std::string_view value, TimePoint expires_at) noexcept;
/// A copy of the bytes that is in no region. Only malloc can refuse it.
Result<Value> unstored_value(const Region& region, std::string_view bytes, TimePoint expires_at) noexcept;

struct EntryExpiry {
  Expiry time_to_live;
  Expiry idle_time;
};
/// The ones in force, where `Region::options` has the first.
EntryExpiry entry_expiry(const Region& region) noexcept;
/// Replaces the options that a persistent region has in its store. It does nothing to any other.
Result<> record_options(const Region& region, const RegionOptions& options) noexcept;
/// An entry takes the new times when it is next written, and the new actions at once.
Result<> set_entry_expiry(const Region& region, const EntryExpiry& expiry) noexcept;

}  // namespace headroom::detail
