// Finds a region's entries by key. Thread-safe.
//
// It is extendible hashing: a directory maps each position to a segment and, for readers, straight to that segment's
// table. Segments split and never join, so they live as long as the index; their tables grow and shrink.
#pragma once

#include <atomic>
#include <boost/intrusive/list.hpp>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <memory_resource>
#include <optional>
#include <span>
#include <string_view>
#include <thread>
#include <vector>

#include <headroom/error.hpp>
#include <headroom/function_ref.hpp>

#include "base/src/threads/mutex.hpp"
#include "regions/src/entry/entry_store.hpp"
#include "regions/src/entry/hazards.hpp"
#include "regions/src/index/key_hash.hpp"
#include "regions/src/index/segment.hpp"

namespace headroom::detail {

class Index {
 public:
  /// The outcome of a search without a lock.
  struct Found {
    Entry* entry = nullptr;
    bool raced = false;  // A writer came between. Nothing is known, and the caller must lock.
  };

  class Locked;

  /// Where `hits_per_byte` finds an entry's size. In a Miniature, the value's first four bytes have it.
  enum class Sizes : std::uint8_t { of_entries, in_values };

  Index(RegionId region, std::uint32_t buckets, EvictionOrder order, KeyHash hash, EntryStore& store,
        DeadlineQueue& deadlines, Sizes sizes = Sizes::of_entries);
  Index(const Index&) = delete;
  Index& operator=(const Index&) = delete;
  /// Every segment must have been emptied.
  ~Index();

  Hash hash(std::string_view key) const noexcept { return hash_(key); }
  const KeyHash& key_hash() const noexcept { return hash_; }
  Position position(Hash hash) const noexcept { return (hash >> 32U) * buckets_; }
  Position end() const noexcept { return Position{buckets_} << 32U; }
  std::size_t bytes() const noexcept { return bytes_.load(std::memory_order_relaxed); }

  /// Counts bytes of the index's own, or with a negative `change` releases them.
  void count_bytes(std::int64_t change) noexcept;

  /// The entry, if there is one, stays valid until `guard` is used again or ends.
  [[gnu::always_inline]] Found find(Hash hash, std::string_view key, HazardGuard& guard) const noexcept {
    const std::atomic<std::uint64_t>& route = route_to(hash);
    const std::uint64_t packed = route.load(std::memory_order_acquire);
    const Table table = Table::unpack(packed);
    if (!guard.announce_table(table.block()) || packed == no_table || route.load(std::memory_order_acquire) != packed)
        [[unlikely]] {
      return {.raced = true};
    }
    Found found;
    table.probe(hash, [&](const std::atomic<std::uint64_t>& cell, Slot) __attribute__((always_inline)) {
      const std::uint64_t word = cell.load(std::memory_order_acquire);
      Entry* entry = Cell(word).entry();
      Entry::prefetch(entry);
      guard.announce_entry(entry);
      // A replaced table keeps its pointers, so the entry can be reached only if the table still can.
      if (cell.load(std::memory_order_acquire) != word || route.load(std::memory_order_acquire) != packed)
          [[unlikely]] {
        found.raced = true;
        return true;
      }
      if (entry == nullptr || !entry->has_key(key)) [[unlikely]] {
        return false;
      }
      found.entry = entry;
      return true;
    });
    return found;
  }

  /// A `find` with no loop and no call. It looks only at the first matching cell, and the key must not be long.
  /// Where the outcome is `raced`, the caller should try `find`.
  [[gnu::always_inline]] Found find_at_first_try(Hash hash, std::string_view key, HazardGuard& guard) const noexcept {
    constexpr Found unknown{.raced = true};
    const std::atomic<std::uint64_t>& route = route_to(hash);
    const std::uint64_t packed = route.load(std::memory_order_acquire);
    const Table table = Table::unpack(packed);
    if (!guard.announce_table(table.block()) || packed == no_table || route.load(std::memory_order_acquire) != packed)
        [[unlikely]] {
      return unknown;
    }
    const auto [cell, has_overflowed] = table.first_look(hash);
    if (cell == nullptr) return {.raced = has_overflowed};
    const std::uint64_t word = cell->load(std::memory_order_acquire);
    Entry* entry = Cell(word).entry();
    Entry::prefetch(entry);
    guard.announce_entry(entry);
    if (cell->load(std::memory_order_acquire) != word || route.load(std::memory_order_acquire) != packed ||
        entry == nullptr || !entry->has_short_key(key)) [[unlikely]] {
      return unknown;
    }
    return {.entry = entry};
  }

  /// Starts fetching what a write will lock and change.
  void prefetch_for_write(Hash hash) const noexcept {
    const Segment& segment = segment_at(position(hash));
    prefetch_to_write(&segment);
    const std::uint64_t packed = route_to(hash).load(std::memory_order_relaxed);
    if (packed != no_table) Table::unpack(packed).prefetch_for_insert(hash);
    if (adaptive_) segment.adaptive.prefetch(hash);
  }
  /// Starts fetching the group that a search will need. Fetching freed memory is harmless.
  void prefetch_group(Hash hash) const noexcept {
    Table::unpack(route_to(hash).load(std::memory_order_relaxed)).prefetch(hash);
  }
  /// Starts fetching the entry that a search will most likely find.
  void prefetch_entry(Hash hash, HazardGuard& guard) const noexcept;

  /// Without its lock, a segment may split before the caller looks at it.
  Segment& segment_at(Position position) const noexcept {
    const Directory& directory = *directory_.load(std::memory_order_acquire);
    return *directory.segments[position >> directory.shift].load(std::memory_order_acquire);
  }

  /// Calls `visit(position, size)` for each segment in a range, until it returns false. Takes no lock, so sizes are
  /// hints.
  template <typename F>
  void for_each_segment(Position from, Position to, F visit) const noexcept {
    while (from < to) {
      const Segment& segment = segment_at(from);
      const Position next = segment.end();
      if (next <= from) {
        std::this_thread::yield();  // It has just split, and the directory is about to say so.
        continue;
      }
      if (!visit(from, segment.size.load(std::memory_order_relaxed))) return;
      from = next;
    }
  }

  /// How many segments have an entry to evict.
  std::size_t occupied_segments() noexcept;
  /// The position of one of those, in turn.
  std::optional<Position> next_occupied_segment() noexcept;

 private:
  static constexpr std::uint64_t no_table = 0;

  struct DestroyInPlace {
    void operator()(Segment* segment) const noexcept { std::destroy_at(segment); }
  };

  struct Directory {
    Directory(std::uint32_t buckets, unsigned position_shift);

    std::size_t bytes() const noexcept { return tables.size() * (sizeof(tables[0]) + sizeof(segments[0])); }

    unsigned shift;
    std::size_t size;
    std::vector<std::atomic<std::uint64_t>> tables;  // All `no_table` once a larger directory has taken over.
    std::vector<std::atomic<Segment*>> segments;
  };

  const std::atomic<std::uint64_t>& route_to(Hash hash) const noexcept {
    const Directory& directory = *directory_.load(std::memory_order_acquire);
    return directory.tables[(hash >> 32U) * directory.size >> 32U];  // As by position, in fewer steps.
  }

  std::uint32_t rings() const noexcept { return adaptive_ ? 2 : 1; }
  /// Brings `segment.size` up to date.
  void publish_size(Segment& segment) noexcept HEADROOM_REQUIRES(segment.lock) {
    const std::uint32_t size = segment.contents.order.evictable();
    const bool was_occupied = segment.size.load(std::memory_order_relaxed) != 0;
    segment.size.store(size, std::memory_order_relaxed);
    if (was_occupied != (size != 0)) [[unlikely]] {
      set_occupied(segment, size != 0);
    }
  }
  void set_occupied(Segment& segment, bool is_occupied) noexcept;
  bool rebuild(Segment& segment, std::uint32_t more = 0, Contents::Margin margin = Contents::Margin::to_grow) noexcept
      HEADROOM_REQUIRES(segment.lock);
  bool split(Segment& segment) noexcept HEADROOM_REQUIRES(segment.lock);
  /// Makes room in the directory for two halves of `segment`, and returns the new upper one. Null without memory.
  Segment* add_upper_half(const Segment& segment) noexcept HEADROOM_REQUIRES(directory_mutex_);
  Segment& new_segment(Position start, std::uint8_t depth) HEADROOM_REQUIRES(directory_mutex_);
  void double_directory() HEADROOM_REQUIRES(directory_mutex_);
  /// Gives the segment new contents, and returns the old.
  Contents install(Segment& segment, Contents contents) noexcept HEADROOM_REQUIRES(segment.lock);
  void route(Position from, Position to, Table table) noexcept HEADROOM_REQUIRES(directory_mutex_);
  void resize_ghosts(Segment& segment, std::uint32_t entries) noexcept HEADROOM_REQUIRES(segment.lock);
  void set_ghosts_aside(Segment& segment) noexcept HEADROOM_REQUIRES(segment.lock);
  /// Must be called before the table changes.
  void reset_timers(Segment& segment, TimePoint earliest) noexcept HEADROOM_REQUIRES(segment.lock);

  std::atomic<Directory*> directory_{nullptr};
  const std::uint32_t buckets_;
  const bool adaptive_;
  const Adaptive::Weighing weighing_;
  const RegionId region_;
  const KeyHash hash_;
  EntryStore& store_;
  DeadlineQueue& deadlines_;

  alignas(64) Mutex directory_mutex_;
  std::atomic<std::size_t> bytes_{0};
  // Old directories stay, since a reader may still be in one. Together they are smaller than the current one.
  std::vector<std::unique_ptr<Directory>> directories_ HEADROOM_GUARDED_BY(directory_mutex_);
  // Segments lie side by side, since one on a page of its own would cost each put a TLB miss.
  std::pmr::monotonic_buffer_resource segment_memory_ HEADROOM_GUARDED_BY(directory_mutex_);
  std::vector<std::unique_ptr<Segment, DestroyInPlace>> segments_ HEADROOM_GUARDED_BY(directory_mutex_);

  SpinLock occupied_lock_;
  boost::intrusive::list<
      Segment, boost::intrusive::member_hook<Segment, boost::intrusive::list_member_hook<>, &Segment::occupied_hook>>
      occupied_ HEADROOM_GUARDED_BY(occupied_lock_);
};

/// The segment that covers a position, locked for as long as this lives. It is the only way to a segment's contents.
class Index::Locked {
 public:
  Locked(Index& index, Position position) noexcept HEADROOM_UNCHECKED_LOCKING : index_(index) {
    for (;; segment_->lock.unlock()) {
      segment_ = &index.segment_at(position);
      if (segment_->lock.lock() && segment_->collisions < max_collisions) ++segment_->collisions;
      if (segment_->covers(position)) return;
    }
  }
  Locked(const Locked&) = delete;
  Locked& operator=(const Locked&) = delete;
  ~Locked() HEADROOM_UNCHECKED_LOCKING {
    index_.publish_size(*segment_);
    if (segment_->collisions == max_collisions || segment_->contents.is_sparse() || segment_->contents.has_settled())
        [[unlikely]] {
      reshape();
    }
    segment_->lock.unlock();
  }

  Contents& operator*() const noexcept HEADROOM_UNCHECKED_LOCKING { return segment_->contents; }
  Contents* operator->() const noexcept { return &**this; }
  Position end() const noexcept { return segment_->end(); }

  /// Null for `no_slot`.
  Entry* at(Slot slot) const noexcept { return slot != no_slot ? (*this)->table.at(slot) : nullptr; }

  /// No entry here expires before this.
  TimePoint earliest_deadline() const noexcept HEADROOM_UNCHECKED_LOCKING { return segment_->timers.earliest(); }

  /// Adds an entry whose key is absent, to a segment that has room.
  void insert(Hash hash, Entry& entry, Demand demand) noexcept {
    note_deadline((*this)->insert(hash, entry, first_standing(hash, entry, demand)), entry);
    ++(*this)->order.insertions;
  }
  /// The same, but the entry goes to the front of its queue, where eviction looks first. It must not be overflowed.
  void insert_as_oldest(Hash hash, Entry& entry, bool is_cold) noexcept;
  /// Replaces the key's old entry. The new one keeps its place in the eviction order, unless just one is overflowed.
  void replace(Hash hash, Slot slot, Entry& entry) noexcept {
    auto& [table, order] = **this;
    const Cell old = table.cell(slot);
    if ((old.standing() == Standing::overflowed) == entry.is_overflowed()) [[likely]] {
      entry.set_uses(old.entry()->uses());
      table.set_cell(slot, old.with(entry));
    } else {
      order.remove(table, old);
      order.add(table, slot, old.with(entry).with(first_standing(hash, entry, Demand::after_miss)));
    }
    note_deadline(slot, entry);
  }
  /// Starts fetching what about this many evictions will read.
  void fetch_victims(std::uint32_t count) const noexcept;
  /// Unlinks the next entries in the eviction order, among those that are not exempt, until they fill `victims` or have
  /// `bytes` between them. Returns how many it found. `victims` is at most `EntryStore::max_run` long.
  std::uint32_t evict(std::span<Entry*> victims, std::size_t bytes, Exemptions exempt) noexcept;
  /// The next victim, or null. It stays, at the back of the order, for a caller that must first let go of the lock.
  Entry* nominate(Exemptions exempt) noexcept;
  /// Makes room for more entries. False if the segment has split instead, and the caller must lock afresh.
  Result<bool> grow(std::uint32_t more) noexcept;
  /// Gives a table that has much room to spare a smaller one.
  void tighten() noexcept;
  /// As `Timers::sweep`.
  void sweep(TimePoint now, FunctionRef<bool(Slot)> take) noexcept;
  /// As `DeadlineQueue::defer`.
  void defer_expiry() noexcept { index_.deadlines_.defer(segment_->deadline_node); }
  /// Leaves the segment empty, without allocating. The caller retires the entries and the table.
  Contents take_contents() noexcept;

 private:
  static constexpr std::uint8_t max_collisions = 64;

  Standing first_standing(Hash hash, Entry& entry, Demand demand) noexcept {
    if (entry.is_overflowed()) return Standing::overflowed;
    return index_.adaptive_ ? segment_->adaptive.admit(hash, (*this)->order, entry, demand, index_.weighing_)
                            : Standing::hot;
  }
  void note_deadline(Slot slot, const Entry& entry) noexcept HEADROOM_UNCHECKED_LOCKING {
    if (entry.is_timed() && segment_->timers.note(slot, entry.deadline())) [[unlikely]] {
      index_.deadlines_.schedule(segment_->deadline_node, segment_->timers.earliest());
    }
  }
  /// Adjusts the exemptions, and the size of the ghosts' table, to this segment.
  void prepare_to_evict(Exemptions& exempt) noexcept;
  /// The victim stays at the front of its queue.
  Slot choose_victim(Exemptions& exempt) noexcept;
  /// Shrinks a sparse or settled table, or splits a segment that threads contend for. Each may fail without harm.
  void reshape() noexcept;

  Index& index_;
  Segment* segment_;
};

}  // namespace headroom::detail
