// Which NUMA node each processor belongs to.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace headroom::detail {

/// Only nodes with a processor that the process may use count. They are numbered from 0 without gaps.
class NumaNodes {
 public:
  /// A single node.
  NumaNodes() = default;
  /// A single node too, if hwloc cannot tell. Throws std::bad_alloc.
  static NumaNodes of_this_machine() { return load(nullptr); }
  /// An imagined machine, in hwloc's notation, such as "node:2 pu:4".
  static NumaNodes synthetic(const char* description) { return load(description); }

  std::size_t count() const noexcept { return count_; }
  std::size_t node_of(unsigned processor) const noexcept { return processor < nodes_.size() ? nodes_[processor] : 0; }
  /// No processor with a known node has this number or a higher one.
  std::size_t processor_limit() const noexcept { return nodes_.size(); }

 private:
  static NumaNodes load(const char* description);

  std::size_t count_ = 1;
  std::vector<std::uint16_t> nodes_;  // By the operating system's number of the processor.
};

}  // namespace headroom::detail
