#include "regions/src/index/segment.hpp"

#include <algorithm>

namespace headroom::detail {

std::optional<Contents> Contents::with_room_for(std::uint32_t entries, std::uint32_t rings) noexcept {
  // Tables are rebuilt at 80% full. Large ones grow by a quarter, to waste little; small ones double.
  const std::uint32_t most = entries + std::max(entries / 4, std::min(entries, 256U));
  const std::uint32_t groups = std::min(most * 5 / 4 / Table::lanes + 1, Table::max_groups);
  const std::optional<Table> table = Table::allocate(groups, rings);
  if (!table) return std::nullopt;
  return Contents{.table = *table, .order = {}};
}

}  // namespace headroom::detail
