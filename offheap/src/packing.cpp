// The Defragmenter's ways of giving memory back: releasing pages, and moving the end of the arena.
#include <algorithm>
#include <chrono>
#include <thread>

#include "offheap/src/defragmenter.hpp"
#include "offheap/src/window.hpp"

namespace headroom::detail {
namespace {

// Below this share of free bytes, a stretch is not worth sliding to release pages.
constexpr std::size_t density_divisor = 32;
// A shrink waits a few time slices for a writer or reader that was preempted in the tail.
constexpr std::chrono::milliseconds longest_wait{31};

}  // namespace

std::size_t Defragmenter::releasable_bytes(std::size_t used) const noexcept {
  const std::size_t resident = arena_.slabs().resident_bytes();
  const std::size_t packed = used + used / density_divisor + 3 * Pages::huge_page_size / 2;
  return arena_.slabs().is_locked() ? 0 : round_down(resident - std::min(resident, packed), Pages::huge_page_size);
}

// Each call goes on from where the last one stopped, so that it lengthens one released stretch rather than start many.
std::size_t Defragmenter::release(std::size_t bytes, Mover& mover) noexcept {
  if (bytes == 0 || releasable_bytes() == 0) return 0;
  const Timed timed(*this);
  Slabs& slabs = arena_.slabs();
  std::size_t released = 0;
  std::size_t steps_left = slabs_for(std::min(bytes, slabs.size()));
  for (int lap = 0; lap < 2; ++lap, next_packed_slab_ = 0) {
    Window window(arena_, std::clamp<std::size_t>(next_packed_slab_, 1, slabs.count()) - 1);
    do {
      compact(window, mover, Destination::resident_page);
      released += window.release_pages();
      next_packed_slab_ = slabs.index_of(window.end() - 1);
      if (released >= bytes || releasable_bytes() == 0 || --steps_left == 0) return released;
    } while (window.roll());
  }
  return released;
}

void Defragmenter::release_all(Mover& mover) noexcept {
  if (arena_.capacity() == 0) return;
  const Timed timed(*this);
  Window window(arena_, 0);
  do {
    if (window.free_bytes() >= Slabs::slab_size / density_divisor) compact(window, mover, Destination::front);
    window.release_pages();
  } while (window.roll());
}

bool Defragmenter::shrink(std::size_t size, Mover& mover) noexcept {
  if (arena_.used_bytes() > size) return false;
  const Timed timed(*this);
  return empty_tail(size, mover) || slide_and_cut(size, mover) || empty_tail(size, mover);
}

bool Defragmenter::shrink_a_little(std::size_t size, Mover& mover) noexcept {
  if (arena_.used_bytes() > size) return false;
  const std::size_t cut_slab = std::max<std::size_t>(size / Slabs::slab_size, 1) - 1;
  // Each attempt starts further from the end, and so gathers more free bytes on its way there.
  const std::size_t reach = slabs_for(arena_.capacity() - size);
  for (std::size_t back = 0;; back = 4 * back + 2) {
    Window window(arena_, cut_slab - std::min(back, cut_slab));
    do {
      const bool is_near_cut = arena_.slabs().index_of(window.end()) >= cut_slab;
      if (is_near_cut) window.extend_to_end();
      compact(window, mover, Destination::any_page);
    } while (window.roll());
    if (window.cut_arena(size)) return true;
    if (back >= std::min(cut_slab, reach / 4)) return false;
  }
}

// For when the holes in front are too small for what is in the tail. Sliding everything forward gathers them at the
// end.
bool Defragmenter::slide_and_cut(std::size_t size, Mover& mover) noexcept {
  Window window(arena_, 0);
  do {
    if (window.free_bytes() != 0) compact(window, mover, Destination::front);
  } while (window.roll());
  return window.cut_arena(size);
}

// The whole tail is one window, so writers cannot refill it while it waits for entries there that are being read or
// filled.
bool Defragmenter::empty_tail(std::size_t size, Mover& mover) noexcept {
  Window window(arena_, std::max<std::size_t>(size / Slabs::slab_size, 1) - 1);
  window.extend_to_end();
  for (auto wait = std::chrono::milliseconds(0); wait <= longest_wait; wait = 2 * wait + std::chrono::milliseconds(1)) {
    std::this_thread::sleep_for(wait);
    compact(window, mover, Destination::resident_page);
    if (window.cut_arena(size)) return true;
  }
  return false;
}

}  // namespace headroom::detail
