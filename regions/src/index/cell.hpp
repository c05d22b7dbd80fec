// What a table keeps about an entry, in one word:
//
//   | place in its queue's ring: 16 | the entry's address, less its three zero bits: 45 | displaced: 1 | standing: 2 |
#pragma once

#include <cstdint>

#include "regions/src/entry/entry.hpp"

namespace headroom::detail {

/// Where an entry stands in its segment's eviction order. An overflowed entry is not in the order.
enum class Standing : std::uint8_t { hot, cold, demoted, overflowed };

class Cell {
 public:
  explicit Cell(std::uint64_t word) noexcept : word_(word) {}
  Cell(Entry& entry, Standing standing) noexcept
      : word_(reinterpret_cast<std::uintptr_t>(&entry) | static_cast<std::uint64_t>(standing)) {}

  std::uint64_t word() const noexcept { return word_; }
  /// Null in an empty cell.
  Entry* entry() const noexcept { return reinterpret_cast<Entry*>(word_ & address_mask); }  // NOLINT(*-no-int-to-ptr)
  Standing standing() const noexcept { return static_cast<Standing>(word_ & standing_mask); }
  /// It is not in its home group, so erasing it takes its key's hash.
  bool is_displaced() const noexcept { return (word_ & displaced_flag) != 0; }
  std::uint16_t place() const noexcept { return static_cast<std::uint16_t>(word_ >> place_shift); }

  Cell with(Entry& entry) const noexcept {
    return Cell((word_ & ~address_mask) | reinterpret_cast<std::uintptr_t>(&entry));
  }
  Cell with(Standing standing) const noexcept {
    return Cell((word_ & ~standing_mask) | static_cast<std::uint64_t>(standing));
  }
  Cell at(std::uint32_t place) const noexcept {
    return Cell(word_ % (std::uint64_t{1} << place_shift) | std::uint64_t{place} << place_shift);
  }
  Cell displaced() const noexcept { return Cell(word_ | displaced_flag); }

 private:
  static constexpr unsigned place_shift = 48;
  static constexpr std::uint64_t standing_mask = 3;
  static constexpr std::uint64_t displaced_flag = 4;
  static constexpr std::uint64_t address_mask = (std::uint64_t{1} << place_shift) - Chunk::alignment;

  std::uint64_t word_;
};

}  // namespace headroom::detail
