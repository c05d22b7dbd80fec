// Packs records into a snapshot's blocks. It buffers one block for each band. Not thread-safe.
#pragma once

#include <array>
#include <string>

#include "regions/src/snapshot/format.hpp"
#include "regions/src/snapshot/write_behind.hpp"

namespace headroom::detail::snapshot {

class BlockWriter {
 public:
  explicit BlockWriter(OutputFile& file) noexcept : file_(file) {}

  Result<> begin_file();
  Result<> begin_region(std::string_view name);
  Result<> add(const Record& record, std::size_t band);
  /// Returns once all is written.
  Result<> end_file();

 private:
  std::string& open_block(std::size_t band);
  /// `large_value` is the end of the block's one record, if it is large.
  Result<> write_block(std::string& block, std::string_view large_value = {});
  std::size_t header_size() const noexcept { return block_header_size + region_.size(); }

  WriteBehind file_;
  std::string region_;
  std::array<std::string, bands> blocks_;  // Each is empty, or has its header and some records.
  std::uint64_t sum_of_checksums_ = 0;
};

}  // namespace headroom::detail::snapshot
