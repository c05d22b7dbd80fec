#include "offheap/src/defragmenter.hpp"

#include <algorithm>
#include <utility>

#include "offheap/src/window.hpp"

namespace headroom::detail {

void Defragmenter::compact(Window& window, Mover& mover, Destination destination) noexcept {
  bool past_a_hole = false;
  window.for_each_chunk([&](Chunk& chunk) {
    past_a_hole = past_a_hole || chunk.is_sealed();
    if (!chunk.has_one_reference()) return;
    Chunk* to = destination == Destination::resident_page ? arena_.allocate_resident(chunk.size()) : nullptr;
    if (destination == Destination::any_page) to = arena_.allocate(chunk.size());
    if (to == nullptr) to = window.allocate_before(chunk, chunk.size());
    // With no hole before it, a stashed chunk would only come back to where it is.
    if (to != nullptr || past_a_hole) mover.evacuate(chunk, to);
    past_a_hole = past_a_hole || to != nullptr;
  });
  mover.free_evacuated();
  window.merge();
  mover.restore([&](std::size_t size) { return window.allocate(size); });
  window.merge();
}

Chunk* Defragmenter::allocate(std::size_t size, Mover& mover) noexcept {
  if (Chunk* chunk = arena_.allocate(size)) return chunk;
  if (arena_.free_bytes() < size) return nullptr;

  const Timed timed(*this);
  const std::size_t emptiest = arena_.emptiest_slab(runs_ + current_processor());
  // The free bytes may lie before the emptiest slab, or on both sides of it, so later searches start further back.
  const std::size_t reach = slabs_for(size);
  std::size_t searched = emptiest + 1;
  for (const std::size_t back : {std::size_t{0}, reach / 2, reach - 1}) {
    const std::size_t first_slab = emptiest - std::min(emptiest, back);
    if (std::exchange(searched, first_slab) == first_slab) break;
    if (Chunk* chunk = gather(size, first_slab, mover)) return chunk;
  }
  return arena_.allocate(size);
}

// The window moves forward and keeps its free bytes, so the free chunk at its end grows until it fits.
Chunk* Defragmenter::gather(std::size_t size, std::size_t first_slab, Mover& mover) noexcept {
  std::size_t steps_left = slabs_for(size);
  Window window(arena_, first_slab);
  do {
    // Whoever had this zone before may have made room.
    if (Chunk* chunk = window.allocate(size)) return chunk;
    if (window.free_bytes() != 0) compact(window, mover, Destination::resident_page);
    if (Chunk* chunk = window.allocate(size)) return chunk;
  } while (--steps_left != 0 && window.roll());
  return nullptr;
}

OffHeapStats Defragmenter::stats() noexcept {
  const Arena::Fragments fragments = arena_.fragments();
  OffHeapStats stats;
  stats.max_memory = arena_.capacity();
  stats.used_memory = std::min(arena_.used_bytes(), stats.max_memory);
  stats.free_memory = stats.max_memory - stats.used_memory;
  stats.objects = arena_.objects();
  stats.free_lists = arena_.free_list_count();
  stats.fragments = fragments.count;
  stats.largest_fragment = std::min(fragments.largest, stats.free_memory);
  if (stats.free_memory != 0) {
    stats.fragmentation = 100.0 * static_cast<double>(stats.free_memory - stats.largest_fragment) /
                          static_cast<double>(stats.free_memory);
  }
  stats.defragmentations = runs_;
  stats.defragmentation_time = time_spent();
  return stats;
}

}  // namespace headroom::detail
