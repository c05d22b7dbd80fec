#include "offheap/src/slab_usage.hpp"

#include <algorithm>

#include "offheap/src/arena.hpp"

namespace headroom::detail {

// It reads the tallies and no chunk, so it needs no shard's lock.
SlabUsage Arena::slab_usage(std::size_t max_cells) {
  const auto divide_up = [](std::size_t number, std::size_t by) { return (number + by - 1) / by; };
  SlabUsage usage{.slab_size = Slabs::slab_size, .slabs = slabs_.count(), .percent_used = {}};
  usage.slabs_per_cell = std::max<std::size_t>(divide_up(usage.slabs, max_cells), 1);
  usage.percent_used.reserve(divide_up(usage.slabs, usage.slabs_per_cell));
  const std::size_t stride = divide_up(usage.slabs_per_cell, SlabUsage::measured_per_cell);

  std::size_t free_until = 0;  // Where the last free chunk that ran out of its slab ends.
  for (std::size_t first = 0; first < usage.slabs; first += usage.slabs_per_cell) {
    std::size_t measured = 0;
    std::size_t used = 0;
    // A huge chunk is in no tally while it is being cut, and all that it covers would look full.
    const Lock lock(huge_lock_);
    for (std::size_t slab = first; slab < std::min(first + usage.slabs_per_cell, usage.slabs); ++slab) {
      const std::size_t begin = slab * Slabs::slab_size;
      const std::size_t end = std::min(begin + Slabs::slab_size, capacity());
      const std::size_t overhang = listed_overhangs_[slab].load(std::memory_order_relaxed);
      if ((slab - first) % stride == 0) {
        const std::size_t reaching_in = std::clamp(free_until, begin, end) - begin;
        const std::size_t starting_here = std::max(listed_bytes_in(slab), overhang) - overhang;
        measured += end - begin;
        used += end - begin - std::min(reaching_in + starting_here, end - begin);
      }
      if (slabs_.first_chunk(slab) != nullptr) free_until = end + overhang;
    }
    usage.percent_used.push_back(static_cast<std::uint8_t>(divide_up(used * 100, measured)));
  }
  return usage;
}

}  // namespace headroom::detail
