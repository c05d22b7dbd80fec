#include "regions/src/entry/retired_blocks.hpp"

#include "regions/src/entry/hazards.hpp"

namespace headroom::detail {

// Each thread can keep one block from being freed.
RetiredBlocks::RetiredBlocks(std::size_t batch_bytes) : batch_bytes_(batch_bytes) {
  blocks_.reserve(ThreadSlot::capacity + 512);
}

void RetiredBlocks::add(Block block) noexcept {
  const Lock lock(mutex_);
  blocks_.push_back(block);
  added_bytes_ += block.size;
  if (blocks_.size() == blocks_.capacity() || added_bytes_ >= batch_bytes_) free_unused();
}

void RetiredBlocks::reclaim() noexcept {
  const Lock lock(mutex_);
  if (!blocks_.empty()) free_unused();
}

void RetiredBlocks::free_unused() noexcept {
  Hazards::fence();
  const HazardSet in_use(&HazardPair::table);
  std::size_t kept = 0;
  for (const Block block : blocks_) {
    if (in_use.contains(block.address)) {
      blocks_[kept++] = block;
    } else {
      block.free(block.address, block.size);
    }
  }
  blocks_.resize(kept);
  added_bytes_ = 0;
}

}  // namespace headroom::detail
