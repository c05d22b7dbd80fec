// The arena's memory: one reservation, cut into slabs. A slab is the unit of defragmentation only. Chunks cross
// from one slab into the next, so no size wastes the end of a slab and huge values need no special case.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "base/src/system/pages.hpp"
#include "base/src/threads/mutex.hpp"
#include "offheap/src/chunk.hpp"

namespace headroom::detail {

/// Thread-safe, except that changing what is recorded about a slab needs the lock of its zone.
class Slabs {
 public:
  static constexpr std::size_t slab_size = std::size_t{1} << 20U;

  /// The first `size` bytes of the reservation are usable. Throws std::bad_alloc.
  Slabs(std::size_t size, std::size_t reservation);
  Slabs(const Slabs&) = delete;
  Slabs& operator=(const Slabs&) = delete;
  ~Slabs();

  std::byte* begin() const noexcept { return pages_.data(); }
  std::byte* end() const noexcept { return begin() + size(); }
  std::size_t size() const noexcept { return size_.load(std::memory_order_acquire); }
  std::size_t reservation() const noexcept { return reservation_; }
  std::size_t count() const noexcept { return round_up(size(), slab_size) / slab_size; }
  std::size_t offset_of(const void* address) const noexcept {
    return static_cast<std::size_t>(static_cast<const std::byte*>(address) - begin());
  }
  std::size_t index_of(const void* address) const noexcept { return offset_of(address) / slab_size; }
  std::size_t rest_of_slab(const void* address) const noexcept { return slab_size - offset_of(address) % slab_size; }

  /// The first chunk that starts in a slab, where a walk can begin. Null if none does.
  Chunk* first_chunk(std::size_t slab) const noexcept { return records()[slab].first_chunk; }
  void set_first_chunk(std::size_t slab, Chunk* chunk) noexcept { records()[slab].first_chunk = chunk; }
  void note_header(Chunk& chunk) noexcept {
    Chunk*& first = records()[index_of(&chunk)].first_chunk;
    if (first == nullptr || &chunk < first) first = &chunk;
  }

  std::size_t used_bytes_in(std::size_t slab) const noexcept {
    return static_cast<std::size_t>(records()[slab].used_bytes.load(std::memory_order_relaxed));
  }
  std::size_t size_of(std::size_t slab) const noexcept {
    const std::size_t total = size();
    return std::min(slab_size, total - std::min(total, slab * slab_size));
  }
  /// Adds bytes to the used bytes of the slabs that they lie in, or with a `sign` of -1 takes them off.
  void count_used(const std::byte* from, std::size_t size, std::int32_t sign) noexcept {
    while (size != 0) {
      const std::size_t part = std::min(size, rest_of_slab(from));
      add_as_sole_writer(records()[index_of(from)].used_bytes, sign * static_cast<std::int32_t>(part));
      from += part;
      size -= part;
    }
  }

  /// Makes the memory usable up to `size`, and locks it if the arena is locked. Returns errno, or 0.
  int prepare_to_grow(std::size_t size) noexcept;
  /// Moves the end. The pages beyond it are given back to the system.
  void resize(std::size_t size) noexcept;

  // These two return errno, or 0.
  int exclude_from_core_dumps() const noexcept { return pages_.exclude_from_core_dumps(); }
  int lock() noexcept;
  /// Locks each page once it is used.
  void lock_on_fault() noexcept;
  /// Unlocks the memory. It stays resident until it is released.
  void unlock() noexcept;
  /// Gives the whole huge pages among these free bytes back to the system, unless they are locked, and returns how many
  /// resident bytes that was. At the arena's end, the rest of the last page counts as free.
  std::size_t release(const std::byte* from, const std::byte* to) noexcept;
  std::byte* page_of(const void* address) const noexcept {
    return begin() + round_down(offset_of(address), Pages::huge_page_size);
  }
  bool is_locked() const noexcept { return locked_ || locks_on_fault_ || locked_by_host_; }
  /// Whether writing to these bytes would leave the resident size as it is.
  bool is_resident(const std::byte* from, const std::byte* to) const noexcept;
  /// Counts bytes that are about to be written as resident.
  void note_resident(const std::byte* from, const std::byte* to) noexcept;
  /// Exact with huge pages; without them, too high by the unused part of each huge page's span.
  std::size_t resident_bytes() const noexcept;

 private:
  /// All zero at first.
  struct Record {
    Chunk* first_chunk;
    std::atomic<std::int32_t> used_bytes;
  };

  Record* records() const noexcept { return reinterpret_cast<Record*>(records_.data()); }
  std::atomic<bool>& resident(std::size_t page) const noexcept {
    return reinterpret_cast<std::atomic<bool>*>(resident_.data())[page];
  }
  // How much of the two tables an arena of this size uses.
  static std::size_t record_bytes(std::size_t size) noexcept { return (size / slab_size + 2) * sizeof(Record); }
  static std::size_t flag_bytes(std::size_t size) noexcept { return size / Pages::huge_page_size + 2; }
  void keep_last_page_small(std::size_t size) const noexcept;
  std::size_t release_pages(std::size_t first, std::size_t last) noexcept;

  std::atomic<std::size_t> size_;
  std::size_t largest_size_;
  std::size_t reservation_;
  Pages pages_;
  std::atomic<bool> locked_{false};
  std::atomic<bool> locks_on_fault_{false};
  std::atomic<bool> locked_by_host_{false};  // With mlockall, which shows only when a release fails.
  Pages records_;                            // For each slab.
  Pages resident_;                           // A flag for each huge page.
  std::atomic<std::size_t> resident_count_{0};
};

}  // namespace headroom::detail
