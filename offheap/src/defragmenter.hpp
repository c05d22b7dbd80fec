// Makes free bytes usable, by merging free chunks and moving live ones, one slab at a time. Thread-safe.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include <headroom/clock.hpp>
#include <headroom/function_ref.hpp>
#include <headroom/stats.hpp>

#include "base/src/mutex.hpp"
#include "offheap/src/arena.hpp"

namespace headroom::detail {

class Window;

/// Knows what is in the chunks and who points at them. For each slab it gets `evacuate` for every chunk that nobody
/// holds, then `settle`, then `restore`.
class Mover {
 public:
  /// Copies the payload to `destination`, or if that is null parks it outside the arena, and gives up the old chunk.
  /// It may instead leave the chunk alone, and free the destination.
  virtual void evacuate(Chunk& chunk, Chunk* destination) noexcept = 0;
  /// Frees the chunks that `evacuate` gave up.
  virtual void settle() noexcept = 0;
  /// Brings back what was parked, in the order in which it left. `allocate` may return null.
  virtual void restore(FunctionRef<Chunk*(std::size_t size)> allocate) noexcept = 0;

 protected:
  ~Mover() = default;
};

class Defragmenter {
 public:
  /// One call looks at no more than this many slabs, plus this many times the size that it was asked for.
  static constexpr std::size_t effort = 64;
  /// One call of `stats` merges the free chunks of no more than this many slabs.
  static constexpr std::size_t slabs_merged_for_stats = 128;

  Defragmenter(Arena& arena, Clock clock) noexcept : arena_(arena), clock_(std::move(clock)) {}

  /// A private chunk of `size` bytes, for when `Arena::allocate` found none. Null if it cannot be put together.
  Chunk* allocate(std::size_t size, Mover& mover) noexcept;

  /// What `release` would give back, with `used` bytes in use. It leaves a margin: the last holes cost the most to
  /// close.
  std::size_t releasable_bytes(std::size_t used) const noexcept;
  std::size_t releasable_bytes() const noexcept { return releasable_bytes(arena_.used_bytes()); }
  /// Empties pages into holes elsewhere, and gives about `bytes` of them back to the system. Returns how many it did.
  std::size_t release(std::size_t bytes, Mover& mover) noexcept;
  /// Packs the whole arena towards its front, and gives back every page that is then free.
  void release_all(Mover& mover) noexcept;

  /// Returns errno if the new memory cannot be locked, or 0.
  int grow(std::size_t size) noexcept;
  /// False if the chunks cannot all be brought in front of `size`.
  bool shrink(std::size_t size, Mover& mover) noexcept;

  /// Merges what was freed since the last call first, so that the fragments are real ones.
  OffHeapStats stats() noexcept;
  SlabUsage slab_usage(std::size_t max_cells) {
    const Lock lock(mutex_);
    return arena_.slab_usage(max_cells);
  }

 private:
  enum class Destination : std::uint8_t { anywhere, front };

  /// Counts a defragmentation and its time. The mutex is held throughout its life.
  class Timed {
   public:
    explicit Timed(Defragmenter& owner) noexcept : owner_(owner), start_(owner.clock_()) {}
    Timed(const Timed&) = delete;
    Timed& operator=(const Timed&) = delete;
    ~Timed() HEADROOM_UNCHECKED_LOCKING {
      ++owner_.runs_;
      owner_.time_ += owner_.clock_() - start_;
    }

   private:
    Defragmenter& owner_;
    TimePoint start_;
  };

  /// Moves the window's live chunks out of it, or to its front, which leaves its free bytes at its end.
  void compact(Window& window, Mover& mover, Destination destination) noexcept;
  /// A chunk that starts in an earlier slab, or the very first.
  Chunk& chunk_before(std::size_t slab) const noexcept;
  bool empty_tail(std::size_t size, Mover& mover) noexcept HEADROOM_REQUIRES(mutex_);
  Chunk* gather(std::size_t size, Mover& mover) noexcept HEADROOM_REQUIRES(mutex_);
  Chunk& most_promising_start() noexcept HEADROOM_REQUIRES(mutex_);
  void merge_freed_slabs() noexcept HEADROOM_REQUIRES(mutex_);

  Arena& arena_;
  Clock clock_;
  Mutex mutex_;  // Whoever holds it owns the arena's one window.
  std::size_t next_sampled_slab_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::size_t next_merged_slab_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::size_t next_packed_slab_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::uint64_t runs_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::chrono::nanoseconds time_ HEADROOM_GUARDED_BY(mutex_){};
};

}  // namespace headroom::detail
