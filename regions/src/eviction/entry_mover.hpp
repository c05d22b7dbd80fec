// Moves entries for the defragmenter. One thread uses it, for one defragmentation.
//
// An entry is never moved in place, since readers take no lock: it is copied, and the index is pointed at the copy.
// When no other chunk fits, the copy is stashed on the heap until the window's free chunks have merged. That lets
// entries slide past holes of any size without a reserve in the arena.
#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include <headroom/value.hpp>

#include "offheap/src/defragmenter.hpp"
#include "regions/src/map/interfaces.hpp"

namespace headroom::detail {

class EntryMover final : public Mover {
 public:
  /// The most that is stashed at once. A larger entry moves only if a free chunk fits it.
  static constexpr std::size_t max_stashed_bytes = std::size_t{8} << 20U;

  EntryMover(EntryStore& store, ManagedRegions& regions) noexcept : store_(store), regions_(regions) {}

  void evacuate(Chunk& chunk, Chunk* destination) noexcept override;
  void free_evacuated() noexcept override { store_.reclaim(); }
  void restore(FunctionRef<Chunk*(std::size_t size)> allocate) noexcept override;

 private:
  // These two return whether the index now points at the copy.
  bool move(Entry& entry, Chunk& to) noexcept;
  bool stash(Entry& entry) noexcept;
  static Entry& copy(const Entry& entry, Chunk& to) noexcept;
  /// Points the index at `copy` if it still points at `entry`, and returns whether it did.
  bool repoint(Entry& entry, Entry& copy) noexcept;

  EntryStore& store_;
  ManagedRegions& regions_;
  std::shared_ptr<ManagedRegion> last_region_;
  std::vector<Value> stashed_;  // Still charged to the arena, so that usage does not dip.
  std::size_t stashed_bytes_ = 0;
  bool has_begun_stash_ = false;
};

}  // namespace headroom::detail
