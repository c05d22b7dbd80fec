#include "offheap/src/arena.hpp"

#include <algorithm>

namespace headroom::detail {
namespace {

// How much a shard takes from the huge set beyond the request, so that it seldom needs the huge set's lock.
constexpr std::size_t refill_size = std::size_t{64} << 10U;

std::int64_t signed_size(std::size_t size) noexcept { return static_cast<std::int64_t>(size); }

}  // namespace

Arena::Arena(std::size_t size, std::size_t max_listed_size, std::size_t reservation)
    : slabs_(size, std::max(size, reservation)),
      max_listed_size_(max_listed_size),
      listed_overhangs_(slabs_.max_count()) {
  for (Shard& shard : shards_) {
    const Lock lock(shard.lock);
    shard.lists = FreeLists(max_listed_size);
    shard.slabs = std::vector<SlabTally>(slabs_.max_count());
  }
  if (size == 0) return;
  Shard& shard = shards_.local();
  const Lock lock(shard.lock);
  shard.fragments = 1;
  list(shard, *slabs_.first_chunk(0));
}

// A new page is the last resort, or the resident size would grow while other processors have chunks to spare.
Chunk* Arena::allocate(std::size_t size) noexcept {
  if (Chunk* chunk = allocate_resident(size)) return chunk;
  Shard& shard = shards_.local();
  const Lock lock(shard.lock);
  return allocate_from_huge_set(shard, size, false);
}

Chunk* Arena::allocate_resident(std::size_t size) noexcept {
  Shard& shard = shards_.local();
  const bool is_listed_size = size <= max_listed_size_;
  {
    const Lock lock(shard.lock);
    if (Chunk* chunk = is_listed_size ? allocate_from_lists(shard, size) : nullptr) return chunk;
    if (Chunk* chunk = allocate_from_huge_set(shard, size, true)) return chunk;
  }
  return is_listed_size ? allocate_from_other_shards(shard, size) : nullptr;
}

inline Chunk* Arena::allocate_from_lists(Shard& shard, std::size_t size) noexcept {
  Chunk* chunk = shard.lists.pop(size);
  if (chunk == nullptr) return nullptr;
  note_unlisted(shard, *chunk);
  if (Chunk* rest = carve(shard, *chunk, size)) list(shard, *rest);
  return chunk;
}

Chunk* Arena::allocate_from_huge_set(Shard& shard, std::size_t size, bool resident_only) noexcept {
  // Held to the end, or others would find the set empty while its one chunk is being cut.
  const Lock lock(huge_lock_);
  Chunk* chunk = huge_.best_fit(size);
  if (chunk == nullptr || (resident_only && !slabs_.is_resident(*chunk, size))) return nullptr;
  huge_.unlink(*chunk);
  note_unlisted(shard, *chunk);
  Chunk* rest = carve(shard, *chunk, size);
  if (rest == nullptr) return chunk;

  // A whole number of such chunks, so that a run of equal requests leaves no remainder.
  const std::size_t refill = round_down(std::min(refill_size, max_listed_size_), size);
  if (refill != 0 && rest->span() > refill + max_listed_size_) {
    Chunk& beyond = slabs_.split(*rest, refill);
    add_as_sole_writer(shard.fragments, 1);
    mark_freed(shard, beyond);  // Two free chunks now lie side by side.
    list(shard, *rest);
    rest = &beyond;
  }
  if (rest->span() <= max_listed_size_ || rest->span() < Chunk::min_size) {
    list(shard, *rest);
  } else {
    note_listed(shard, *rest);
    huge_.push(*rest);
  }
  return chunk;
}

Chunk* Arena::allocate_from_other_shards(Shard& shard, std::size_t size) noexcept HEADROOM_UNCHECKED_LOCKING {
  for (Shard& other : shards_) {
    if (&other == &shard) continue;
    const Lock first(std::min(&shard, &other)->lock);
    const Lock second(std::max(&shard, &other)->lock);
    shard.lists.steal(other.lists, size);
    if (Chunk* chunk = allocate_from_lists(shard, size)) return chunk;
  }
  return nullptr;
}

Chunk* Arena::carve(Shard& shard, Chunk& chunk, std::size_t size) noexcept {
  Chunk* rest = chunk.span() > size ? &slabs_.split(chunk, size) : nullptr;
  // A split sees to this itself, and a smaller chunk has a neighbour's header in each of its pages, or nearly so.
  if (rest == nullptr && size > refill_size) slabs_.note_resident(chunk.begin(), chunk.end());
  unpoison(&chunk, size);
  chunk.mark_private();
  add_as_sole_writer(shard.used_bytes, signed_size(size));
  add_as_sole_writer(shard.objects, 1);
  if (rest == nullptr) add_as_sole_writer(shard.fragments, -1);
  // The rest may have a free neighbour, and is no longer in the slab that was marked for it.
  if (rest != nullptr && slabs_.index_of(rest) != slabs_.index_of(&chunk)) mark_freed(shard, *rest);
  return rest;
}

void Arena::free(Chunk& chunk) noexcept {
  Shard& shard = shards_.local();
  const Lock lock(shard.lock);
  free_into(shard, chunk);
}

void Arena::free(std::span<Chunk* const> chunks) noexcept {
  Shard& shard = shards_.local();
  const Lock lock(shard.lock);
  for (Chunk* chunk : chunks) free_into(shard, *chunk);
}

inline void Arena::free_into(Shard& shard, Chunk& chunk) noexcept {
  const std::size_t size = chunk.size();
  add_as_sole_writer(shard.used_bytes, -signed_size(size));
  add_as_sole_writer(shard.objects, -1);
  add_as_sole_writer(shard.fragments, 1);
  mark_freed(shard, chunk);
  if (chunk.begin() >= sealed_begin_ && chunk.begin() < sealed_end_) [[unlikely]] {
    chunk.mark_loose();  // The defragmenter may still be reading the payload.
    return;
  }
  poison_free_chunk(chunk);
  list(shard, chunk);
}

void Arena::list(Shard& shard, Chunk& chunk) noexcept {
  const std::size_t size = chunk.span();
  if (size < Chunk::min_size) return;
  note_listed(shard, chunk);
  if (size <= max_listed_size_) [[likely]] {
    shard.lists.push(chunk);
  } else {
    const Lock lock(huge_lock_);
    huge_.push(chunk);
  }
}

void Arena::unlist(Shard& shard, Chunk& chunk) noexcept {
  if (chunk.span() <= max_listed_size_) {
    const auto was_first_in = [&](Shard& any) HEADROOM_UNCHECKED_LOCKING { return any.lists.unlink_first(chunk); };
    if (std::ranges::none_of(shards_, was_first_in)) FreeLists::unlink_later(chunk);
  } else {
    const Lock lock(huge_lock_);
    huge_.unlink(chunk);
  }
  note_unlisted(shard, chunk);
  chunk.mark_loose();
}

inline void Arena::note_listed(Shard& shard, Chunk& chunk) noexcept {
  chunk.mark_listed();
  const std::size_t slab = slabs_.index_of(&chunk);
  const std::size_t span = chunk.span();
  const std::size_t room = slabs_.rest_of_slab(&chunk);
  add_as_sole_writer(shard.slabs[slab].listed_bytes, signed_size(span));
  if (span > room) [[unlikely]] {
    listed_overhangs_[slab].store(span - room, std::memory_order_relaxed);
  }
}

inline void Arena::note_unlisted(Shard& shard, Chunk& chunk) noexcept {
  const std::size_t slab = slabs_.index_of(&chunk);
  const std::size_t span = chunk.span();
  const std::size_t room = slabs_.rest_of_slab(&chunk);
  add_as_sole_writer(shard.slabs[slab].listed_bytes, -signed_size(span));
  if (span > room) [[unlikely]] {
    listed_overhangs_[slab].store(0, std::memory_order_relaxed);
  }
}

std::size_t Arena::largest_fragment() noexcept {
  std::size_t largest = 0;
  for (Shard& shard : shards_) {
    const Lock lock(shard.lock);
    largest = std::max(largest, shard.lists.largest());
  }
  const Lock lock(huge_lock_);
  return std::max(largest, huge_.largest());
}

std::size_t Arena::listed_bytes_in(std::size_t slab) const noexcept {
  std::int64_t bytes = 0;
  for (const Shard& shard : shards_) bytes += shard.slabs[slab].listed_bytes.load(std::memory_order_relaxed);
  return static_cast<std::size_t>(std::max<std::int64_t>(bytes, 0));
}

bool Arena::take_freed_mark(std::size_t slab) noexcept {
  bool freed = false;
  for (Shard& shard : shards_) {
    std::atomic<bool>& mark = shard.slabs[slab].freed;
    if (mark.load(std::memory_order_relaxed)) freed = mark.exchange(false, std::memory_order_relaxed);
  }
  return freed;
}

std::size_t Arena::total(std::atomic<std::int64_t> Shard::* count) const noexcept {
  std::int64_t sum = 0;
  for (const Shard& shard : shards_) sum += (shard.*count).load(std::memory_order_relaxed);
  return static_cast<std::size_t>(std::clamp<std::int64_t>(sum, 0, signed_size(capacity())));
}

}  // namespace headroom::detail
