#include "regions/src/write/room_maker.hpp"

#include <algorithm>
#include <thread>

#include "resource-manager/src/allocator.hpp"

namespace headroom::detail {

void RoomMaker::note_traffic(std::size_t bytes) noexcept {
  const Traffic kind = map_.is_heap_lru() ? Traffic::in_heap_lru_regions : Traffic::in_others;
  const auto total = static_cast<std::size_t>(context_.traffic.add(kind, static_cast<std::int64_t>(bytes)));
  // The step is a power of two, so this asks whether a multiple of it was passed.
  if ((total ^ (total - bytes)) >= resources_.report_step()) [[unlikely]] {
    report_traffic();
  }
}

[[gnu::noinline]] void RoomMaker::report_traffic() noexcept {
  resources_.update_levels_if_moved();
  if (map_.is_heap_lru()) {
    context_.pool.note_writer_traffic(resources_.report_step());
    context_.turns.note_traffic(resources_.report_step());
  }
  context_.divider.follow_heap();
  context_.releaser.help_if_behind();
  if (context_.arena_is_tight.load(std::memory_order_relaxed) &&
      map_.store().available_off_heap_bytes() >= 2 * arena_slack()) {
    context_.arena_is_tight = false;
  }
}

[[gnu::noinline]] void RoomMaker::update_levels() noexcept {
  resources_.update_levels();
  context_.releaser.help_if_behind();
}

void RoomMaker::evict_for_small_write(std::string_view key, Resource memory, std::size_t size) noexcept {
  note_traffic(size);
  const auto footprint = static_cast<std::size_t>(EntryStore::footprint(memory, size));
  if (memory == Resource::off_heap && context_.arena_is_tight.load(std::memory_order_relaxed)) [[unlikely]] {
    if (!pay_for_write(key, memory, 2 * footprint)) context_.arena_is_tight = false;
  } else if (map_.is_heap_lru() && resources_.evicting(memory)) {
    pay_for_write(key, memory, footprint);
  } else if (map_.is_heap_lru() && resources_.evicting(Resource::memory)) {
    pay_for_write(key, Resource::memory, footprint);
  } else if (map_.is_heap_lru() && resources_.evicting(Resource::process)) {
    pay_for_write(key, Resource::process, footprint);
  }
}

bool RoomMaker::pay_for_write(std::string_view key, Resource resource, std::size_t size) noexcept {
  const std::int64_t balance = map_.counters().add(Counter::prepaid, -static_cast<std::int64_t>(size));
  if (balance >= 0) return true;
  const auto owed = static_cast<std::size_t>(-balance);
  const std::size_t step = resources_.report_step();
  const std::size_t freed = evict_bytes(key, resource, owed, step / 2);
  map_.counters().add(Counter::prepaid, static_cast<std::int64_t>(std::clamp(freed, owed, owed + step)));
  note_traffic(freed);
  return freed != 0;
}

[[gnu::noinline]] std::size_t RoomMaker::evict_bytes(std::string_view key, Resource resource, std::size_t bytes,
                                                     std::size_t extra) noexcept {
  std::size_t freed = 0;
  if (map_.is_heap_lru() && context_.turns.apply()) {
    if (evictor_.seat().has_turn(resource)) freed = evictor_.take_turn(resource, bytes + extra / 8, &key);
    if (freed < bytes) freed += context_.reclaimer.evict_in_turn(resource, bytes + extra / 8 - freed, &key);
  }
  if (freed < bytes) freed += evictor_.evict_bytes(resource, bytes - freed, &key, extra);
  if (freed < bytes)
    freed += context_.reclaimer.evict_bytes(resource, bytes - freed, Reclaimer::IfBacklogged::wait, &map_, &key);
  return freed;
}

// In slices, since the evictor pool is working on the same excess.
[[gnu::noinline]] std::size_t RoomMaker::evict_excess(std::string_view key, Resource resource,
                                                      std::size_t size) noexcept {
  const std::size_t max_slice = resources_.max(resource) / 512 + 1;
  std::size_t freed = 0;
  // The event of a small entry takes more of max_memory than its eviction frees, until it has been delivered.
  // Giving up may cost the write a refusal, so it outlasts a dispatcher that is only waiting for a processor.
  constexpr std::chrono::seconds patience{1};
  const auto events_have_room = [&] {
    return resource != Resource::memory || !map_.removals_must_wait() || map_.listeners()->await_room(patience);
  };
  for (std::size_t evicted = 1; events_have_room() && evicted != 0 && freed < size; freed += evicted) {
    update_levels();
    const std::size_t slice = std::min({size - freed, resources_.excess(resource), max_slice});
    evicted = slice != 0 ? evict_bytes(key, resource, slice) : 0;
  }
  return freed;
}

bool RoomMaker::evict_in_batches(std::string_view key, Resource resource, const Watermarks& marks) noexcept {
  const auto is_below_watermark = [&] {
    map_.store().reclaim();
    if (marks.explicit_gc) {
      trim_allocator();
      resources_.poll();
    }
    update_levels();
    return !resources_.blocking(resource);
  };
  if (is_below_watermark()) return true;
  for (std::size_t batch = 0; batch < marks.retry_count; ++batch) {
    if (batch != 0) {
      std::this_thread::sleep_for(marks.retry_yield_time);
      if (is_below_watermark()) return true;
    }
    // A batch ends early at the low watermark.
    std::size_t evicted = 0;
    for (std::size_t left = resources_.excess(resource); evicted < marks.eviction_batch_size && left != 0; ++evicted) {
      const std::size_t freed = evict_bytes(key, resource, 1);
      if (freed == 0) break;
      left -= std::min(left, freed);
    }
    if (evicted != 0) resources_.log_eviction(resource, "a writer evicted a batch of", evicted);
    if (is_below_watermark()) return true;
    if (evicted == 0) break;
  }
  return false;
}

[[gnu::noinline]] Chunk* RoomMaker::allocate_in_full_arena(std::string_view key, std::size_t size) noexcept {
  // How often it evicts more and defragments again, when enough is free but held entries are in the way.
  constexpr std::size_t max_failures = 8;
  EntryStore& store = map_.store();
  Arena& arena = store.arena();
  if (Chunk* chunk = context_.divider.divide() ? arena.allocate(size) : nullptr) return chunk;

  // The entries that should go may be on the heap.
  if (store.available_off_heap_bytes() < size + arena_slack()) {
    if (Chunk* chunk = allocate_at_heaps_expense(key, size, Resource::memory)) return chunk;
  }
  const std::size_t slack = arena_slack();
  const std::size_t own_slack = std::min(slack, max_extra_bytes);
  context_.expirer.expire_bytes(Resource::off_heap, size + 2 * own_slack);
  // In a large arena this write frees only a part of the slack, and the writes after it free the rest.
  if (own_slack < slack && store.available_off_heap_bytes() < slack) context_.arena_is_tight = true;
  store.reclaim();
  if (Chunk* chunk = arena.allocate(size)) return chunk;

  for (std::size_t failures = 0; failures < max_failures;) {
    // Each failure asks for more room. Other writers may be evicting too, so the need is measured between slices.
    const std::size_t step = std::min(slack, max_extra_bytes << failures);
    const std::size_t wanted = size + 2 * step + failures * std::max(size, own_slack);
    const auto is_short = [&] { return store.available_off_heap_bytes() < wanted; };
    std::size_t evicted = 0;
    if ((failures > 0 || arena.free_bytes() < size + own_slack) && could_fit_in_arena(key, size)) {
      for (std::size_t slice = 1; slice != 0 && is_short(); evicted += slice) {
        slice = evict_bytes(key, Resource::off_heap, own_slack / 8 + 1);
      }
    }
    if (Chunk* chunk = context_.reclaimer.defragment_for(size)) return chunk;
    if (failures > 0 && evicted == 0 && evictable_off_heap_bytes() == 0 && is_short()) break;
    // It is no failure if other writers took the room that this one made.
    if (evicted == 0 || arena.free_bytes() >= size) ++failures;
  }
  return allocate_at_heaps_expense(key, size, Resource::heap);
}

Chunk* RoomMaker::allocate_at_heaps_expense(std::string_view key, std::size_t size, Resource evicted) noexcept {
  const std::size_t step = std::min(resources_.max(Resource::memory) / Defragmenter::effort, max_extra_bytes);
  if (!context_.divider.limits_arena()) return nullptr;
  // Marks of absent keys go only as the last resort.
  const bool has_shed = evicted == Resource::heap && context_.absences.shed(size + max_extra_bytes);
  if (context_.reclaimer.evictable_bytes(Resource::heap) >= size) {
    context_.reclaimer.evict_bytes(evicted, size + step, Reclaimer::IfBacklogged::wait, &map_, &key);
  } else if (!has_shed) {
    return nullptr;
  }
  context_.divider.divide();
  return context_.reclaimer.defragment_for(size);
}

bool RoomMaker::could_fit_in_arena(std::string_view key, std::size_t size) noexcept {
  // A small entry is always worth trying, and under churn the counts are too rough to rule it out.
  const std::size_t available = map_.store().available_off_heap_bytes();
  if (size <= arena_slack() || size <= available) return true;
  // The key's old value has to stay until the new one is in.
  const std::size_t kept = map_.evicts() ? map_.peek(key).size() : 0;
  return size + kept <= available + evictable_off_heap_bytes();
}

std::size_t RoomMaker::evictable_off_heap_bytes() noexcept {
  const std::size_t own = map_.evicts() && !map_.is_heap_lru() ? map_.bytes_counted_in(Resource::off_heap) : 0;
  return own + context_.reclaimer.evictable_bytes(Resource::off_heap);
}

}  // namespace headroom::detail
