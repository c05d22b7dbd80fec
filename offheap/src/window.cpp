// A window holds the mutexes of a changing range of zones, which clang's analysis of locks cannot follow.
#include "offheap/src/window.hpp"

#include <algorithm>
#include <utility>

#include "base/src/threads/thread_work.hpp"

namespace headroom::detail {

Window::Window(Arena& arena, std::size_t slab) noexcept : arena_(arena) {
  ++arena_.windows_;
  const std::size_t slabs_per_zone = arena_.zone_size() / Slabs::slab_size;
  while (!open_at(slab)) slab = std::max(round_down(slab, slabs_per_zone), std::size_t{1}) - 1;
  enter_zones_up_to(arena_.zone_index_of(end_ - 1));
  merge();
}

Window::~Window() {
  reopen(end_);
  leave_zones_before(zone_end_);
  --arena_.windows_;
}

bool Window::open_at(std::size_t slab) noexcept HEADROOM_UNCHECKED_LOCKING {
  const Slabs& slabs = arena_.slabs();
  first_zone_ = slab * Slabs::slab_size / arena_.zone_size();
  Zone& zone = arena_.zone(first_zone_);
  zone.window_mutex.lock();
  const Lock lock(zone.lock);
  for (std::size_t at = slab + 1; begin_ == nullptr && at-- > slabs.index_of(zone.begin());) {
    if (Chunk* first = slabs.first_chunk(at)) {
      begin_ = first->follows_free_chunk() ? first->preceding_free_chunk().begin() : first->begin();
    } else if (zone.top() != zone.end() && slabs.index_of(zone.top()) == at) {
      begin_ = zone.top();
    }
  }
  if (begin_ == nullptr) {
    zone.window_mutex.unlock();
    return false;
  }
  zone_end_ = first_zone_ + 1;
  sealed_.begin = end_ = newest_part_ = begin_;
  zone.set_window(&sealed_);
  do {
    take_in(zone);
  } while (end_ < zone.end() && slabs.index_of(end_) <= slab);
  return true;
}

bool Window::roll() noexcept {
  if (at_end_of_arena()) return false;
  std::byte* kept = free_tail();
  newest_part_ = end_;
  // The new slab is taken first. Reopening the last chunk could merge it with the next, and `end_` would no longer be
  // the start of a chunk.
  take_in_slab(kept);
  if (end_ == newest_part_) return false;  // The arena has just shrunk.
  reopen(kept);
  leave_zones_before(arena_.zone_index_of(begin_));
  merge();
  return true;
}

void Window::extend_to_end() noexcept {
  while (!at_end_of_arena()) take_in_slab(arena_.zone_of(end_).begin() == end_ ? free_tail() : end_);
  merge();
}

void Window::take_in_slab(std::byte* tail) noexcept {
  enter_zones_up_to(arena_.zone_index_of(end_));
  bool lengthens_tail = false;
  {
    Zone& zone = arena_.zone_of(end_);
    const Lock lock(zone.lock);
    // An empty zone joins a free chunk before it, since a header of its own would make a page resident.
    lengthens_tail = zone.top() == zone.begin() && tail != end_;
    if (lengthens_tail) {
      sealed_.end = end_ = zone.end();
      zone.take_top(end_);
    } else {
      take_in(zone);
    }
  }
  if (lengthens_tail) {
    const Lock lock(arena_.zone_of(tail).lock);
    Chunk::at(tail).reshape(static_cast<std::size_t>(end_ - tail), Chunk::State::sealed);
  }
  enter_zones_up_to(arena_.zone_index_of(end_ - 1));
}

void Window::take_in(Zone& zone) noexcept {
  const std::byte* until = std::min(end_ + arena_.slabs().rest_of_slab(end_), zone.end());
  while (end_ < zone.top() && (end_ < until || Chunk::at(end_).is_free())) {
    Chunk& chunk = Chunk::at(end_);
    if (chunk.is_free()) {
      zone.take(chunk);
      chunk.reshape(chunk.span(), Chunk::State::sealed);
      chunk.clear_references();
    }
    end_ = chunk.end();
    ++thread_work.searched;
  }
  if (end_ == zone.top() && end_ != zone.end()) take_in_top(zone);
  sealed_.end = end_;
}

void Window::take_in_top(Zone& zone) noexcept {
  const auto size = static_cast<std::size_t>(zone.end() - end_);
  arena_.slabs().note_resident(end_, end_ + std::min(size, Chunk::free_prefix));
  arena_.slabs().note_header(Chunk::place(end_, size, Chunk::State::sealed));
  end_ = zone.end();
  zone.take_top(end_);
}

void Window::enter_zones_up_to(std::size_t zone) noexcept HEADROOM_UNCHECKED_LOCKING {
  for (; zone_end_ <= zone; ++zone_end_) {
    Zone& entered = arena_.zone(zone_end_);
    entered.window_mutex.lock();
    const Lock lock(entered.lock);
    entered.set_window(&sealed_);
  }
}

void Window::leave_zones_before(std::size_t zone) noexcept HEADROOM_UNCHECKED_LOCKING {
  for (; first_zone_ < zone; ++first_zone_) {
    Zone& left = arena_.zone(first_zone_);
    {
      const Lock lock(left.lock);
      left.set_window(nullptr);
      // A zone's top has no header, so the page with the window's last header can go too.
      if (releases_pages_) arena_.slabs().release(left.top(), left.end());
    }
    left.window_mutex.unlock();
  }
}

void Window::merge() noexcept {
  for (std::byte* at = begin_; at != end_; at = Chunk::at(at).end()) {
    Chunk& chunk = Chunk::at(at);
    if (!chunk.is_sealed()) continue;
    std::byte* to = chunk.end();
    while (to != end_ && Chunk::at(to).is_sealed()) {
      Zone& zone = arena_.zone_of(to);
      const Lock lock(zone.lock);
      std::byte* next = Chunk::at(to).end();
      zone.forget_header(std::exchange(to, next), next);
    }
    if (to == chunk.end()) continue;
    const Lock lock(arena_.zone_of(at).lock);
    chunk.reshape(static_cast<std::size_t>(to - at), Chunk::State::sealed);
  }
  cursor_ = begin_;
}

Chunk* Window::allocate(std::size_t size) noexcept {
  for (std::byte* at = cursor_; at != end_; at = Chunk::at(at).end()) {
    if (Chunk* chunk = carve(Chunk::at(at), size)) return chunk;
  }
  return nullptr;
}

Chunk* Window::allocate_before(const Chunk& live, std::size_t size) noexcept {
  return &Chunk::at(cursor_) < &live ? carve(Chunk::at(cursor_), size) : nullptr;
}

Chunk* Window::carve(Chunk& chunk, std::size_t size) noexcept {
  if (!chunk.is_sealed() || chunk.span() < size) return nullptr;
  const std::size_t rest = chunk.span() - size;
  cursor_ = chunk.begin() + size;
  arena_.slabs().note_resident(chunk.begin(), cursor_ + std::min(rest, Chunk::free_prefix));
  if (rest != 0) {
    const Lock lock(arena_.zone_of(cursor_).lock);
    arena_.slabs().note_header(Chunk::place(cursor_, rest, Chunk::State::sealed));
  }
  unpoison(&chunk, size);
  const Lock lock(arena_.zone_of(&chunk).lock);
  chunk.reshape(size, Chunk::State::used);
  arena_.count_used(chunk, +1);
  return &chunk;
}

std::size_t Window::free_bytes() const noexcept {
  std::size_t free = 0;
  for_each_chunk([&](const Chunk& chunk) { free += chunk.is_sealed() ? chunk.span() : 0; });
  return free;
}

std::size_t Window::release_pages() noexcept {
  releases_pages_ = true;
  std::size_t released = 0;
  for_each_chunk([&](Chunk& chunk) {
    if (!chunk.is_sealed()) return;
    // The chunk's header stays, and an earlier call has released the part before `newest_part_`.
    released += arena_.slabs().release(
        std::max(chunk.begin() + Chunk::free_prefix, arena_.slabs().page_of(newest_part_)), chunk.end());
  });
  return released;
}

std::byte* Window::free_tail() const noexcept {
  std::byte* tail = end_;
  for_each_chunk([&](Chunk& chunk) { tail = chunk.is_sealed() ? chunk.begin() : end_; });
  return tail;
}

bool Window::cut_arena(std::size_t size) noexcept {
  std::byte* tail = free_tail();
  std::byte* cut = arena_.slabs().begin() + size;
  // The chunk before the cut must be in the window, or it could be freed without joining the zone's top.
  if (tail > cut || begin_ == cut) return false;
  {
    Zone& zone = arena_.zone_of(tail);
    const Lock lock(zone.lock);
    if (tail != cut) {
      Chunk::at(tail).reshape(static_cast<std::size_t>(cut - tail), Chunk::State::sealed);
    } else {
      zone.forget_header(tail, end_);
    }
  }
  sealed_.end = end_ = cut;
  arena_.set_size(size);
  return true;
}

void Window::reopen(std::byte* until) noexcept {
  while (begin_ != until) {
    Zone& zone = arena_.zone_of(begin_);
    const Lock lock(zone.lock);
    while (begin_ != until && begin_ < zone.end()) {
      Chunk& chunk = Chunk::at(begin_);
      begin_ = chunk.end();
      sealed_.begin.store(begin_, std::memory_order_relaxed);
      if (!chunk.is_sealed()) continue;
      // The page for its footer may have been released.
      if (begin_ < zone.top()) arena_.slabs().note_resident(begin_ - 1, begin_);
      arena_.add_free(chunk);
    }
  }
  cursor_ = begin_;
}

}  // namespace headroom::detail
