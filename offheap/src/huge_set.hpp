// Free chunks too large for the free lists, ordered by size and then by address. Not thread-safe.
//
// A node fills a chunk of the minimum size, footer and all, so only larger chunks may be here.
#pragma once

#include <boost/intrusive/set.hpp>
#include <cstddef>

#include "offheap/src/chunk.hpp"

namespace headroom::detail {

class HugeSet {
 public:
  void push(Chunk& chunk) noexcept { nodes_.insert(*new (chunk.payload()) Node); }
  void unlink(Chunk& chunk) noexcept { nodes_.erase(nodes_.iterator_to(*static_cast<Node*>(chunk.payload()))); }

  /// The smallest chunk of at least `size` bytes, or null.
  Chunk* best_fit(std::size_t size) const noexcept {
    const auto found =
        nodes_.lower_bound(size, [](const Node& node, std::size_t bound) { return node.size() < bound; });
    return found != nodes_.end() ? &Chunk::of_payload(&*found) : nullptr;
  }

  std::size_t largest() const noexcept { return nodes_.empty() ? 0 : nodes_.rbegin()->size(); }

 private:
  using Hook = boost::intrusive::set_base_hook<boost::intrusive::optimize_size<true>,
                                               boost::intrusive::link_mode<boost::intrusive::normal_link>>;
  struct Node : Hook {
    std::size_t size() const noexcept { return Chunk::of_payload(this).span(); }
    bool operator<(const Node& other) const noexcept {
      return size() != other.size() ? size() < other.size() : this < &other;
    }
  };
  static_assert(sizeof(Chunk) + sizeof(Node) <= Chunk::min_size);

  boost::intrusive::multiset<Node, boost::intrusive::constant_time_size<false>> nodes_;
};

}  // namespace headroom::detail
