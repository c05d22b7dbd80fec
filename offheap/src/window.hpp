// A stretch of the arena that is closed to allocation, so that its chunks can be walked, merged and moved.
//
// Inside the window every free chunk is *sealed*: only the window may use it. Other threads may still free chunks
// there, but that only changes their state: no boundary moves unless the window moves it. One thread uses a window.
// Windows in different zones work at the same time; one that reaches a zone in use waits for it.
#pragma once

#include <cstddef>

#include "offheap/src/arena.hpp"

namespace headroom::detail {

class Window {
 public:
  /// Opens on the first chunk that starts in `slab`, or else in the nearest slab before it, and takes in that slab.
  /// The arena must not be empty.
  Window(Arena& arena, std::size_t slab) noexcept;
  Window(const Window&) = delete;
  Window& operator=(const Window&) = delete;
  ~Window();

  std::byte* end() const noexcept { return end_; }
  bool at_end_of_arena() const noexcept { return end_ >= arena_.slabs().end(); }

  /// Moves on to the next slab. If the window ends in a free chunk, it keeps that chunk, which can then grow.
  /// False at the end of the arena.
  bool roll() noexcept;
  void extend_to_end() noexcept;
  /// Joins neighbouring free chunks.
  void merge() noexcept;
  /// Carves a chunk from the first free chunk that fits, at or after the last one carved since `merge`.
  Chunk* allocate(std::size_t size) noexcept;
  /// Carves a chunk from the free chunk at the window's front, if that fits it and lies before `live`.
  Chunk* allocate_before(const Chunk& live, std::size_t size) noexcept;
  std::size_t free_bytes() const noexcept;
  /// Gives the pages inside the free chunks back to the system, and returns how many bytes that was. From then on the
  /// window also gives back the top of each zone that it leaves.
  std::size_t release_pages() noexcept;
  /// Ends the arena at `size`, if all that lies beyond is free. The window must have reached the end, and merged.
  bool cut_arena(std::size_t size) noexcept;

  template <typename F>
  void for_each_chunk(F visit) const {
    for (std::byte* at = begin_; at != end_; at = Chunk::at(at).end()) visit(Chunk::at(at));
  }

 private:
  /// False if no chunk or top starts in the slab, or before it in its zone.
  bool open_at(std::size_t slab) noexcept;
  /// `tail` is what `free_tail` gave the caller. Asking again could give more, since other threads free chunks.
  void take_in_slab(std::byte* tail) noexcept;
  /// Takes in chunks up to the end of a slab, and one more if it is free. Needs the zone's lock.
  void take_in(Zone& zone) noexcept;
  /// Needs the zone's lock.
  void take_in_top(Zone& zone) noexcept;
  void enter_zones_up_to(std::size_t zone) noexcept;
  void leave_zones_before(std::size_t zone) noexcept;
  Chunk* carve(Chunk& chunk, std::size_t size) noexcept;
  /// The free chunk at the window's end, or the end if there is none.
  std::byte* free_tail() const noexcept;
  /// Gives back the free chunks before `until`, which becomes the window's beginning.
  void reopen(std::byte* until) noexcept;

  Arena& arena_;
  std::byte* begin_ = nullptr;
  std::byte* end_ = nullptr;
  SealedRange sealed_;                // The same two, for other threads.
  std::byte* newest_part_ = nullptr;  // Where the last `roll` began to take in.
  bool releases_pages_ = false;
  std::byte* cursor_ = nullptr;  // Where `allocate` starts looking.
  // The zones whose window mutex it holds.
  std::size_t first_zone_ = 0;
  std::size_t zone_end_ = 0;
};

}  // namespace headroom::detail
