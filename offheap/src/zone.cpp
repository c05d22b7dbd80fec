#include "offheap/src/zone.hpp"

#include <algorithm>

namespace headroom::detail {
namespace {

std::size_t bytes_between(const std::byte* from, const std::byte* to) noexcept {
  return static_cast<std::size_t>(to - from);
}

}  // namespace

void Zone::open(Slabs& slabs, std::byte* begin, FreeLists lists, std::size_t max_listed_size) noexcept {
  slabs_ = &slabs;
  begin_ = top_ = end_ = begin;
  lists_ = lists;
  max_listed_size_ = max_listed_size;
}

void Zone::set_end(std::byte* end) noexcept {
  end_ = end;
  top_ = std::min(top_, end);
}

Chunk* Zone::allocate(std::size_t size, Reach reach, Filler filler) noexcept {
  Chunk* chunk = size <= max_listed_size_ ? lists_.pop(size) : nullptr;
  if (chunk == nullptr) chunk = allocate_from_huge_set(size, reach);
  if (chunk == nullptr) return allocate_from_top(size, reach, filler);

  std::byte* from = chunk->begin();
  std::byte* to = chunk->end();
  // A smaller chunk has its header or its footer in each of its pages, so they are resident.
  if (bytes_between(from, to) > Pages::huge_page_size) [[unlikely]] {
    slabs_->note_resident(from, std::min(from + size + Chunk::free_prefix, to));
  }
  --free_chunks_;
  if (from + size == to) {
    Chunk::at(to).set_follows_free_chunk(false);
  } else {
    list(from + size, to);
    slabs_->note_header(Chunk::at(from + size));
  }
  unpoison(from, size);
  chunk->reshape(size, Chunk::State::used);
  count_used(from, size, +1);
  count_object(+1);
  return chunk;
}

Chunk* Zone::allocate_from_huge_set(std::size_t size, Reach reach) noexcept {
  Chunk* chunk = huge_.best_fit(size);
  if (chunk == nullptr) return nullptr;
  const std::byte* written_end = chunk->begin() + std::min(size + Chunk::free_prefix, chunk->span());
  if (reach != Reach::new_pages && !slabs_->is_resident(chunk->begin(), written_end)) return nullptr;
  huge_.unlink(*chunk);
  return chunk;
}

Chunk* Zone::allocate_from_top(std::size_t size, Reach reach, Filler filler) noexcept {
  if (size > bytes_between(top_, end_)) return nullptr;
  if (reach == Reach::new_pages) {
    slabs_->note_resident(top_, top_ + size);
  } else {
    // If the next page is resident too, the top is memory that was freed, not a page that someone is filling.
    const std::size_t margin = reach == Reach::resident_unshared && !filler.is(top_filler_) ? Pages::huge_page_size : 0;
    if (size + margin > bytes_between(top_, end_) || !slabs_->is_resident(top_, top_ + size + margin)) return nullptr;
  }
  top_filler_ = filler;
  unpoison(top_, size);
  Chunk& chunk = Chunk::place(top_, size, Chunk::State::used);
  top_ += size;
  slabs_->note_header(chunk);
  count_used(chunk.begin(), size, +1);
  count_object(+1);
  return &chunk;
}

void Zone::add_free(Chunk& chunk, std::byte* to) noexcept {
  std::byte* from = chunk.begin();
  if (chunk.follows_free_chunk()) {
    Chunk& before = chunk.preceding_free_chunk();
    unlist(before);
    forget_header(from, to);
    from = before.begin();
  }
  poison(chunk.begin(), bytes_between(chunk.begin(), to));
  merge_forward(from, to);
}

void Zone::add_free_at_front(std::byte* to) noexcept {
  if (to != top_) {
    slabs_->note_resident(begin_, begin_ + std::min(Chunk::free_prefix, bytes_between(begin_, to)));
    slabs_->note_resident(to - 1, to);
    slabs_->note_header(Chunk::at(begin_));
  }
  merge_forward(begin_, to);
}

inline void Zone::merge_forward(std::byte* from, std::byte* to) noexcept {
  if (to == top_) {
    forget_header(from, to);
    top_ = from;
    return;
  }
  if (Chunk& next = Chunk::at(to); next.is_free()) {
    unlist(next);
    to = next.end();
    forget_header(next.begin(), to);
  } else {
    next.set_follows_free_chunk(true);
  }
  list(from, to);
}

void Zone::take(Chunk& free) noexcept {
  unlist(free);
  Chunk::at(free.end()).set_follows_free_chunk(false);
}

void Zone::take_front(std::byte* until) noexcept {
  if (top_ == begin_) {
    top_ = until;
    return;
  }
  Chunk& front = Chunk::at(begin_);
  std::byte* to = front.end();
  take(front);
  forget_header(begin_, to);
  if (until == to) return;
  slabs_->note_resident(until, std::min(until + Chunk::free_prefix, to));
  slabs_->note_header(Chunk::at(until));
  merge_forward(until, to);
}

void Zone::forget_header(const std::byte* address, std::byte* next) noexcept {
  const std::size_t slab = slabs_->index_of(address);
  if (static_cast<const void*>(slabs_->first_chunk(slab)) != address) [[likely]] {
    return;
  }
  slabs_->set_first_chunk(slab, next != top_ && slabs_->index_of(next) == slab ? &Chunk::at(next) : nullptr);
}

inline void Zone::list(std::byte* from, std::byte* to) noexcept {
  const std::size_t size = bytes_between(from, to);
  Chunk& chunk = Chunk::place(from, size, Chunk::State::free);
  chunk.write_footer();
  ++free_chunks_;
  if (size > max_listed_size_) [[unlikely]] {
    huge_.push(chunk);
  } else if (size >= Chunk::min_size) {
    lists_.push(chunk);
  }
}

inline void Zone::unlist(Chunk& chunk) noexcept {
  const std::size_t size = chunk.span();
  --free_chunks_;
  if (size > max_listed_size_) [[unlikely]] {
    huge_.unlink(chunk);
  } else if (size >= Chunk::min_size) {
    lists_.unlink(chunk);
  }
}

std::size_t Zone::free_bytes_at_front() const noexcept {
  if (top_ == begin_) return bytes_between(begin_, end_);
  const Chunk* first = slabs_->first_chunk(slabs_->index_of(begin_));
  return first == &Chunk::at(begin_) && first->is_free() ? first->span() : 0;
}

Zone::FreeSpace Zone::free_space() const noexcept {
  return {.chunks = free_chunks_ + (top_ != end_ ? 1 : 0),
          .largest_chunk = std::max(lists_.largest(), huge_.largest()),
          .at_front = free_bytes_at_front(),
          .at_top = bytes_between(top_, end_)};
}

}  // namespace headroom::detail
