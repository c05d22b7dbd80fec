// The queues in which one segment's entries wait for eviction. Needs the segment's lock; readers only count uses.
//
// `lru` and `fifo` use the hot queue alone, as a clock: the entry at the front goes, unless it was used, in which case
// it moves to the back. In a `fifo` region reads count no uses. The adaptive orders use both queues; see adaptive.hpp.
#pragma once

#include <cstdint>
#include <functional>
#include <string_view>

#include <headroom/options.hpp>

#include "regions/src/index/slot_queue.hpp"

namespace headroom::detail {

constexpr bool is_adaptive(EvictionOrder order) noexcept {
  return order == EvictionOrder::adaptive || order == EvictionOrder::hits_per_byte;
}

/// The most uses that an entry counts.
constexpr std::uint8_t max_uses_in(EvictionOrder order) noexcept {
  if (is_adaptive(order)) return 3;
  return order == EvictionOrder::lru ? 1 : 0;
}

/// Which entries an eviction skips.
struct Exemptions {
  const std::string_view* key = nullptr;  // The one being written, whose old value must outlast a failure.
  bool held = false;                      // Evicting an entry that a Value holds frees no memory.
  bool on_heap = false;                   // Evicting an on-heap entry frees nothing in the arena.
  std::uint32_t patience = 0;             // How many to skip before giving up on a segment.
  /// Counts down the entries that get a second chance. At 0 the search ends, so that another region may have a turn.
  std::uint32_t* chances = nullptr;

  bool take_chance() const noexcept {
    if (chances == nullptr) return true;
    if (*chances != 0) --*chances;
    return *chances != 0;
  }

  bool cover(const Entry& entry) const noexcept {
    return (key != nullptr && entry.has_key(*key)) || (held && !entry.chunk().has_one_reference()) ||
           (on_heap && entry.memory() == Resource::heap);
  }
};

struct Order {
  SlotQueue hot{0};
  SlotQueue cold{1};
  std::uint16_t overflowed = 0;  // These are in no queue.
  std::uint16_t insertions = 0;  // New keys since the table's size was last chosen.

  std::uint32_t evictable() const noexcept { return hot.size() + cold.size(); }
  std::uint32_t size() const noexcept { return evictable() + overflowed; }

  // The cell's standing says which queue it is in.
  void add(Table table, Slot slot, Cell cell) noexcept {
    if (cell.standing() != Standing::overflowed) [[likely]] {
      queue_of(cell).push_back(table, slot, cell);
    } else {
      table.set_cell(slot, cell);
      ++overflowed;
    }
  }
  void remove(Table table, Cell cell) noexcept {
    if (cell.standing() != Standing::overflowed) [[likely]] {
      queue_of(cell).remove(table, cell);
    } else {
      --overflowed;
    }
  }
  SlotQueue& queue_of(Cell cell) noexcept { return cell.standing() == Standing::hot ? hot : cold; }

  /// Sends the front of a queue to the back of the queue for `standing`, with its uses forgotten.
  void requeue_front(Table table, Slot slot, Standing standing) noexcept {
    const Cell cell = table.cell(slot);
    queue_of(cell).pop_front(table);
    if (Entry& entry = *cell.entry(); entry.uses() != 0) entry.set_uses(0);
    queue_of(cell.with(standing)).push_back(table, slot, cell.with(standing));
  }

  /// The clock's next victim, which stays at the front of its queue; `no_slot` if there is none.
  Slot choose_victim(Table table, Exemptions& exempt) noexcept {
    // Readers could keep marking entries for ever, so second chances are limited.
    for (std::uint32_t chances = hot.size(); !hot.empty();) {
      const Slot slot = hot.front(table, SlotQueue::Fetch::headers);
      const Entry& entry = *table.at(slot);
      if (entry.uses() != 0 && chances != 0) {
        if (!exempt.take_chance()) break;
        --chances;
      } else if (!exempt.cover(entry)) {
        return slot;
      } else if (exempt.patience-- == 0) {
        break;
      }
      requeue_front(table, slot, Standing::hot);
    }
    return no_slot;
  }

  /// The overflowed cells, and then each queue from front to back.
  template <typename F>
  void for_each_cell(Table table, F visit) const {
    for (std::uint32_t nth = 0; overflowed != 0 && nth < table.slots(); ++nth) {
      if (const Cell cell = table.cell(Table::nth_slot(nth)); cell.standing() == Standing::overflowed) visit(cell);
    }
    cold.for_each(table, std::ref(visit));
    hot.for_each(table, std::ref(visit));
  }
  template <typename F>
  void for_each(Table table, F visit) const {
    for_each_cell(table, [&](Cell cell) { visit(*cell.entry()); });
  }
};

}  // namespace headroom::detail
