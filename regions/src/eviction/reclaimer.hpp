// Decides which regions give way when the cache needs memory, and defragments the arena. Thread-safe.
#pragma once

#include "regions/src/map/interfaces.hpp"
#include "resource-manager/src/resources.hpp"

namespace headroom::detail {

class Reclaimer {
 public:
  Reclaimer(EntryStore& store, Resources& resources, ManagedRegions& regions) noexcept
      : store_(store), resources_(resources), regions_(regions) {}

  /// A region whose listeners are backlogged is asked last. Then the caller either waits for them, or does without it.
  enum class IfBacklogged : std::uint8_t { wait, skip };
  /// Has the heap-LRU regions take turns to evict, until `bytes` of the resource are free. Returns how many it freed.
  std::size_t evict_bytes(Resource resource, std::size_t bytes, IfBacklogged if_backlogged,
                          const EntryMap* except = nullptr) noexcept;
  /// How much of the resource the heap-LRU regions hold.
  std::size_t evictable_bytes(Resource resource) noexcept;

  // These move entries, as the Defragmenter's methods `allocate`, `release` and `release_all`.
  Chunk* defragment_for(std::size_t size) noexcept;
  std::size_t release_pages(std::size_t bytes) noexcept;
  void release_all_pages() noexcept;

  /// Evicts and moves entries until the arena has this smaller size. The eviction threshold follows the new size from
  /// the start, until the caller ends that with `Resources::plan_maximum`.
  Result<> shrink_arena(std::size_t size) noexcept;

 private:
  /// Evicts from the regions for which `gives_way` holds, until the arena's entries take no more than `level`.
  void evict_down_to(std::size_t level, bool (EntryMap::*gives_way)() const noexcept) noexcept;

  EntryStore& store_;
  Resources& resources_;
  ManagedRegions& regions_;
};

}  // namespace headroom::detail
