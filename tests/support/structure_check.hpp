// Walks the whole of an arena or a cache, and compares what it finds with every count that they keep.
#pragma once

#include <functional>
#include <string>

#include <headroom/cache.hpp>

#include "offheap/src/arena.hpp"

namespace headroom::test {

/// A chunk, or a zone's top.
struct Extent {
  std::byte* begin;
  std::size_t size;
  bool is_free;
  detail::Chunk* chunk;  // Null for a top.
};
void for_each_extent(detail::Arena& arena, const std::function<void(const Extent&)>& visit);

/// The first fault found, or "". No other thread may be using the arena.
std::string structure_fault(detail::Arena& arena);

/// The same for a cache in which no value is held. It stops the evictor threads.
std::string structure_fault(Cache& cache);

}  // namespace headroom::test
