// The evicting that a writer to one region does for itself. Thread-safe. It never evicts the key being written, whose
// old value must survive a failure.
#pragma once

#include <atomic>

#include "regions/src/eviction/absences.hpp"
#include "regions/src/eviction/divider.hpp"
#include "regions/src/eviction/page_releaser.hpp"
#include "regions/src/eviction/region_evictor.hpp"
#include "regions/src/write/huge_writes.hpp"

namespace headroom::detail {

/// Bytes that a thread has written or removed, by the kind of region. Counted for each region, they could add up to
/// far more than a step before any were reported.
enum class Traffic : std::uint8_t { in_heap_lru_regions, in_others, count };

/// What the writers of all regions share.
struct WriteContext {
  Resources& resources;
  EvictorPool& pool;
  Expirer& expirer;
  Reclaimer& reclaimer;
  PageReleaser& releaser;
  Turns& turns;
  Divider& divider;
  Absences& absences;
  StripedCounters<Traffic> traffic{};
  HugeWrites huge_writes{};
  /// The arena has run out of room. Until it has some slack again, each write evicts twice its size.
  alignas(64) std::atomic<bool> arena_is_tight{false};
};

class RoomMaker {
 public:
  /// The most that a write evicts beyond its own size at a first attempt, however large the cache.
  static constexpr std::size_t max_extra_bytes = 1_MiB;

  RoomMaker(EntryMap& map, RegionEvictor& evictor, WriteContext& context) noexcept
      : map_(map), evictor_(evictor), context_(context), resources_(context.resources) {}

  /// Counts bytes that this thread has written or removed, and reports them once there are enough to matter.
  /// The caller holds no segment's lock.
  void note_traffic(std::size_t bytes) noexcept;
  /// Updates the levels, and helps to release pages if the process needs that.
  void update_levels() noexcept;

  /// If a resource is past its eviction threshold, evicts as much as the write adds.
  void evict_for_small_write(std::string_view key, Resource memory, std::size_t size) noexcept;
  /// Evicts until `size` bytes are gone or the resource has no excess. Returns how many it freed.
  std::size_t evict_excess(std::string_view key, Resource resource, std::size_t size) noexcept;
  /// For a `write_only_block` watermark. Returns whether usage is below it afterwards.
  bool evict_in_batches(std::string_view key, Resource resource, const Watermarks& marks) noexcept;
  /// Defragments and evicts. Null if neither makes room.
  Chunk* allocate_in_full_arena(std::string_view key, std::size_t size) noexcept;
  /// False if evicting everything that may be evicted would still not make room.
  bool could_fit_in_arena(std::string_view key, std::size_t size) noexcept;

 private:
  /// Evicts `size` bytes, unless an earlier call has evicted them already: it is cheaper to evict for several writes at
  /// once. False if nothing can go.
  bool pay_for_write(std::string_view key, Resource resource, std::size_t size) noexcept;
  /// Frees what has expired, then entries of the regions whose turn it is, then of this region, and then of any
  /// heap-LRU region. Returns how many bytes.
  std::size_t evict_bytes(std::string_view key, Resource resource, std::size_t bytes, std::size_t extra = 0) noexcept;
  /// Under `max_memory`, if there are on-heap entries to evict, evicts for this resource and lets the arena grow.
  Chunk* allocate_at_heaps_expense(std::string_view key, std::size_t size, Resource evicted) noexcept;
  std::size_t evictable_off_heap_bytes() noexcept;
  /// With less than this free, gathering a chunk would move far more bytes than it gains.
  std::size_t arena_slack() const noexcept { return map_.store().arena().capacity() / Defragmenter::effort; }
  void report_traffic() noexcept;

  EntryMap& map_;
  RegionEvictor& evictor_;
  WriteContext& context_;
  Resources& resources_;
};

}  // namespace headroom::detail
