// Allocates and frees chunks. Thread-safe.
//
// Each processor has a shard with free lists of its own. A free pushes the chunk on a list and looks at no neighbour,
// so it touches no cold memory; neighbours merge later, when a Window passes over them.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "base/src/mutex.hpp"
#include "base/src/per_cpu.hpp"
#include "offheap/src/chunk.hpp"
#include "offheap/src/free_lists.hpp"
#include "offheap/src/huge_set.hpp"
#include "offheap/src/slab_usage.hpp"
#include "offheap/src/slabs.hpp"

namespace headroom::detail {

class Arena {
 public:
  /// The sizes are multiples of 8. The arena can grow up to `reservation`, if that is larger. Throws std::bad_alloc.
  Arena(std::size_t size, std::size_t max_listed_size, std::size_t reservation = 0);

  /// A private chunk of exactly `size` bytes, as given by `Chunk::size_for`. Null if no free chunk is that large.
  Chunk* allocate(std::size_t size) noexcept;
  /// The same, but only from pages that are resident already.
  Chunk* allocate_resident(std::size_t size) noexcept;
  void free(Chunk& chunk) noexcept;
  void free(std::span<Chunk* const> chunks) noexcept;

  std::size_t capacity() const noexcept { return slabs_.size(); }
  std::size_t free_list_count() const noexcept { return max_listed_size_ / Chunk::alignment; }
  std::size_t used_bytes() const noexcept { return total(&Shard::used_bytes); }
  std::size_t free_bytes() const noexcept { return capacity() - used_bytes(); }
  std::size_t objects() const noexcept { return total(&Shard::objects); }
  std::size_t fragments() const noexcept { return total(&Shard::fragments); }
  std::size_t largest_fragment() noexcept;

  Slabs& slabs() noexcept { return slabs_; }
  const Slabs& slabs() const noexcept { return slabs_; }
  /// The bytes of the listed chunks that start in a slab.
  std::size_t listed_bytes_in(std::size_t slab) const noexcept;
  /// Whether a chunk that starts in the slab was freed since the last such call.
  bool take_freed_mark(std::size_t slab) noexcept;
  /// There must be no Window, whose free chunks would count as used.
  SlabUsage slab_usage(std::size_t max_cells);

 private:
  friend class Window;

  struct SlabTally {
    std::atomic<std::int64_t> listed_bytes{0};
    std::atomic<bool> freed{false};
  };

  // A chunk may be counted in one shard and discounted in another, so only sums over all shards mean anything.
  // The counts are written under the lock and read without it.
  struct alignas(128) Shard {
    SpinLock lock;
    std::atomic<std::int64_t> used_bytes{0};
    std::atomic<std::int64_t> objects{0};
    std::atomic<std::int64_t> fragments{0};
    FreeLists lists HEADROOM_GUARDED_BY(lock);
    std::vector<SlabTally> slabs;
  };

  Chunk* allocate_from_huge_set(Shard& shard, std::size_t size, bool resident_only) noexcept
      HEADROOM_REQUIRES(shard.lock);
  Chunk* allocate_from_other_shards(Shard& shard, std::size_t size) noexcept;
  Chunk* allocate_from_lists(Shard& shard, std::size_t size) noexcept HEADROOM_REQUIRES(shard.lock);
  /// Turns the front of a loose chunk into a private one. Returns the rest, still loose, or null.
  Chunk* carve(Shard& shard, Chunk& chunk, std::size_t size) noexcept HEADROOM_REQUIRES(shard.lock);
  void free_into(Shard& shard, Chunk& chunk) noexcept HEADROOM_REQUIRES(shard.lock);
  /// Makes a loose chunk available, if it has room for links.
  void list(Shard& shard, Chunk& chunk) noexcept HEADROOM_REQUIRES(shard.lock);
  /// Makes a listed chunk loose. Needs every shard's lock, since any of them may hold the chunk.
  void unlist(Shard& shard, Chunk& chunk) noexcept HEADROOM_REQUIRES(shard.lock);
  void note_listed(Shard& shard, Chunk& chunk) noexcept HEADROOM_REQUIRES(shard.lock);
  void note_unlisted(Shard& shard, Chunk& chunk) noexcept HEADROOM_REQUIRES(shard.lock);
  void mark_freed(Shard& shard, const Chunk& chunk) const noexcept {
    shard.slabs[slabs_.index_of(&chunk)].freed.store(true, std::memory_order_relaxed);
  }
  std::size_t total(std::atomic<std::int64_t> Shard::* count) const noexcept;

  Slabs slabs_;
  std::size_t max_listed_size_;
  PerCpu<Shard> shards_;
  // For each slab, how far a listed chunk that starts in it runs past its end. Written by that chunk's owner.
  std::vector<std::atomic<std::size_t>> listed_overhangs_;
  // The Window's range. Written under every shard's lock, read under any.
  const std::byte* sealed_begin_ = nullptr;
  const std::byte* sealed_end_ = nullptr;

  alignas(128) SpinLock huge_lock_;
  HugeSet huge_ HEADROOM_GUARDED_BY(huge_lock_);
};

}  // namespace headroom::detail
