#include "regions/src/snapshot/writing.hpp"

#include <cstring>

#include "regions/src/snapshot/checksum.hpp"

namespace headroom::detail::snapshot {
namespace {

template <typename Number>
void append_number(std::string& bytes, std::type_identity_t<Number> number) {
  bytes.append(std::bit_cast<std::array<char, sizeof number>>(number).data(), sizeof number);
}

void append_all_but_value(std::string& bytes, const Record& record) {
  append_number<std::uint16_t>(bytes, static_cast<std::uint16_t>(record.key.size()));
  append_number<std::uint32_t>(bytes, static_cast<std::uint32_t>(record.value.size()));
  bytes += static_cast<char>(record.uses | (record.is_cold ? cold_flag : 0) | (record.deadline ? deadline_flag : 0));
  if (record.deadline) append_number<std::int64_t>(bytes, *record.deadline);
  bytes += record.key;
}

}  // namespace

Result<> BlockWriter::begin_file() {
  std::string header(magic);
  append_number<std::uint32_t>(header, version);
  return file_.append_now(header);
}

Result<> BlockWriter::begin_region(std::string_view name) {
  for (std::string& block : blocks_) {
    if (Result<> written = block.empty() ? Result<>() : write_block(block); !written) return written;
  }
  region_ = name;
  return {};
}

Result<> BlockWriter::add(const Record& record, std::size_t band) {
  if (std::string& full = blocks_.at(band);
      !full.empty() && full.size() - header_size() + record.size() > usual_block_size) {
    if (Result<> written = write_block(full); !written) return written;
  }
  std::string& block = open_block(band);
  append_all_but_value(block, record);
  if (record.size() > usual_block_size) return write_block(block, record.value);
  block += record.value;
  return {};
}

Result<> BlockWriter::end_file() {
  if (Result<> written = begin_region(""); !written) return written;
  std::string& block = open_block(0);
  append_number<std::uint64_t>(block, sum_of_checksums_);
  return write_block(block).and_then([&] { return file_.append_now(""); });
}

std::string& BlockWriter::open_block(std::size_t band) {
  std::string& block = blocks_.at(band);
  if (!block.empty()) return block;
  block.reserve(max_block_header_size + usual_block_size);
  block.resize(checksum_size + sizeof(std::uint32_t));  // These two are known only at the end.
  block += {static_cast<char>(band), static_cast<char>(region_.size())};
  return block += region_;
}

Result<> BlockWriter::write_block(std::string& block, std::string_view large_value) {
  const auto size = static_cast<std::uint32_t>(block.size() - header_size() + large_value.size());
  std::memcpy(&block[checksum_size], &size, sizeof size);
  const std::uint64_t checksum =
      Checksum(file_.size()).add(std::string_view(block).substr(checksum_size)).add(large_value).value();
  std::memcpy(block.data(), &checksum, sizeof checksum);
  sum_of_checksums_ += checksum;
  return file_.append(block).and_then([&] { return large_value.empty() ? Result<>() : file_.append_now(large_value); });
}

}  // namespace headroom::detail::snapshot
