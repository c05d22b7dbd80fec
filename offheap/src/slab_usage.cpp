#include "offheap/src/slab_usage.hpp"

#include <algorithm>

#include "offheap/src/slabs.hpp"

namespace headroom::detail {

SlabUsage SlabUsage::of(const Slabs& slabs, std::size_t max_cells) {
  const auto divide_up = [](std::size_t number, std::size_t by) { return (number + by - 1) / by; };
  SlabUsage usage{.slab_size = Slabs::slab_size, .slabs = slabs.count(), .percent_used = {}};
  usage.slabs_per_cell = std::max<std::size_t>(divide_up(usage.slabs, max_cells), 1);
  usage.percent_used.reserve(divide_up(usage.slabs, usage.slabs_per_cell));
  const std::size_t stride = divide_up(usage.slabs_per_cell, measured_per_cell);

  for (std::size_t first = 0; first < usage.slabs; first += usage.slabs_per_cell) {
    std::size_t measured = 0;
    std::size_t used = 0;
    for (std::size_t slab = first; slab < std::min(first + usage.slabs_per_cell, usage.slabs); slab += stride) {
      measured += slabs.size_of(slab);
      used += slabs.used_bytes_in(slab);
    }
    // The arena may be shrinking meanwhile.
    const std::size_t percent = measured != 0 ? divide_up(std::min(used, measured) * 100, measured) : 0;
    usage.percent_used.push_back(static_cast<std::uint8_t>(percent));
  }
  return usage;
}

}  // namespace headroom::detail
