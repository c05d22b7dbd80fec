#include "regions/src/index/table.hpp"

#include <memory>
#include <new>

namespace headroom::detail {

constexpr std::size_t smallest_released_block = std::size_t{16} << 10U;

constinit Table::Group Table::empty_group;

std::optional<Table> Table::allocate(std::uint32_t groups, std::uint32_t rings) noexcept {
  void* block = ::operator new(bytes_for(groups, rings), std::align_val_t{alignof(Group)}, std::nothrow);
  if (block == nullptr) return std::nullopt;
  std::uninitialized_default_construct_n(static_cast<Group*>(block), groups);
  return Table(block, groups, rings);
}

void Table::free_block(void* block, std::size_t bytes) noexcept {
  // Tables outgrow their blocks together, so malloc is left with holes that no new table fits. They need not be
  // resident.
  if (bytes >= smallest_released_block) Pages::release_within(block, bytes);
  ::operator delete(block, std::align_val_t{alignof(Group)});
}

Slot Table::insert(Hash hash, Cell cell) const noexcept {
  for (std::uint32_t group = home(hash);; group = next(group), cell = cell.displaced()) {
    const std::uint64_t tags = control(group).load(std::memory_order_relaxed);
    if (const std::uint64_t empty_lanes = matches(tags, 0); empty_lanes != 0) {
      const Slot slot = first_match(group, empty_lanes);
      set_cell(slot, cell);
      control(group).store(tags | tag(hash) << (8 * (slot % words_per_group)), std::memory_order_release);
      return slot;
    }
    if ((tags & overflow_mask) != overflow_mask) control(group).store(tags + 1, std::memory_order_release);
  }
}

void Table::erase(Slot slot) const noexcept {
  Word& tags = control(group_of(slot));
  const std::uint64_t own_tag = std::uint64_t{0xff} << (8 * (slot % words_per_group));
  set_cell(slot, Cell(0));
  tags.store(tags.load(std::memory_order_relaxed) & ~own_tag, std::memory_order_release);
}

void Table::uncount_overflow(Hash hash, Slot slot) const noexcept {
  for (std::uint32_t group = home(hash); group != group_of(slot); group = next(group)) {
    const std::uint64_t tags = control(group).load(std::memory_order_relaxed);
    if ((tags & overflow_mask) != overflow_mask) control(group).store(tags - 1, std::memory_order_release);
  }
}

}  // namespace headroom::detail
