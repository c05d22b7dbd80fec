#include "offheap/src/numa_nodes.hpp"

#include <hwloc.h>

#include <algorithm>
#include <memory>

namespace headroom::detail {

NumaNodes NumaNodes::load(const char* description) {
  hwloc_topology_t topology = nullptr;
  if (hwloc_topology_init(&topology) != 0) return {};
  const std::unique_ptr<hwloc_topology, decltype(&hwloc_topology_destroy)> owner(topology, hwloc_topology_destroy);
  const std::unique_ptr<hwloc_bitmap_s, decltype(&hwloc_bitmap_free)> unplaced(hwloc_bitmap_alloc_full(),
                                                                               hwloc_bitmap_free);
  // Without the flag, discovery runs this thread on every processor in turn.
  if (!unplaced || hwloc_topology_set_flags(topology, HWLOC_TOPOLOGY_FLAG_DONT_CHANGE_BINDING) != 0 ||
      hwloc_topology_set_cache_types_filter(topology, HWLOC_TYPE_FILTER_KEEP_NONE) != 0 ||
      (description != nullptr && hwloc_topology_set_synthetic(topology, description) != 0) ||
      hwloc_topology_load(topology) != 0 ||
      (description == nullptr && hwloc_get_cpubind(topology, unplaced.get(), HWLOC_CPUBIND_PROCESS) != 0)) {
    return {};
  }

  NumaNodes found;
  std::uint16_t count = 0;
  for (hwloc_obj_t node = nullptr;
       (node = hwloc_get_next_obj_by_type(topology, HWLOC_OBJ_NUMANODE, node)) != nullptr;) {
    // Several kinds of memory can be local to the same processors. The first stands for them all.
    if (hwloc_bitmap_intersects(node->cpuset, unplaced.get()) == 0) continue;
    for (int bit = hwloc_bitmap_first(node->cpuset); bit >= 0; bit = hwloc_bitmap_next(node->cpuset, bit)) {
      const auto processor = static_cast<unsigned>(bit);
      found.nodes_.resize(std::max<std::size_t>(found.nodes_.size(), processor + 1));
      found.nodes_[processor] = count;
      hwloc_bitmap_clr(unplaced.get(), processor);
    }
    ++count;
  }
  found.count_ = std::max<std::size_t>(count, 1);
  return found;
}

}  // namespace headroom::detail
