#include "offheap/src/arena.hpp"

#include <algorithm>
#include <bit>

namespace headroom::detail {
namespace {

// Each zone in use has free lists and a partly filled page of its own, which would be too much overhead for a smaller
// zone.
constexpr std::size_t min_zone_size = std::size_t{32} << 20U;
// A free chunk's footer must be able to hold its size.
constexpr std::size_t max_zone_size = std::size_t{16} << 30U;
constexpr std::size_t zones_per_processor = 2;
// A reservation far beyond the arena's size gets larger zones, rather than more than this many.
constexpr std::size_t max_reserved_zones = 1024;

std::size_t zone_size_for(std::size_t size, std::size_t reservation) noexcept {
  const std::size_t wanted = std::max(std::bit_floor(size / (zones_per_processor * processor_limit())),
                                      std::bit_ceil(reservation / max_reserved_zones));
  return std::clamp(wanted, min_zone_size, max_zone_size);
}

}  // namespace

Arena::Arena(std::size_t size, std::size_t max_listed_size, std::size_t reservation, ArenaLayout layout)
    : slabs_(size, std::max(size, reservation)),
      max_listed_size_(max_listed_size),
      zone_shift_(static_cast<unsigned>(
          std::countr_zero(layout.zone_size != 0 ? layout.zone_size : zone_size_for(size, slabs_.reservation())))),
      zones_((slabs_.reservation() + zone_size() - 1) >> zone_shift_) {
  if (layout.nodes) {
    nodes_ = std::move(*layout.nodes);
  } else if (zones_.size() > 1) {
    nodes_ = NumaNodes::of_this_machine();
  }
  const std::size_t listed_size = std::max(max_listed_size, Chunk::min_size);
  const std::size_t list_bytes = list_bytes_for(1);
  list_heads_ = Pages(zones_.size() * list_bytes, list_bytes_for(size));
  for (std::size_t index = 0; index < zones_.size(); ++index) {
    zones_[index].open(slabs_, slabs_.begin() + index * zone_size(),
                       FreeLists(listed_size, list_heads_.data() + index * list_bytes), listed_size);
  }
  set_size(size);

  cursors_ = std::vector<Cursor>(std::bit_ceil(std::max(processor_limit(), nodes_.processor_limit())));
  std::vector<std::size_t> seen(nodes_.count());
  const std::size_t zones_per_node = std::max<std::size_t>(zone_count() / nodes_.count(), 1);
  const auto existing = [&](std::size_t index) { return static_cast<std::uint32_t>(index < zone_count() ? index : 0); };
  for (unsigned processor = 0; processor < cursors_.size(); ++processor) {
    const std::size_t node = nodes_.node_of(processor);
    cursors_[processor].zone = existing(node);
    cursors_[processor].own_zone = existing(seen[node]++ % zones_per_node * nodes_.count() + node);
  }
}

std::size_t Arena::list_bytes_for(std::size_t size) const noexcept {
  const std::size_t zones = (size + zone_size() - 1) >> zone_shift_;
  return zones * round_up(FreeLists::bytes_for(std::max(max_listed_size_, Chunk::min_size)), 128);
}

// A new page is the last resort, or the resident size would grow while other zones have chunks to spare.
[[gnu::noinline]] Chunk* Arena::allocate(std::size_t size, Filler filler) noexcept {
  if (Chunk* chunk = search(size, Reach::resident_unshared, filler)) [[likely]] {
    return chunk;
  }
  if (Chunk* chunk = search(size, Reach::new_pages, filler)) return chunk;
  return allocate_across_zones(size);
}

Chunk* Arena::allocate_in(std::size_t zone, std::size_t size, Reach reach, Filler filler) noexcept {
  const Lock lock(zones_[zone].lock);
  return zones_[zone].allocate(size, reach, filler);
}

Chunk* Arena::search(std::size_t size, Reach reach, Filler filler) noexcept {
  if (zones_.empty()) return nullptr;
  Cursor& cursor = cursors_[filler.processor & (cursors_.size() - 1)];
  const std::size_t first = cursor.zone.load(std::memory_order_relaxed);
  const bool had_to_wait = zones_[first].lock.lock();
  Chunk* found = zones_[first].allocate(size, reach == Reach::resident_unshared ? Reach::resident : reach, filler);
  zones_[first].lock.unlock();
  if (had_to_wait && add_as_sole_writer(cursor.collisions, 1) % max_collisions == 0) [[unlikely]] {
    cursor.zone.store(cursor.own_zone, std::memory_order_relaxed);
  }
  if (found != nullptr) [[likely]] {
    return found;
  }
  const std::size_t count = zone_count();
  for (const bool local : {true, false}) {
    for (std::size_t step = 1; step <= count; ++step) {
      const std::size_t index = (first + step) % count;
      if (index == first || (index % nodes_.count() == nodes_.node_of(filler.processor)) != local) continue;
      Chunk* chunk = allocate_in(index, size, reach, filler);
      if (chunk == nullptr) continue;
      if (local) cursor.zone.store(static_cast<std::uint32_t>(index), std::memory_order_relaxed);
      return chunk;
    }
  }
  return nullptr;
}

[[gnu::noinline]] Chunk* Arena::allocate_across_zones(std::size_t size) noexcept {
  for (std::size_t first = 0; first + 1 < zone_count(); ++first) {
    if (Chunk* chunk = allocate_from_top_of(first, size)) return chunk;
  }
  return nullptr;
}

// The analysis cannot follow a loop of locks.
Chunk* Arena::allocate_from_top_of(std::size_t first, std::size_t size) noexcept HEADROOM_UNCHECKED_LOCKING {
  Zone& start = zones_[first];
  const Lock lock(start.lock);
  std::byte* from = start.top();
  auto found = static_cast<std::size_t>(start.end() - from);
  if (found == 0 || found >= size) return start.allocate(size, Reach::new_pages, Filler::current());

  std::size_t last = first;
  while (found < size && last + 1 < zones_.size() && from + found == zones_[last + 1].begin()) {
    zones_[++last].lock.lock();
    found += zones_[last].free_bytes_at_front();
  }
  for (std::size_t index = first + 1; index <= last; ++index) {
    if (found >= size) zones_[index].take_front(std::min(from + size, zones_[index].end()));
    zones_[index].lock.unlock();
  }
  if (found < size) return nullptr;

  start.take_top(start.end());
  slabs_.note_resident(from, from + size);
  unpoison(from, size);
  Chunk& chunk = Chunk::place(from, size, Chunk::State::used);
  slabs_.note_header(chunk);
  count_used(chunk, +1);
  return &chunk;
}

void Arena::free(Chunk& chunk) noexcept {
  Zone& zone = zone_of(&chunk);
  const Lock lock(zone.lock);
  count_used(chunk, -1);
  if (zone.is_sealed(chunk.begin())) [[unlikely]] {
    chunk.reshape(chunk.size(), Chunk::State::sealed);
  } else {
    add_free(chunk);
  }
}

// From the last zone backwards, so that a Window which enters a freed piece finds the next piece free too.
template <typename F>
[[gnu::noinline]] void Arena::for_each_later_zone(Chunk& chunk, F visit) noexcept {
  std::byte* end = chunk.end();
  for (std::size_t index = zone_index_of(end - 1); index != zone_index_of(&chunk); --index) {
    const Lock lock(zones_[index].lock);
    visit(zones_[index], std::min(end, zones_[index].end()));
  }
}

void Arena::count_used(Chunk& chunk, std::int32_t sign) noexcept {
  Zone& zone = zone_of(&chunk);
  zone.count_object(sign);
  zone.count_used(chunk.begin(), std::min(chunk.size(), static_cast<std::size_t>(zone.end() - chunk.begin())), sign);
  if (chunk.end() > zone.end()) [[unlikely]] {
    for_each_later_zone(chunk, [&](Zone& later, const std::byte* to) {
      later.count_used(later.begin(), static_cast<std::size_t>(to - later.begin()), sign);
    });
  }
}

void Arena::add_free(Chunk& chunk) noexcept {
  Zone& zone = zone_of(&chunk);
  if (chunk.end() > zone.end()) [[unlikely]] {
    for_each_later_zone(chunk, [](Zone& later, std::byte* to) { later.add_free_at_front(to); });
  }
  zone.add_free(chunk, std::min(chunk.end(), zone.end()));
}

int Arena::grow(std::size_t size) noexcept {
  // A Window at the arena's end releases the whole of the last page, beyond that end too.
  const Lock no_window(zones_[std::max<std::size_t>(zone_count(), 1) - 1].window_mutex);
  int error = list_heads_.make_usable(list_bytes_for(size));
  if (error == 0) error = slabs_.prepare_to_grow(size);
  if (error == 0) set_size(size);
  return error;
}

// From the last zone backwards, so that a Window which reaches a zone's new end finds the next zone ready.
void Arena::set_size(std::size_t size) noexcept {
  for (std::size_t index = zones_.size(); index-- > 0;) {
    Zone& zone = zones_[index];
    const Lock lock(zone.lock);
    zone.set_end(zone.begin() + std::min(zone_size(), size - std::min(size, index * zone_size())));
  }
  slabs_.resize(size);
}

std::size_t Arena::used_bytes() const noexcept {
  std::size_t used = 0;
  for (std::size_t index = 0, count = zone_count(); index < count; ++index) used += zones_[index].used_bytes();
  return used;
}

std::size_t Arena::free_bytes() const noexcept {
  const std::size_t total = capacity();
  return total - std::min(total, used_bytes());
}

std::size_t Arena::objects() const noexcept {
  std::size_t objects = 0;
  for (std::size_t index = 0, count = zone_count(); index < count; ++index) objects += zones_[index].objects();
  return objects;
}

Arena::Fragments Arena::fragments() noexcept {
  Fragments found;
  std::size_t run = 0;  // The free bytes just before the zone.
  for (std::size_t index = 0, count = zone_count(); index < count; ++index) {
    const Lock lock(zones_[index].lock);
    const Zone::FreeSpace space = zones_[index].free_space();
    found.count += space.chunks - (run != 0 && space.at_front != 0 ? 1 : 0);
    found.largest = std::max({found.largest, space.largest_chunk, run + space.at_front, space.at_top});
    run = space.at_top + (zones_[index].top() == zones_[index].begin() ? run : 0);
  }
  if (found.largest < Chunk::min_size) found.largest = 0;
  return found;
}

std::size_t Arena::emptiest_slab(std::size_t turn) const noexcept {
  const std::size_t total = capacity();
  const std::size_t count = (total + zone_size() - 1) >> zone_shift_;
  if (count == 0) return 0;
  const auto free_in = [&](std::size_t index) {
    const std::size_t size = std::min(zone_size(), total - index * zone_size());
    return size - std::min(size, zones_[index].used_bytes());
  };
  std::size_t emptiest = 0;
  for (std::size_t index = 1; index < count; ++index) emptiest = free_in(index) > free_in(emptiest) ? index : emptiest;
  const std::size_t zone = 2 * free_in(turn % count) >= free_in(emptiest) ? turn % count : emptiest;

  const std::size_t slabs_per_zone = zone_size() / Slabs::slab_size;
  std::size_t best = zone * slabs_per_zone;
  std::size_t most_free = 0;
  for (std::size_t slab = best; slab < std::min((zone + 1) * slabs_per_zone, slabs_.count()); ++slab) {
    const std::size_t size = slabs_.size_of(slab);
    if (const std::size_t free = size - std::min(size, slabs_.used_bytes_in(slab)); free > most_free) {
      best = slab;
      most_free = free;
    }
  }
  return best;
}

}  // namespace headroom::detail
