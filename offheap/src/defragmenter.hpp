// Makes free bytes usable, by moving live chunks, one slab at a time. Thread-safe: callers in different zones do not
// wait for each other.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include <headroom/clock.hpp>
#include <headroom/function_ref.hpp>
#include <headroom/stats.hpp>

#include "offheap/src/arena.hpp"

namespace headroom::detail {

class Window;

/// Moves chunks for the defragmenter, since it knows what is in them and who points at them. For each slab it gets
/// `evacuate` for every chunk that seems to have no holder, then `free_evacuated`, then `restore`.
class Mover {
 public:
  /// Copies the payload to `destination`, or if that is null stashes it outside the arena, and gives up the old chunk.
  /// It may instead leave the chunk alone, and free the destination.
  virtual void evacuate(Chunk& chunk, Chunk* destination) noexcept = 0;
  /// Frees the chunks that `evacuate` gave up.
  virtual void free_evacuated() noexcept = 0;
  /// Brings back what was stashed, in the order in which it left. `allocate` may return null.
  virtual void restore(FunctionRef<Chunk*(std::size_t size)> allocate) noexcept = 0;

 protected:
  ~Mover() = default;
};

class Defragmenter {
 public:
  /// One search looks at no more than this many slabs, plus this many times the size that it was asked for.
  static constexpr std::size_t effort = 64;

  Defragmenter(Arena& arena, Clock clock) noexcept : arena_(arena), clock_(std::move(clock)) {}

  /// A chunk of `size` bytes, for when `Arena::allocate` found none. Null if it cannot be put together.
  Chunk* allocate(std::size_t size, Mover& mover) noexcept;

  /// What `release` would give back, with `used` bytes in use. It leaves a margin: the last holes cost the most to
  /// close.
  std::size_t releasable_bytes(std::size_t used) const noexcept;
  std::size_t releasable_bytes() const noexcept { return releasable_bytes(arena_.used_bytes()); }
  /// Empties pages into holes elsewhere, and gives about `bytes` of them back to the system. Returns how many it did.
  std::size_t release(std::size_t bytes, Mover& mover) noexcept;
  /// Packs the whole arena towards its front, and gives back every page that is then free.
  void release_all(Mover& mover) noexcept;

  /// False if the chunks cannot all be brought in front of `size`. One resize at a time.
  bool shrink(std::size_t size, Mover& mover) noexcept;
  /// The same, but it waits for nothing, and its work is in proportion to the bytes that it cuts off.
  bool shrink_a_little(std::size_t size, Mover& mover) noexcept;

  OffHeapStats stats() noexcept;
  std::chrono::nanoseconds time_spent() const noexcept { return std::chrono::nanoseconds(nanoseconds_); }

 private:
  enum class Destination : std::uint8_t { any_page, resident_page, front };

  /// Counts a defragmentation and its time.
  class Timed {
   public:
    explicit Timed(Defragmenter& owner) noexcept : owner_(owner), start_(owner.clock_()) {}
    Timed(const Timed&) = delete;
    Timed& operator=(const Timed&) = delete;
    ~Timed() {
      ++owner_.runs_;
      owner_.nanoseconds_ += (owner_.clock_() - start_).count();
    }

   private:
    Defragmenter& owner_;
    TimePoint start_;
  };

  /// Moves the window's live chunks out of it, or to its front, which leaves its free bytes at its end.
  void compact(Window& window, Mover& mover, Destination destination) noexcept;
  static std::size_t slabs_for(std::size_t bytes) noexcept { return effort + effort * bytes / Slabs::slab_size; }
  bool slide_and_cut(std::size_t size, Mover& mover) noexcept;
  bool empty_tail(std::size_t size, Mover& mover) noexcept;
  Chunk* gather(std::size_t size, std::size_t first_slab, Mover& mover) noexcept;

  Arena& arena_;
  Clock clock_;
  std::atomic<std::size_t> next_packed_slab_{0};
  std::atomic<std::uint64_t> runs_{0};
  std::atomic<std::int64_t> nanoseconds_{0};
};

}  // namespace headroom::detail
