// Heap blocks that readers may still be in: an index's old tables. Thread-safe, and allocates nothing after it is made.
#pragma once

#include <cstddef>
#include <vector>

#include "base/src/threads/mutex.hpp"

namespace headroom::detail {

class RetiredBlocks {
 public:
  struct Block {
    void* address;
    std::size_t size;
    void (*free)(void* address, std::size_t size) noexcept;
  };

  /// Blocks are freed once they reach `batch_bytes`. Throws std::bad_alloc.
  explicit RetiredBlocks(std::size_t batch_bytes);

  void add(Block block) noexcept;
  /// Frees whatever was added before the call, except what a reader is using at this moment.
  void reclaim() noexcept;

 private:
  void free_unused() noexcept HEADROOM_REQUIRES(mutex_);

  const std::size_t batch_bytes_;
  Mutex mutex_;
  std::vector<Block> blocks_ HEADROOM_GUARDED_BY(mutex_);  // Reserved in full.
  std::size_t added_bytes_ HEADROOM_GUARDED_BY(mutex_) = 0;
};

}  // namespace headroom::detail
