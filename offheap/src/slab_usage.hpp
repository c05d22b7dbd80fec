// How full the arena is along its length.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace headroom::detail {

class Slabs;

/// Neighbouring slabs share a cell, if there would be too many cells otherwise.
struct SlabUsage {
  /// A cell of more slabs is estimated from this many, evenly spread.
  static constexpr std::size_t measured_per_cell = 16;

  /// Takes no lock.
  static SlabUsage of(const Slabs& slabs, std::size_t max_cells);

  std::size_t slab_size = 0;
  std::size_t slabs = 0;
  std::size_t slabs_per_cell = 1;
  /// For each cell, and 0 only if nothing was found in it.
  std::vector<std::uint8_t> percent_used;
};

}  // namespace headroom::detail
