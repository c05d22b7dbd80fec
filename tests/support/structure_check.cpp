#include "tests/support/structure_check.hpp"

#include <numeric>
#include <stdexcept>
#include <vector>

#include "regions/src/core/cache_core.hpp"

namespace headroom::test {
namespace {

using detail::Chunk;
using detail::Entry;
using detail::Index;

void require(bool holds, const char* what) {
  if (!holds) throw std::logic_error(what);
}

void require_equal(std::size_t found, std::size_t counted, const char* what) {
  if (found == counted) return;
  throw std::logic_error(std::string(what) + ": found " + std::to_string(found) + ", counted " +
                         std::to_string(counted));
}

void check(detail::Arena& arena) {
  const detail::Slabs& slabs = arena.slabs();
  std::vector<Chunk*> first_chunks(slabs.count());
  std::vector<std::size_t> used_by_slab(slabs.count());
  std::size_t objects = 0;
  detail::Arena::Fragments fragments;
  std::size_t free_run = 0;
  bool follows_free_chunk = false;
  for_each_extent(arena, [&](const Extent& extent) {
    require(extent.size != 0 && extent.begin + extent.size <= slabs.end(), "the chunks do not tile the arena");
    const detail::Zone& zone = arena.zone_of(extent.begin);
    if (extent.begin == zone.begin()) follows_free_chunk = false;
    require(!extent.is_free || !follows_free_chunk, "two free chunks lie side by side");
    if (Chunk* chunk = extent.chunk) {
      require(chunk->is_free() || chunk->state() == Chunk::State::used, "a chunk is still sealed");
      require(chunk->follows_free_chunk() == follows_free_chunk, "a chunk is wrong about the one before it");
      require(!chunk->is_free() || chunk->end() < zone.top(), "a free chunk reaches its zone's top");
      require(!chunk->is_free() || &Chunk::at(chunk->end()).preceding_free_chunk() == chunk, "a footer is wrong");
      if (Chunk*& first = first_chunks[slabs.index_of(chunk)]; first == nullptr) first = chunk;
    }
    follows_free_chunk = extent.is_free;
    fragments.count += extent.is_free && free_run == 0 ? 1U : 0U;
    free_run = extent.is_free ? free_run + extent.size : 0;
    if (free_run >= Chunk::min_size) fragments.largest = std::max(fragments.largest, free_run);
    if (extent.is_free) return;
    ++objects;
    for (const std::byte* at = extent.begin; at < extent.begin + extent.size; at += slabs.rest_of_slab(at)) {
      used_by_slab[slabs.index_of(at)] +=
          std::min(slabs.rest_of_slab(at), static_cast<std::size_t>(extent.begin + extent.size - at));
    }
  });
  require_equal(std::reduce(used_by_slab.begin(), used_by_slab.end()), arena.used_bytes(), "used bytes");
  require_equal(objects, arena.objects(), "objects");
  require_equal(fragments.count, arena.fragments().count, "fragments");
  require_equal(fragments.largest, arena.fragments().largest, "largest fragment");
  for (std::size_t slab = 0; slab < slabs.count(); ++slab) {
    require(first_chunks[slab] == slabs.first_chunk(slab), "a slab's first chunk is wrong");
    require_equal(used_by_slab[slab], slabs.used_bytes_in(slab), "used bytes of a slab");
  }
}

struct Tally {
  std::size_t entries = 0;
  detail::PerResource<std::size_t> bytes;
  std::size_t heap_footprint = 0;
  std::size_t tiny_bytes = 0;
  std::size_t overflowed = 0;
  std::size_t disk_bytes = 0;
};

void check(detail::EntryMap& region, const Index::Locked& segment, detail::Position start, Tally& tally) {
  std::size_t in_table = 0;
  for (std::uint32_t slot = 0; slot < segment->table.slots(); ++slot) {
    if (segment->table.at(detail::Table::nth_slot(slot)) != nullptr) ++in_table;
  }
  std::size_t in_order = 0;
  segment->order.for_each(segment->table, [&](const Entry& entry) {
    const detail::Hash hash = region.index().hash(entry.key());
    const detail::Position position = region.index().position(hash);
    const detail::Slot slot = segment->find(hash, entry.key());
    require(position >= start && position < segment.end(), "an entry is in the wrong segment");
    require(slot != detail::no_slot && segment->table.at(slot) == &entry, "an entry cannot be found by its key");
    require(entry.region() == region.id(), "an entry names another region");
    require(entry.chunk().has_one_reference(), "an entry has a stray reference");
    require(++in_order <= in_table, "the eviction order is longer than the table");
    require(!entry.is_committing(), "an entry is still committing");
    const detail::Cell cell = segment->table.cell(slot);
    require(entry.is_overflowed() == (cell.standing() == detail::Standing::overflowed),
            "an entry is in the wrong queue");
    require(entry.is_overflowed() ||
                segment->table.ring(cell.standing() == detail::Standing::hot ? 0 : 1)[cell.place()] == slot,
            "an entry is not where its cell says in the queue");
    require(entry.deadline() >= segment.earliest_deadline(), "a deadline is not in the timers");
    tally.overflowed += entry.is_overflowed() ? 1U : 0U;
    tally.disk_bytes += entry.disk_bytes();
    tally.bytes[entry.memory()] += entry.size();
    tally.tiny_bytes += entry.is_tiny_in_arena() ? entry.size() : 0;
    if (entry.memory() == Resource::heap) {
      tally.heap_footprint += static_cast<std::size_t>(detail::EntryStore::footprint(entry));
    }
  });
  require_equal(in_table, in_order, "entries in the eviction order");
  require_equal(in_table, segment->order.size(), "entries in a segment");
  tally.entries += in_table;
}

void check(detail::CacheCore& cache) {
  cache.stop_background_work();
  cache.expirer.queue().resume_deferred();
  std::size_t off_heap = 0;
  for (const auto& region : cache.regions.all()) {
    if (region->backing() != nullptr) region->backing()->loader().refresher().stop();
  }
  std::size_t heap = cache.absences.bytes();
  for (const auto& region : cache.regions.all()) {
    Tally tally;
    std::size_t occupied = 0;
    for (detail::Position position = 0; position < region->map().index().end();) {
      const Index::Locked segment(region->map().index(), position);
      check(region->map(), segment, position, tally);
      require(segment.earliest_deadline() >= cache.expirer.queue().earliest(), "a deadline is not in the queue");
      occupied += segment->order.evictable() != 0 ? 1U : 0U;
      position = segment.end();
    }
    require_equal(occupied, region->map().index().occupied_segments(), "occupied segments");
    const RegionStats stats = region->stats();
    require_equal(tally.entries, stats.creates - stats.removes - stats.evictions - stats.cleared - stats.expirations,
                  "a region's entries");
    require_equal(tally.bytes[Resource::heap] + tally.tiny_bytes, stats.heap_bytes, "a region's heap bytes");
    require_equal(tally.bytes[Resource::off_heap] - tally.tiny_bytes, stats.off_heap_bytes,
                  "a region's off-heap bytes");
    require_equal(tally.overflowed, stats.overflowed_entries, "a region's overflowed entries");
    require_equal(tally.disk_bytes, stats.disk_bytes, "a region's bytes on disk");
    off_heap += tally.bytes[Resource::off_heap];
    heap += tally.heap_footprint + stats.index_bytes;
  }
  cache.store->reclaim();
  check(cache.store->arena());
  require_equal(off_heap, cache.store->arena().used_bytes(), "arena bytes that entries account for");
  require_equal(off_heap, static_cast<std::size_t>(cache.store->charged(Resource::off_heap)), "the off-heap charge");
  require_equal(heap, static_cast<std::size_t>(cache.store->charged(Resource::heap)), "the heap charge");
}

template <typename T>
std::string fault_in(T& checked) {
  try {
    check(checked);
    return "";
  } catch (const std::logic_error& fault) {
    return fault.what();
  }
}

}  // namespace

void for_each_extent(detail::Arena& arena, const std::function<void(const Extent&)>& visit) {
  for (std::byte* at = arena.slabs().begin(); at < arena.slabs().end();) {
    const detail::Zone& zone = arena.zone_of(at);
    Extent extent{.begin = at, .size = static_cast<std::size_t>(zone.end() - at), .is_free = true, .chunk = nullptr};
    if (at != zone.top()) extent = {at, Chunk::at(at).span(), Chunk::at(at).is_free(), &Chunk::at(at)};
    visit(extent);
    at += extent.size;
  }
}

std::string structure_fault(detail::Arena& arena) { return fault_in(arena); }
std::string structure_fault(Cache& cache) { return fault_in(detail::CacheCore::of(cache)); }

}  // namespace headroom::test
