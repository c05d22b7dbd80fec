#include "offheap/src/slabs.hpp"

#include <algorithm>

namespace headroom::detail {

constexpr std::size_t huge_page = Pages::huge_page_size;

Slabs::Slabs(std::size_t size, std::size_t reservation)
    : size_(size),
      largest_size_(size),
      reservation_(reservation),
      pages_(reservation, round_up(size, huge_page)),
      records_(record_bytes(reservation), record_bytes(size)),
      resident_(flag_bytes(reservation), flag_bytes(size)) {
  // The first stays small, so that a cache with few entries does not pay for a whole one.
  pages_.prefer_huge_pages_from(huge_page);
  keep_last_page_small(size);
}

// A huge page there would be resident beyond the arena's end.
void Slabs::keep_last_page_small(std::size_t size) const noexcept {
  if (size % huge_page != 0) pages_.avoid_huge_pages(round_down(size, huge_page), huge_page);
}

// Poison would outlive the mapping, and cause false reports on whatever is mapped there next.
Slabs::~Slabs() { unpoison(begin(), round_up(largest_size_, Chunk::alignment)); }

int Slabs::prepare_to_grow(std::size_t size) noexcept {
  pages_.prefer_huge_pages_from(std::max(round_down(this->size(), huge_page), huge_page));
  keep_last_page_small(size);
  int error = pages_.make_usable(round_up(size, huge_page));
  if (error == 0) error = records_.make_usable(record_bytes(size));
  if (error == 0) error = resident_.make_usable(flag_bytes(size));
  if (error == 0 && locks_on_fault_) pages_.lock_on_fault(size);
  if (error != 0 || !locked_) return error;
  error = pages_.lock(size);
  if (error == 0) note_resident(begin(), begin() + size);
  return error;
}

void Slabs::resize(std::size_t size) noexcept {
  largest_size_ = std::max(largest_size_, size);
  const std::size_t old_size = size_.exchange(size, std::memory_order_release);
  if (size >= old_size) return;
  if (locked_ || locks_on_fault_) pages_.unlock_from(size);
  release_pages(round_up(size, huge_page) / huge_page, round_up(old_size, huge_page) / huge_page);
  keep_last_page_small(size);
  const std::size_t last_page_end = std::min(round_up(size, huge_page), round_up(reservation_, Pages::page_size()));
  Pages::release_within(begin() + size, last_page_end - size);
}

int Slabs::lock() noexcept {
  if (size() == 0) return 0;
  locked_ = true;
  const int error = prepare_to_grow(size());
  locked_ = error == 0;
  return error;
}

void Slabs::lock_on_fault() noexcept { locks_on_fault_ = size() != 0 && pages_.lock_on_fault(size()) == 0; }

void Slabs::unlock() noexcept {
  if (locked_.exchange(false) || locks_on_fault_.exchange(false)) pages_.unlock_from(0);
}

std::size_t Slabs::release(const std::byte* from, const std::byte* to) noexcept {
  if (is_locked()) return 0;
  const std::size_t last = to == end() ? round_up(offset_of(to), huge_page) : offset_of(to);
  return release_pages(round_up(offset_of(from), huge_page) / huge_page, last / huge_page);
}

std::size_t Slabs::release_pages(std::size_t first, std::size_t last) noexcept {
  std::size_t released = 0;
  for (std::size_t page = first; page < last; ++page) {
    if (resident(page).exchange(false, std::memory_order_relaxed)) ++released;
  }
  if (released == 0) return 0;
  resident_count_.fetch_sub(released);
  const std::size_t size = std::min(last * huge_page, reservation_) - first * huge_page;
  if (pages_.release(first * huge_page, size)) return released * huge_page;
  locked_by_host_ = true;
  note_resident(begin() + first * huge_page, begin() + first * huge_page + size);
  return 0;
}

bool Slabs::is_resident(const std::byte* from, const std::byte* to) const noexcept {
  for (std::size_t page = offset_of(from) / huge_page; page <= offset_of(to - 1) / huge_page; ++page) {
    if (!resident(page).load(std::memory_order_relaxed)) return false;
  }
  return true;
}

std::size_t Slabs::resident_bytes() const noexcept {
  return std::min(resident_count_.load(std::memory_order_relaxed) * huge_page, size());
}

void Slabs::note_resident(const std::byte* from, const std::byte* to) noexcept {
  for (std::size_t page = offset_of(from) / huge_page; page <= offset_of(to - 1) / huge_page; ++page) {
    if (!resident(page).load(std::memory_order_relaxed) && !resident(page).exchange(true)) ++resident_count_;
  }
}

}  // namespace headroom::detail
