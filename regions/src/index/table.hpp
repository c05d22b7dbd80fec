// One segment's hash table: a view of a single heap block, with groups first and the eviction order's rings after them.
//
// A group is one cache line: a control word and seven cells. An entry never moves within its table, so a reader needs
// no lock. Everything that writes needs the segment's lock.
//
//   control: | tag of cell 7 | ... | tag of cell 1 | overflow count |     a byte each; an empty cell's tag is 0
//
// The overflow count is of the entries that found the group full and went on to the next. A search ends where it is 0.
// Once it reaches 255 it stays there until the table is rebuilt.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "base/src/prefetch.hpp"
#include "base/src/random.hpp"
#include "regions/src/entry/entry.hpp"
#include "regions/src/entry/retired_blocks.hpp"
#include "regions/src/index/cell.hpp"
#include "regions/src/index/key_hash.hpp"

namespace headroom::detail {

/// A cell's number among the words of its table: group * 8 + lane, with lanes from 1 to 7.
using Slot = std::uint16_t;
inline constexpr Slot no_slot = 0;

/// One word, so that a reader gets the address and the size from one load. Addresses have 48 bits.
///
///   | address: 48 | rings: 2 | unused: 1 | groups: 13 |
class Table {
 public:
  static constexpr std::uint32_t lanes = 7;
  static constexpr std::uint32_t max_groups = 8191;

  /// The table without entries, which all segments share and none writes to.
  Table() noexcept : Table(&empty_group, 1, 0) {}
  static std::optional<Table> allocate(std::uint32_t groups, std::uint32_t rings) noexcept;
  void deallocate() const noexcept { free_block(block(), bytes()); }
  RetiredBlocks::Block to_retire() const noexcept { return {block(), bytes(), &free_block}; }

  std::uint64_t pack() const noexcept { return word_; }
  static Table unpack(std::uint64_t word) noexcept { return Table(word); }

  void* block() const noexcept { return reinterpret_cast<void*>(word_ >> 16U); }  // NOLINT(*-no-int-to-ptr)
  std::uint32_t groups() const noexcept { return word_ & max_groups; }
  bool is_shared_empty() const noexcept { return rings() == 0; }
  std::uint32_t slots() const noexcept { return is_shared_empty() ? 0 : groups() * lanes; }
  std::size_t bytes() const noexcept { return is_shared_empty() ? 0 : bytes_for(groups(), rings()); }
  static std::uint32_t group_of(Slot slot) noexcept { return slot / words_per_group; }
  /// The slots in order, for `number` from 0 to `slots()`.
  static Slot nth_slot(std::uint32_t number) noexcept {
    return static_cast<Slot>(number / lanes * words_per_group + number % lanes + 1);
  }

  /// Offers `accept(cell, slot)` each slot whose tag matches, until it returns true. Returns whether it did.
  template <typename F>
  [[gnu::always_inline]] bool probe(Hash hash, F accept) const noexcept {
    std::uint32_t group = home(hash);
    for (std::uint32_t left = groups();; group = next(group)) {
      const std::uint64_t tags = control(group).load(std::memory_order_acquire);
      for (std::uint64_t found = matches(tags, tag(hash)); found != 0; found &= found - 1) {
        const Slot slot = first_match(group, found);
        if (accept(words()[slot], slot)) [[likely]] {
          return true;
        }
      }
      if ((tags & overflow_mask) == 0 || --left == 0) return false;
    }
  }

  struct FirstLook {
    const std::atomic<std::uint64_t>* cell;  // The first in the key's home group whose tag matches, or null.
    bool has_overflowed;                     // The key may be in a later group.
  };
  [[gnu::always_inline]] FirstLook first_look(Hash hash) const noexcept {
    const Word* group = &control(home(hash));
    const std::uint64_t tags = group->load(std::memory_order_acquire);
    const std::uint64_t found = matches(tags, tag(hash));
    return {found != 0 ? group + static_cast<unsigned>(std::countr_zero(found)) / 8 : nullptr,
            (tags & overflow_mask) != 0};
  }

  /// Starts fetching the key's group, and the next, into which a search often runs on.
  void prefetch(Hash hash) const noexcept {
    for (const std::uint32_t group : {0U, 1U}) prefetch_to_read(block(), std::ptrdiff_t{home(hash) + group} * 64);
  }
  void prefetch_for_insert(Hash hash) const noexcept {
    for (const std::size_t offset : {0U, 64U}) prefetch_to_write(&control(home(hash)), offset);
  }
  void prefetch_slot(Slot slot) const noexcept { prefetch_to_write(&words()[slot]); }

  Cell cell(Slot slot) const noexcept { return Cell(words()[slot].load(std::memory_order_relaxed)); }
  void set_cell(Slot slot, Cell cell) const noexcept { words()[slot].store(cell.word(), std::memory_order_release); }
  /// Null for an empty slot.
  Entry* at(Slot slot) const noexcept { return cell(slot).entry(); }
  /// Has a place for each slot.
  Slot* ring(std::uint32_t number) const noexcept {
    return reinterpret_cast<Slot*>(&control(groups())) + std::size_t{number} * groups() * lanes;
  }

  /// The table must have a free slot.
  Slot insert(Hash hash, Cell cell) const noexcept;
  /// `uncount_overflow` must follow, if the cell was displaced.
  void erase(Slot slot) const noexcept;
  void uncount_overflow(Hash hash, Slot slot) const noexcept;

 private:
  using Word = std::atomic<std::uint64_t>;
  static constexpr std::uint32_t words_per_group = lanes + 1;
  struct alignas(64) Group {
    std::array<Word, words_per_group> words{};
  };
  static_assert(sizeof(Group) == cache_line);

  static constexpr std::uint64_t overflow_mask = 0xff;
  static constexpr std::uint64_t each_lane = 0x0101010101010100;

  explicit Table(std::uint64_t word) noexcept : word_(word) {}
  Table(void* block, std::uint32_t groups, std::uint32_t rings) noexcept
      : word_(reinterpret_cast<std::uintptr_t>(block) << 16U | rings << 14U | groups) {}

  static void free_block(void* block, std::size_t bytes) noexcept;
  static constexpr std::size_t bytes_for(std::uint32_t groups, std::uint32_t rings) noexcept {
    return round_up(groups * (sizeof(Group) + sizeof(Slot) * rings * lanes), alignof(Group));
  }
  static std::uint64_t tag(Hash hash) noexcept { return std::max<std::uint64_t>(hash & 0xffU, 1); }
  /// The top bit of each lane that holds `tag`. The lowest is exact; those above it may be false.
  static std::uint64_t matches(std::uint64_t control, std::uint64_t tag) noexcept {
    const std::uint64_t difference = control ^ (tag * each_lane);
    return (difference - each_lane) & ~difference & (each_lane << 7U);
  }
  static Slot first_match(std::uint32_t group, std::uint64_t matches) noexcept {
    return static_cast<Slot>(group * words_per_group + static_cast<std::uint32_t>(std::countr_zero(matches)) / 8);
  }

  std::uint32_t rings() const noexcept { return (word_ >> 14U) & 3U; }
  Word* words() const noexcept { return static_cast<Word*>(block()); }
  Word& control(std::uint32_t group) const noexcept { return words()[std::size_t{group} * words_per_group]; }
  std::uint32_t home(Hash hash) const noexcept { return scale_to(static_cast<std::uint32_t>(hash), groups()); }
  std::uint32_t next(std::uint32_t group) const noexcept { return group + 1 == groups() ? 0 : group + 1; }

  static Group empty_group;

  std::uint64_t word_;
};

}  // namespace headroom::detail
