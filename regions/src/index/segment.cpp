#include "regions/src/index/segment.hpp"

#include <algorithm>

namespace headroom::detail {

bool Contents::is_loose() const noexcept {
  // Beside entries of this size or more, a table that is somewhat too large wastes little.
  constexpr std::size_t large_entry = 128;
  constexpr std::uint32_t sampled_slots = 256;
  if (order.size() + 64 >= table.slots() * 3 / 4) return false;
  if (order.size() + 64 < table.slots() * 3 / 5) return true;
  std::size_t bytes = 0;
  std::size_t entries = 0;
  for (std::uint32_t nth = 0; nth < std::min(table.slots(), sampled_slots); ++nth) {
    const Entry* entry = table.at(Table::nth_slot(nth));
    if (entry == nullptr) continue;
    bytes += entry->size();
    ++entries;
  }
  return bytes < large_entry * entries;
}

std::optional<Contents> Contents::with_room_for(std::uint32_t entries, std::uint32_t rings, Margin margin) noexcept {
  // Tables are rebuilt at 80% full. Large ones grow by a quarter, to waste little; small ones double.
  const std::uint32_t most =
      entries + (margin == Margin::to_grow ? std::max(entries / 4, std::min(entries, 256U)) : entries / 32 + 32);
  const std::uint32_t groups = std::min(most * 5 / 4 / Table::lanes + 1, Table::max_groups);
  const std::optional<Table> table = Table::allocate(groups, rings);
  if (!table) return std::nullopt;
  return Contents{.table = *table, .order = {}};
}

}  // namespace headroom::detail
