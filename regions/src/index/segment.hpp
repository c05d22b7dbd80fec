// A stretch of a region's hash space, with its own lock, table and eviction order.
//
// A segment splits in two at a few thousand entries, so rebuilding its table is a small step however large the region.
#pragma once

#include <atomic>
#include <boost/intrusive/list_hook.hpp>
#include <cstdint>
#include <optional>
#include <string_view>

#include "base/src/threads/mutex.hpp"
#include "regions/src/index/adaptive.hpp"
#include "regions/src/index/deadline_queue.hpp"
#include "regions/src/index/order.hpp"
#include "regions/src/index/table.hpp"
#include "regions/src/index/timers.hpp"

namespace headroom::detail {

/// A table and the order of its entries. Not thread-safe.
struct Contents {
  Table table;
  Order order;

  enum class Margin : std::uint8_t { to_grow, to_stay };
  /// Empty, with room for `entries` and a margin. nullopt if there is no memory.
  static std::optional<Contents> with_room_for(std::uint32_t entries, std::uint32_t rings,
                                               Margin margin = Margin::to_grow) noexcept;

  bool has_room_for(std::size_t more) const noexcept { return order.size() + more <= table.slots() * 4 / 5; }
  bool is_sparse() const noexcept { return order.size() + Table::lanes < table.slots() / 4; }
  /// So many keys have come without filling the table that others must be leaving as fast.
  bool has_settled() const noexcept { return order.insertions > 512 + order.size() / 3; }
  /// Whether a smaller table is worth its slower searches.
  bool is_loose() const noexcept;

  /// `no_slot` if the key is absent.
  Slot find(Hash hash, std::string_view key) const noexcept {
    Slot found = no_slot;
    table.probe(hash, [&](const std::atomic<std::uint64_t>&, Slot slot) {
      const Entry* entry = table.at(slot);
      if (entry != nullptr && entry->has_key(key)) found = slot;
      return found != no_slot;
    });
    return found;
  }

  Slot insert(Hash hash, Entry& entry, Standing standing) noexcept {
    const Slot slot = table.insert(hash, Cell(entry, standing));
    order.add(table, slot, table.cell(slot));
    return slot;
  }
  void erase(Hash hash, Slot slot) noexcept {
    order.remove(table, table.cell(slot));
    table.erase(slot);
    table.uncount_overflow(hash, slot);
  }
};

struct alignas(64) Segment {
  Segment(RegionId region, Position first, std::uint8_t halvings) noexcept
      : start(first), depth(halvings), deadline_node({region, first}) {}

  Position end() const noexcept { return start + (Position{1} << (32U - depth.load(std::memory_order_relaxed))); }
  bool covers(Position position) const noexcept { return position >= start && position < end(); }

  /// The number of entries, scaled to the hash space of a whole bucket. Evicting where it is highest keeps all segments
  /// the same age.
  std::uint64_t density() const noexcept {
    return std::uint64_t{size.load(std::memory_order_relaxed)} << depth.load(std::memory_order_relaxed);
  }

  const Position start;
  // These two are written under the lock, and may be read without it as hints.
  std::atomic<std::uint32_t> size{0};  // Of the evictable entries.
  std::atomic<std::uint8_t> depth;     // How many times its bucket was halved to give this segment.

  SpinLock lock;
  std::uint8_t collisions HEADROOM_GUARDED_BY(lock) = 0;  // How often a thread had to wait for the lock.
  Contents contents HEADROOM_GUARDED_BY(lock);
  Timers timers HEADROOM_GUARDED_BY(lock);

  // A put in `lru` or `fifo` order needs only the cache line above.
  Adaptive adaptive;  // Idle in any other order.
  DeadlineQueue::Node deadline_node;
  boost::intrusive::list_member_hook<> occupied_hook;  // Linked while `size` is not 0.
};

static_assert(sizeof(Segment) == 192);

}  // namespace headroom::detail
