// Allocates and frees chunks. Thread-safe.
//
// The arena is cut into zones, each with a lock of its own. Zones are assigned to the NUMA nodes in turn, and a
// processor prefers those of its own node, so the kernel's first-touch policy puts their pages there.
//
// A processor allocates from one zone until nothing there fits, and then moves on to the next. All start in their
// node's first zone, which keeps a lightly used arena's chunks at its front, where they do not get in the way of a
// shrink. A processor that often waits for a zone's lock moves to a zone of its own.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "base/src/threads/per_cpu.hpp"
#include "offheap/src/chunk.hpp"
#include "offheap/src/numa_nodes.hpp"
#include "offheap/src/slabs.hpp"
#include "offheap/src/zone.hpp"

namespace headroom::detail {

/// What tests replace. By default both follow from the machine and the arena's size.
struct ArenaLayout {
  std::size_t zone_size = 0;  // A power of two, and at least a slab.
  std::optional<NumaNodes> nodes{};
};

class Arena {
 public:
  /// How often a processor waits for a zone's lock before it moves to a zone of its own.
  static constexpr std::uint32_t max_collisions = 16;

  /// Runs of free bytes, joined across zones.
  struct Fragments {
    std::size_t count = 0;
    std::size_t largest = 0;  // 0 if no chunk would fit in any.
  };

  /// The sizes are multiples of 8. The arena can grow up to `reservation`, if that is larger. Throws std::bad_alloc.
  Arena(std::size_t size, std::size_t max_listed_size, std::size_t reservation = 0, ArenaLayout layout = {});

  /// A chunk of exactly `size` bytes, as given by `Chunk::size_for`. Null if no run of free bytes is that long.
  Chunk* allocate(std::size_t size, Filler filler = Filler::current()) noexcept;
  /// The same, but only from pages that are resident already.
  Chunk* allocate_resident(std::size_t size) noexcept { return search(size, Reach::resident, Filler::current()); }
  /// The chunk must have no references.
  void free(Chunk& chunk) noexcept;

  /// Whether to reuse a retired entry's chunk directly, rather than free it. That is so if it is on the processor's
  /// node, and no Window is gathering free bytes.
  bool suits_reuse(const Chunk& chunk, unsigned processor) const noexcept {
    return windows_.load(std::memory_order_relaxed) == 0 &&
           (nodes_.count() == 1 || node_of(&chunk) == nodes_.node_of(processor));
  }
  std::size_t node_of(const void* address) const noexcept { return zone_index_of(address) % nodes_.count(); }

  std::size_t capacity() const noexcept { return slabs_.size(); }
  std::size_t free_list_count() const noexcept { return max_listed_size_ / Chunk::alignment; }
  std::size_t used_bytes() const noexcept;
  std::size_t free_bytes() const noexcept;
  std::size_t objects() const noexcept;
  /// Locks one zone at a time, briefly.
  Fragments fragments() noexcept;
  /// The slab with the most free bytes, in a zone that has many. Calls with different `turn`s spread out.
  std::size_t emptiest_slab(std::size_t turn) const noexcept;

  /// Moves the end outwards. Returns errno if the new memory cannot be had or locked, or 0. One resize at a time.
  int grow(std::size_t size) noexcept;

  Slabs& slabs() noexcept { return slabs_; }
  const Slabs& slabs() const noexcept { return slabs_; }
  std::size_t zone_size() const noexcept { return std::size_t{1} << zone_shift_; }
  std::size_t zone_count() const noexcept { return (capacity() + zone_size() - 1) >> zone_shift_; }
  std::size_t zone_index_of(const void* address) const noexcept { return slabs_.offset_of(address) >> zone_shift_; }
  Zone& zone(std::size_t index) noexcept { return zones_[index]; }
  Zone& zone_of(const void* address) noexcept { return zones_[zone_index_of(address)]; }

 private:
  friend class Window;

  Chunk* allocate_in(std::size_t zone, std::size_t size, Reach reach, Filler filler) noexcept;
  /// Tries every zone, those of the processor's node first.
  Chunk* search(std::size_t size, Reach reach, Filler filler) noexcept;
  /// Joins the top of one zone to the front of those after it.
  Chunk* allocate_across_zones(std::size_t size) noexcept;
  Chunk* allocate_from_top_of(std::size_t first, std::size_t size) noexcept;

  // These three need the lock of the zone where the chunk starts, and take those of later zones themselves.
  /// Counts a chunk as used, or with a `sign` of -1 as free again.
  void count_used(Chunk& chunk, std::int32_t sign) noexcept;
  /// Makes a chunk that no longer counts as used available.
  void add_free(Chunk& chunk) noexcept;
  template <typename F>
  void for_each_later_zone(Chunk& chunk, F visit) noexcept;

  /// Sets the ends of the zones, and then the arena's.
  void set_size(std::size_t size) noexcept;
  /// What the free lists of an arena of this size take.
  std::size_t list_bytes_for(std::size_t size) const noexcept;

  /// Threads that take turns on a processor may race on it, which does no harm.
  struct alignas(64) Cursor {
    std::atomic<std::uint32_t> zone{0};
    std::atomic<std::uint32_t> collisions{0};
    std::uint32_t own_zone = 0;
  };

  Slabs slabs_;
  std::size_t max_listed_size_;
  unsigned zone_shift_;
  std::vector<Zone> zones_;  // For the whole reservation.
  Pages list_heads_;
  NumaNodes nodes_;
  std::vector<Cursor> cursors_;  // For each processor.
  std::atomic<std::size_t> windows_{0};
};

}  // namespace headroom::detail
