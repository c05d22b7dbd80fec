// The layout of a snapshot file. docs/snapshots.md describes it in full. Numbers are little-endian.
//
//   file:    | magic 8 | version 4 | block ... | end block |
//   block:   | checksum 8 | size of the records 4 | band 1 | size of the name 1 | region's name | record ... |
//   record:  | key size 2 | value size 4 | flags 1 | deadline 8, if it has one | key | value |
#pragma once

#include <bit>
#include <cstdint>
#include <optional>
#include <string_view>

#include <headroom/bytes.hpp>

#include "base/src/inline_bytes.hpp"

namespace headroom::detail::snapshot {

static_assert(std::endian::native == std::endian::little, "numbers are copied to and from the file as they are");

inline constexpr std::string_view magic = "HDRMSNAP";
inline constexpr std::uint32_t version = 1;
inline constexpr std::size_t file_header_size = magic.size() + sizeof version;

inline constexpr std::size_t checksum_size = 8;
inline constexpr std::size_t block_header_size = checksum_size + 6;
inline constexpr std::size_t max_block_header_size = block_header_size + 255;  // With the name.
/// A block with more bytes of records than this is *large*, and has just one.
inline constexpr std::size_t usual_block_size = 128_KiB;
/// Entries are sorted into bands by how much they are worth keeping. Band 0 has the best.
inline constexpr std::size_t bands = 64;

inline constexpr std::size_t record_header_size = 7;
inline constexpr unsigned uses_mask = 3;
inline constexpr unsigned cold_flag = 4;
inline constexpr unsigned deadline_flag = 8;

/// An entry, as the file has it.
struct Record {
  std::string_view key;
  std::string_view value;
  std::optional<std::int64_t> deadline{};  // In milliseconds of Unix time.
  std::uint8_t uses = 0;
  bool is_cold = false;

  std::size_t size() const noexcept {
    return record_header_size + (deadline ? sizeof *deadline : 0) + key.size() + value.size();
  }
};

}  // namespace headroom::detail::snapshot
