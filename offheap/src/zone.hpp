// A stretch of whole slabs with a lock and free lists of its own. Everything here needs the lock, unless noted.
//
//   begin                                         top          end
//   | used | free | used | used | free | used     | ...free... |
//
// Free chunks never lie side by side: a chunk that is freed merges with its neighbours at once. The free bytes at the
// zone's end, its *top*, have no header, so a zone that is not in use has no resident page. A chunk in use may run on
// into later zones. A free chunk never does.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "base/src/threads/mutex.hpp"
#include "base/src/threads/per_cpu.hpp"
#include "base/src/threads/thread_slot.hpp"
#include "offheap/src/chunk.hpp"
#include "offheap/src/free_lists.hpp"
#include "offheap/src/huge_set.hpp"
#include "offheap/src/slabs.hpp"

namespace headroom::detail {

/// Which free memory an allocation may take.
enum class Reach : std::uint8_t {
  resident,           // Whatever leaves the resident size as it is.
  resident_unshared,  // The same, except the page that another `Filler` is filling.
  new_pages,
};

/// The bytes of a Window. A chunk that is freed there becomes *sealed*: free, but only the window may use it. Each
/// bound moves past a chunk only under the lock of the zone where that chunk starts.
struct SealedRange {
  std::atomic<std::byte*> begin{nullptr};
  std::atomic<std::byte*> end{nullptr};
};

/// Identifies who allocates, so that two writers do not fill one page. Two are the same if either their thread or their
/// processor is, since threads move between processors.
struct Filler {
  unsigned processor = 0;
  std::size_t thread_slot = 0;

  static Filler current() noexcept { return {current_processor(), ThreadSlot::claimed()}; }
  bool is(Filler other) const noexcept { return processor == other.processor || thread_slot == other.thread_slot; }
};

class alignas(128) Zone {
 public:
  /// What the arena's statistics need to join the free bytes of neighbouring zones.
  struct FreeSpace {
    std::size_t chunks = 0;
    std::size_t largest_chunk = 0;
    std::size_t at_front = 0;
    std::size_t at_top = 0;  // The whole zone, if it is empty.
  };

  /// Starts the zone with no bytes. `lists` holds chunks of up to `max_listed_size`.
  void open(Slabs& slabs, std::byte* begin, FreeLists lists, std::size_t max_listed_size) noexcept;
  /// New bytes join the top. Bytes that the zone loses must be sealed.
  void set_end(std::byte* end) noexcept;

  std::byte* begin() const noexcept { return begin_; }
  std::byte* top() const noexcept { return top_; }
  std::byte* end() const noexcept { return end_; }
  // These two need no lock.
  std::size_t used_bytes() const noexcept {
    return static_cast<std::size_t>(used_bytes_.load(std::memory_order_relaxed));
  }
  std::size_t objects() const noexcept { return static_cast<std::size_t>(objects_.load(std::memory_order_relaxed)); }
  FreeSpace free_space() const noexcept;
  std::size_t free_bytes_at_front() const noexcept;

  /// The best fit among the free chunks, or else the front of the top. Null if neither is large enough.
  Chunk* allocate(std::size_t size, Reach reach, Filler filler) noexcept;
  /// Makes the bytes from a used or sealed chunk's header up to `to` available. `to` is its end, or the zone's.
  void add_free(Chunk& chunk, std::byte* to) noexcept;
  /// The same for the zone's first bytes, which belong to a chunk that starts in an earlier zone.
  void add_free_at_front(std::byte* to) noexcept;

  // These take free bytes out of the zone. The caller gives them a header, or adds them to a chunk of its own.
  void take(Chunk& free) noexcept;
  void take_top(std::byte* until) noexcept { top_ = until; }
  /// There must be that many free bytes at the front.
  void take_front(std::byte* until) noexcept;

  /// Counts bytes of this zone as used, or with a `sign` of -1 as free again.
  void count_used(const std::byte* from, std::size_t size, std::int32_t sign) noexcept {
    add_as_sole_writer(used_bytes_, sign * static_cast<std::int64_t>(size));
    slabs_->count_used(from, size, sign);
  }
  void count_object(std::int32_t sign) noexcept { add_as_sole_writer(objects_, sign); }
  /// Notes that the header at `address` no longer exists, since the bytes up to `next` have joined the chunk before
  /// them or the top.
  void forget_header(const std::byte* address, std::byte* next) noexcept;

  /// Null when the window leaves the zone.
  void set_window(const SealedRange* range) noexcept { window_ = range; }
  bool is_sealed(const std::byte* address) const noexcept {
    return window_ != nullptr && address >= window_->begin && address < window_->end;
  }

  SpinLock lock;
  /// Held by the one Window that may be in this zone.
  Mutex window_mutex;

 private:
  Chunk* allocate_from_huge_set(std::size_t size, Reach reach) noexcept;
  Chunk* allocate_from_top(std::size_t size, Reach reach, Filler filler) noexcept;
  /// Makes a free chunk of bytes whose neighbours are not free. The chunk after them must be told separately.
  void list(std::byte* from, std::byte* to) noexcept;
  void unlist(Chunk& chunk) noexcept;
  /// Frees bytes that start with a known header, and follow no free chunk.
  void merge_forward(std::byte* from, std::byte* to) noexcept;

  Slabs* slabs_ = nullptr;
  std::byte* begin_ = nullptr;
  std::byte* top_ = nullptr;
  std::byte* end_ = nullptr;
  const SealedRange* window_ = nullptr;
  std::atomic<std::int64_t> used_bytes_{0};
  std::atomic<std::int64_t> objects_{0};
  std::size_t free_chunks_ = 0;  // With those too small to list.
  std::size_t max_listed_size_ = 0;
  Filler top_filler_;
  FreeLists lists_;
  HugeSet huge_;
};

}  // namespace headroom::detail
