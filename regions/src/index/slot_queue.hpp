// A queue of a table's slots, in one of the table's rings. Not thread-safe.
//
// Queueing slots rather than entries costs 2 bytes, and lets an entry be overwritten or moved without touching the
// queue. Unlike a linked list, a ring tells who is next without a cache miss for each, so victims are fetched together.
// A slot that leaves from the middle leaves a gap, and the gaps are closed when the ring is full.
#pragma once

#include <algorithm>
#include <cstdint>

#include "regions/src/index/table.hpp"

namespace headroom::detail {

class SlotQueue {
 public:
  /// What a caller will read of the entries at the front.
  enum class Fetch : std::uint8_t { headers, keys };

  constexpr explicit SlotQueue(std::uint8_t ring) noexcept : ring_(ring) {}

  std::uint32_t size() const noexcept { return size_; }
  bool empty() const noexcept { return size_ == 0; }

  /// Writes the slot's cell, with its place in the ring.
  void push_back(Table table, Slot slot, Cell cell) noexcept {
    if (length_ == table.groups() * Table::lanes) [[unlikely]] {
      close_gaps(table);
    }
    const std::uint32_t place = place_of(table, length_++);
    table.ring(ring_)[place] = slot;
    table.set_cell(slot, cell.at(place));
    ++size_;
  }
  void push_front(Table table, Slot slot, Cell cell) noexcept {
    const std::uint32_t places = table.groups() * Table::lanes;
    if (length_ == places) close_gaps(table);
    front_ = static_cast<std::uint16_t>(place_of(table, places - 1));
    table.ring(ring_)[front_] = slot;
    table.set_cell(slot, cell.at(front_));
    ++length_;
    ++size_;
  }
  void remove(Table table, Cell cell) noexcept {
    table.ring(ring_)[cell.place()] = no_slot;
    --size_;
  }

  /// The queue must not be empty.
  Slot front(Table table, Fetch fetch) noexcept {
    for (;; advance(table)) {
      if (fetched_ == 0) [[unlikely]] {
        fetch_front(table, refetched, fetch);
      }
      if (const Slot slot = table.ring(ring_)[front_]; slot != no_slot) return slot;
    }
  }
  /// Removes what `front` has just returned.
  void pop_front(Table table) noexcept {
    advance(table);
    --size_;
  }

  /// Starts fetching the first `count` entries: all of their cells at once, and then all of the entries.
  void fetch_front(Table table, std::uint32_t count, Fetch fetch) noexcept {
    fetched_ = static_cast<std::uint8_t>(std::min<std::uint32_t>({count, length_, max_fetched}));
    for (std::uint32_t nth = 0; nth < fetched_; ++nth) table.prefetch_slot(slot_at(table, nth));
    prefetch_to_write(&table.ring(ring_)[place_of(table, length_)]);
    for (std::uint32_t nth = 0; nth < fetched_; ++nth) prefetch_entry(table, nth, fetch);
  }

  /// Visits the cells from front to back, fetching ahead since each entry is a cache miss.
  template <typename F>
  void for_each(Table table, F visit) const {
    constexpr std::uint32_t lookahead = 12;
    for (std::uint32_t nth = 0; nth < length_; ++nth) {
      if (nth + 2 * lookahead < length_) table.prefetch_slot(slot_at(table, nth + 2 * lookahead));
      if (nth + lookahead < length_) prefetch_entry(table, nth + lookahead, Fetch::keys);
      if (const Slot slot = slot_at(table, nth); slot != no_slot) visit(table.cell(slot));
    }
  }

 private:
  static constexpr std::uint32_t max_fetched = 64;
  static constexpr std::uint32_t refetched = 12;

  std::uint32_t place_of(Table table, std::uint32_t nth) const noexcept {
    const std::uint32_t places = table.groups() * Table::lanes;
    return front_ + nth < places ? front_ + nth : front_ + nth - places;
  }
  Slot slot_at(Table table, std::uint32_t nth) const noexcept { return table.ring(ring_)[place_of(table, nth)]; }
  void advance(Table table) noexcept {
    front_ = static_cast<std::uint16_t>(place_of(table, 1));
    --length_;
    --fetched_;
  }
  void prefetch_entry(Table table, std::uint32_t nth, Fetch fetch) const noexcept {
    const Slot slot = slot_at(table, nth);
    if (slot == no_slot) return;
    const Cell cell = table.cell(slot);
    if (fetch == Fetch::keys || cell.is_displaced()) {
      Entry::prefetch_header_and_key(cell.entry());
    } else {
      Entry::prefetch_header(cell.entry());
    }
  }

  // A table is at most four fifths full, so this comes after a fifth of its slots have left, at the soonest.
  [[gnu::noinline]] void close_gaps(Table table) noexcept {
    std::uint16_t kept = 0;
    for (std::uint32_t nth = 0; nth < length_; ++nth) {
      const Slot slot = slot_at(table, nth);
      if (slot == no_slot) continue;
      if (kept != nth) {
        table.ring(ring_)[place_of(table, kept)] = slot;
        table.set_cell(slot, table.cell(slot).at(place_of(table, kept)));
      }
      ++kept;
    }
    length_ = kept;
    fetched_ = 0;
  }

  std::uint16_t front_ = 0;
  std::uint16_t length_ = 0;  // With the gaps.
  std::uint16_t size_ = 0;
  std::uint8_t fetched_ = 0;  // How many places from the front on have been prefetched.
  std::uint8_t ring_;
};

}  // namespace headroom::detail
