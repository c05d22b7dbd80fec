// Allocates and frees a cache's entries. Unlinked entries and tables are *retired* here: reused or freed once no reader
// can reach them. An entry is *charged* while it counts as used memory. Thread-safe; freeing allocates nothing.
//
// The store outlives its cache for as long as any Value does.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>

#include <headroom/options.hpp>
#include <headroom/value.hpp>

#include "base/src/system/fork.hpp"
#include "offheap/src/arena.hpp"
#include "offheap/src/defragmenter.hpp"
#include "regions/src/entry/entry.hpp"
#include "regions/src/entry/retired_blocks.hpp"
#include "regions/src/entry/retired_entries.hpp"
#include "regions/src/entry/stashes.hpp"
#include "stats/src/striped_counters.hpp"

namespace headroom::detail {

class EntryStore final : private RetiredEntries::Owner {
 public:
  /// The most entries that one call of `retire` takes.
  static constexpr std::size_t max_run = 32;

  struct Release {
    void operator()(EntryStore* store) const noexcept { store->drop_user(); }
  };
  using Handle = std::unique_ptr<EntryStore, Release>;

  /// `scale` is about the most that the cache will hold. A small part of that may wait to be reused or freed. Throws
  /// std::bad_alloc.
  static Handle create(const CacheOptions& options, std::size_t scale);
  void set_scale(std::size_t scale) noexcept;

  Arena& arena() noexcept { return arena_; }
  Defragmenter& defragmenter() noexcept { return defragmenter_; }
  Stashes& stashes() noexcept { return stashes_; }
  /// A chunk that is not charged yet: a retired entry's if one has this size, and otherwise a new one. Null if malloc
  /// fails, or no free chunk in the arena is large enough.
  Chunk* allocate(Resource memory, std::size_t size) noexcept;
  static Chunk* allocate_on_heap(std::size_t size) noexcept;

  /// What a chunk of this size takes from its resource. On the heap that includes malloc's usual overhead.
  static std::int64_t footprint(Resource memory, std::size_t size) noexcept {
    return static_cast<std::int64_t>(memory == Resource::heap ? round_up(size + 8, 16) : size);
  }
  static std::int64_t footprint(const Entry& entry) noexcept { return footprint(entry.memory(), entry.size()); }

  /// The cache's own usage. Retired entries that nobody holds do not count, since they can be freed at any time.
  std::int64_t charged(Resource memory) const noexcept { return charges_.sum(charge_for(memory)); }
  /// A cheaper figure, of which only the changes mean anything. Each thread adds its charges to it only when it calls
  /// this, and a thread that only reads never does.
  std::int64_t roughly_charged(Resource memory) noexcept;
  /// What entries take of the arena, not counting those that the next `reclaim` will free.
  std::size_t off_heap_bytes() const noexcept { return std::min(arena_.capacity(), charges_.total(Charge::off_heap)); }
  std::size_t available_off_heap_bytes() const noexcept {
    const std::size_t capacity = arena_.capacity();
    return capacity - std::min(capacity, off_heap_bytes());
  }
  void charge(Resource memory, std::int64_t bytes) noexcept { charges_.add(charge_for(memory), bytes); }

  /// Adds a reference. The caller must be keeping the entry alive, by a hazard pointer, the segment's lock or a
  /// reference.
  Value hold(Entry& entry) noexcept { return hold(entry, entry.value()); }
  Value hold(Entry& entry, std::string_view its_value) noexcept {
    entry.chunk().add_reference();
    return {its_value, &entry, this};
  }
  /// For a chunk that was found by walking the arena. Empty unless it is an entry with exactly one reference.
  Value hold_if_unshared(Chunk& chunk) noexcept {
    return chunk.add_second_reference() ? Value(Entry::in(chunk).value(), &Entry::in(chunk), this) : Value();
  }
  /// A copy of the value that is in no index.
  Result<Value> detached(std::string_view key, std::string_view value, const Traits& traits) noexcept;
  static Entry* entry_of(const Value& value) noexcept { return value.entry_; }

  /// Takes over the index's reference to entries that were unlinked, and returns how many bytes of the resource count
  /// as free now. Those of an entry that a Value holds do not.
  std::size_t retire(std::span<Entry* const> entries, Resource resource) noexcept;
  std::size_t retire(Entry& entry, Resource resource = Resource::process) noexcept {
    Entry* const one = &entry;
    return retire({&one, 1}, resource);
  }
  /// The same for an entry that was moved, whose charge has passed to its copy.
  void retire_moved(Entry& entry) noexcept;
  void retire(RetiredBlocks::Block table) noexcept { retired_tables_.add(table); }
  /// Frees whatever was retired before the call, except what a reader is using at this moment.
  void reclaim() noexcept;
  /// The same, except where entries are being retired fast enough to be freed soon anyway.
  void reclaim_where_slow() noexcept;

  /// Frees an entry that never reached an index. Its charge is the caller's concern.
  void discard(Entry& entry) noexcept { dispose(item_for(entry, false)); }
  /// Frees an entry whose last reference was a Value's.
  void free_orphan(Entry& entry) noexcept;

 private:
  using Item = RetiredEntries::Item;
  enum class Charge : std::uint8_t { heap, off_heap, folded_heap, folded_off_heap, count };

  EntryStore(const CacheOptions& options, std::size_t retired_bytes);
  ~EntryStore() = default;

  static Charge charge_for(Resource memory) noexcept {
    return memory == Resource::heap ? Charge::heap : Charge::off_heap;
  }
  static Item item_for(Entry& entry, bool charged) noexcept;
  void dispose(const Item& item) noexcept override;
  /// Drops the index's reference. Returns whether the chunk is now the caller's, or else an orphan.
  bool release(const Item& item) noexcept;
  void free(Chunk& chunk) noexcept;
  void drop_user() noexcept;

  HomeProcess home_;
  Arena arena_;
  Defragmenter defragmenter_;
  StripedCounters<Charge> charges_;
  RetiredEntries retired_;
  alignas(128) RetiredBlocks retired_tables_;
  alignas(128) std::array<std::atomic<std::int64_t>, 2> folded_charges_{};
  alignas(128) Stashes stashes_;
  // The cache, and each orphan: an entry that has left its index and is still held. Counting only those keeps this
  // line out of an ordinary get.
  alignas(128) std::atomic<std::size_t> users_{1};
};

/// The entry that a value holds, or null for an empty value.
inline Entry* entry_of(const Value& value) noexcept { return EntryStore::entry_of(value); }

}  // namespace headroom::detail
