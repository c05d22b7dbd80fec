// Reads a snapshot's blocks, and trusts nothing in them. It needs a fixed amount of memory, whatever the file.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include <headroom/function_ref.hpp>

#include "base/src/system/pages.hpp"
#include "regions/src/snapshot/checksum.hpp"
#include "regions/src/snapshot/file.hpp"
#include "regions/src/snapshot/format.hpp"

namespace headroom::detail::snapshot {

struct BlockPlace {
  std::uint64_t offset = 0;
  std::uint64_t checksum = 0;
  std::uint32_t records_size = 0;
  std::uint8_t band = 0;
  std::uint8_t name_size = 0;  // 0 in the end block.

  std::uint64_t end() const noexcept { return offset + block_header_size + name_size + records_size; }
};

/// Holds one block at a time. Not thread-safe.
class BlockReader {
 public:
  explicit BlockReader(const InputFile& file) : file_(file), buffer_(max_block_header_size + usual_block_size) {}

  /// A large block is read only in part, and one of the next two methods must follow. Any other is checked here.
  Result<> read(const BlockPlace& place);
  /// Puts the large record's value into `value`, which has its size, and checks the block.
  Result<> read_large_value(std::span<char> value);
  Result<> check_large_block();

  bool is_large() const noexcept { return place_.records_size > usual_block_size; }
  std::string_view region() const noexcept { return {buffer_.data() + block_header_size, place_.name_size}; }
  /// In a large block, the record's value is zeros of the right size.
  std::span<const Record> records() const noexcept { return records_; }

 private:
  Result<> parse(std::string_view bytes);
  Result<> compare(const Checksum& checksum) const;
  /// All of the block that is in the buffer, less its checksum.
  std::string_view checked_part() const noexcept { return {buffer_.data() + checksum_size, buffered_ - checksum_size}; }

  const InputFile& file_;
  BlockPlace place_;
  std::vector<char> buffer_;
  std::size_t buffered_ = 0;
  std::vector<Record> records_;
  Pages zeros_;  // Never written, so it takes no memory.
};

/// Gives out a file's blocks, best band first. Not thread-safe.
class BlockQueue {
 public:
  /// It keeps the places of up to `max_listed` blocks, and goes through the file again for the next ones.
  explicit BlockQueue(const InputFile& file, std::size_t max_listed = 65'536) noexcept
      : file_(file), max_listed_(max_listed) {}

  /// Checks the file's header and its end block, and that the blocks between them are the ones that were written.
  Result<> open();
  /// nullopt after the last.
  Result<std::optional<BlockPlace>> next();

 private:
  Result<> check_header() const;
  Result<BlockPlace> place_at(std::uint64_t offset) const;
  Result<> check_end(const BlockPlace& end, std::uint64_t sum_of_checksums) const;
  Result<> list_next_blocks();

  const InputFile& file_;
  const std::size_t max_listed_;
  std::vector<BlockPlace> listed_;  // The next block is at the back.
  BlockPlace last_given_;
  bool has_listed_all_ = false;
};

}  // namespace headroom::detail::snapshot
