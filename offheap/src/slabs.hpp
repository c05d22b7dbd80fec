// The arena's memory: one reservation, cut into slabs. A slab is the unit of defragmentation, not a wall: chunks cross
// from one slab into the next, so no size wastes the end of a slab and huge values need no special case.
#pragma once

#include <atomic>
#include <cstddef>
#include <vector>

#include "base/src/pages.hpp"
#include "offheap/src/chunk.hpp"

namespace headroom::detail {

/// Thread-safe, provided that only a chunk's owner splits or absorbs it.
class Slabs {
 public:
  static constexpr std::size_t slab_size = std::size_t{1} << 20U;

  /// The first `size` bytes of the reservation are usable, and start as one loose chunk. Throws std::bad_alloc.
  Slabs(std::size_t size, std::size_t reservation);
  Slabs(const Slabs&) = delete;
  Slabs& operator=(const Slabs&) = delete;
  ~Slabs();

  std::byte* begin() const noexcept { return pages_.data(); }
  std::byte* end() const noexcept { return begin() + size(); }
  std::size_t size() const noexcept { return size_.load(std::memory_order_relaxed); }
  std::size_t reservation() const noexcept { return reservation_; }
  std::size_t count() const noexcept { return round_up(size(), slab_size) / slab_size; }
  std::size_t max_count() const noexcept { return first_chunks_.size(); }
  std::size_t index_of(const void* address) const noexcept { return offset_of(address) / slab_size; }
  std::size_t rest_of_slab(const void* address) const noexcept { return slab_size - offset_of(address) % slab_size; }

  /// The first chunk that starts in a slab, where a walk can begin. Null if one chunk covers the whole slab.
  Chunk* first_chunk(std::size_t slab) const noexcept { return first_chunks_[slab].load(std::memory_order_relaxed); }

  /// Cuts a free chunk down to `size` bytes, which are about to be used. Returns the rest, as a loose chunk.
  Chunk& split(Chunk& chunk, std::size_t size) noexcept;
  /// Extends a loose chunk over the loose chunk that follows it.
  void absorb(Chunk& chunk, Chunk& next) noexcept;

  /// Locks the memory up to `size`, if it is locked at all. Returns errno, or 0.
  int prepare_to_grow(std::size_t size) noexcept;
  /// Moves the end out to `size`, and returns the new bytes as a loose chunk.
  Chunk& grow(std::size_t size) noexcept;
  /// Moves the end in to `size`, which lies in or at the start of the last chunk. That chunk is loose.
  void cut(Chunk& last, std::size_t size) noexcept;

  /// Returns errno, or 0.
  int lock() noexcept;
  /// Unlocks the memory. It stays resident until it is released.
  void unlock() noexcept;
  /// Gives the inside of a loose chunk back to the system, in whole huge pages, from the one with `from`.
  /// Does nothing to locked memory.
  void release(Chunk& chunk, const std::byte* from) noexcept;
  bool is_locked() const noexcept { return locked_ || locked_by_host_; }
  /// Whether using the first `size` bytes of a chunk would leave the resident size as it is.
  bool is_resident(Chunk& chunk, std::size_t size) const noexcept;
  /// Counts bytes that are about to be written as resident.
  void note_resident(const std::byte* from, const std::byte* to) noexcept;
  /// Exact with huge pages; without them, too high by the unused part of each huge page's span.
  std::size_t resident_bytes() const noexcept;

 private:
  std::size_t offset_of(const void* address) const noexcept {
    return static_cast<std::size_t>(static_cast<const std::byte*>(address) - begin());
  }
  void release_pages(std::size_t first, std::size_t last) noexcept;

  std::atomic<std::size_t> size_{0};
  std::size_t reservation_;
  Pages pages_;
  std::atomic<bool> locked_{false};
  std::atomic<bool> locked_by_host_{false};  // With mlockall, which shows only when a release fails.
  std::vector<std::atomic<Chunk*>> first_chunks_;
  std::vector<std::atomic<bool>> resident_;  // For each huge page.
  std::atomic<std::size_t> resident_count_{0};
};

}  // namespace headroom::detail
