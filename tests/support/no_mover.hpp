// For arenas whose chunks cannot move, so that defragmentation only merges.
#pragma once

#include "offheap/src/defragmenter.hpp"

namespace headroom::test {

class NoMover final : public detail::Mover {
 public:
  explicit NoMover(detail::Arena& arena) noexcept : arena_(arena) {}

  void evacuate(detail::Chunk& /*chunk*/, detail::Chunk* destination) noexcept override {
    if (destination != nullptr) arena_.free(*destination);
  }
  void free_evacuated() noexcept override {}
  void restore(detail::FunctionRef<detail::Chunk*(std::size_t)> /*allocate*/) noexcept override {}

 private:
  detail::Arena& arena_;
};

}  // namespace headroom::test
