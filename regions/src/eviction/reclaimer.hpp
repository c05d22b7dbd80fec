// Decides which regions give way when the cache needs memory, and defragments the arena. Thread-safe.
#pragma once

#include "regions/src/eviction/turns.hpp"
#include "regions/src/map/interfaces.hpp"
#include "resource-manager/src/resources.hpp"

namespace headroom::detail {

class Reclaimer {
 public:
  Reclaimer(EntryStore& store, Resources& resources, ManagedRegions& regions, Turns& turns) noexcept
      : store_(store), resources_(resources), regions_(regions), turns_(turns) {}

  /// A region whose removals must wait for its listeners is asked last. Then the caller either waits too, or does
  /// without it.
  enum class IfBacklogged : std::uint8_t { wait, skip };
  /// Evicts from the heap-LRU regions until `bytes` of the resource are free. Returns how many it freed. It goes by
  /// their turns, and if those give too little takes equally from all but `except`, whose key `spared` stays in any
  /// case.
  std::size_t evict_bytes(Resource resource, std::size_t bytes, IfBacklogged if_backlogged,
                          const EntryMap* except = nullptr, const std::string_view* spared = nullptr) noexcept;
  /// Only the first part of that.
  std::size_t evict_in_turn(Resource resource, std::size_t bytes, const std::string_view* spared) noexcept;
  /// Evicts until the `memory` resource uses no more than `level`, or nothing more can go. Regions with only a limit of
  /// their own give way down to `most`.
  void evict_memory_down_to(std::size_t level, std::size_t most) noexcept;
  /// How much of the resource the regions without eviction hold.
  std::size_t kept_bytes(Resource resource) noexcept;
  /// How much of the resource the heap-LRU regions hold.
  std::size_t evictable_bytes(Resource resource) noexcept;

  // These move entries, as the Defragmenter's methods `allocate`, `release` and `release_all`.
  Chunk* defragment_for(std::size_t size) noexcept;
  std::size_t release_pages(std::size_t bytes) noexcept;
  void release_all_pages() noexcept;
  /// As `Defragmenter::shrink_a_little`.
  bool shrink_arena_a_little(std::size_t size) noexcept;

  /// Evicts and moves entries until the arena has this smaller size. The eviction threshold follows the new size from
  /// the start, until the caller ends that with `Resources::plan_maximum`.
  Result<> shrink_arena(std::size_t size) noexcept;

 private:
  /// Evicts from the regions for which `gives_way` holds, until the arena's entries take no more than `level`.
  void evict_down_to(std::size_t level, bool (EntryMap::*gives_way)() const noexcept) noexcept;

  EntryStore& store_;
  Resources& resources_;
  ManagedRegions& regions_;
  Turns& turns_;
};

}  // namespace headroom::detail
