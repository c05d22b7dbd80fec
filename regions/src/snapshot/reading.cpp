#include "regions/src/snapshot/reading.hpp"

#include <algorithm>
#include <array>

#include <headroom/region.hpp>

namespace headroom::detail::snapshot {
namespace {

Failure damaged(const InputFile& file, std::uint64_t offset) {
  return file.refuse("is damaged, in the block at byte " + std::to_string(offset));
}

bool comes_first(const BlockPlace& one, const BlockPlace& other) noexcept {
  return std::pair(one.band, one.offset) < std::pair(other.band, other.offset);
}

}  // namespace

Result<> BlockReader::read(const BlockPlace& place) {
  place_ = place;
  records_.clear();
  const std::size_t start = block_header_size + place.name_size;
  buffered_ = start + std::min<std::size_t>(place.records_size, usual_block_size);
  return file_.read(place.offset, {buffer_.data(), buffered_})
      .and_then([&] { return is_large() ? Result<>() : compare(Checksum(place.offset).add(checked_part())); })
      .and_then([&] { return parse({buffer_.data() + start, buffered_ - start}); });
}

Result<> BlockReader::parse(std::string_view bytes) {
  while (bytes.size() >= record_header_size) {
    const std::size_t key_size = load_bytes<std::uint16_t>(bytes.data());
    const std::size_t value_size = load_bytes<std::uint32_t>(bytes.data() + 2);
    const unsigned flags = load_bytes<std::uint8_t>(bytes.data() + 6);
    const std::size_t key_at = record_header_size + ((flags & deadline_flag) != 0 ? sizeof(std::int64_t) : 0);
    const std::size_t size = key_at + key_size + value_size;
    const bool fits = is_large() ? size == place_.records_size && value_size <= max_value_size : size <= bytes.size();
    if (!fits || flags >= 2 * deadline_flag) break;

    Record& record = records_.emplace_back(Record{.key = bytes.substr(key_at, key_size),
                                                  .value = bytes.substr(key_at + key_size, value_size),
                                                  .uses = static_cast<std::uint8_t>(flags & uses_mask),
                                                  .is_cold = (flags & cold_flag) != 0});
    if (key_at != record_header_size) record.deadline = load_bytes<std::int64_t>(bytes.data() + record_header_size);
    if (is_large()) {
      buffered_ -= record.value.size();
      zeros_ = Pages::of_zeros(value_size);
      record.value = {reinterpret_cast<const char*>(zeros_.data()), value_size};
      return {};
    }
    bytes.remove_prefix(size);
  }
  return bytes.empty() ? Result<>() : damaged(file_, place_.offset);
}

Result<> BlockReader::read_large_value(std::span<char> value) {
  return file_.read(place_.offset + buffered_, value).and_then([&] {
    return compare(Checksum(place_.offset).add(checked_part()).add({value.data(), value.size()}));
  });
}

Result<> BlockReader::check_large_block() {
  Checksum checksum(place_.offset);
  checksum.add(checked_part());
  for (std::uint64_t offset = place_.offset + buffered_; offset < place_.end(); offset += buffer_.size()) {
    const std::size_t size = std::min(buffer_.size(), place_.end() - offset);
    if (Result<> read = file_.read(offset, {buffer_.data(), size}); !read) return read;
    checksum.add({buffer_.data(), size});
  }
  return compare(checksum);
}

Result<> BlockReader::compare(const Checksum& checksum) const {
  return checksum.value() == place_.checksum ? Result<>() : damaged(file_, place_.offset);
}

Result<> BlockQueue::open() {
  return check_header().and_then([&] { return list_next_blocks(); });
}

Result<std::optional<BlockPlace>> BlockQueue::next() {
  if (Result<> listed = listed_.empty() && !has_listed_all_ ? list_next_blocks() : Result<>(); !listed)
    return Failure(listed.error());
  if (listed_.empty()) return std::nullopt;
  last_given_ = listed_.back();
  listed_.pop_back();
  return last_given_;
}

Result<> BlockQueue::check_header() const {
  std::array<char, file_header_size> header{};
  const std::size_t size = std::min(header.size(), file_.size());
  if (Result<> read = file_.read(0, {header.data(), size}); !read) return read;
  if (!magic.starts_with({header.data(), std::min(size, magic.size())}))
    return file_.refuse("is damaged, or is not a Headroom snapshot");
  if (size < header.size()) return file_.refuse("is truncated");
  const auto found = load_bytes<std::uint32_t>(header.data() + magic.size());
  if (found == version) return {};
  if (found == 0) return damaged(file_, 0);
  return file_.refuse("has format " + std::to_string(found) + ", from a newer release; this one reads format " +
                      std::to_string(version));
}

Result<BlockPlace> BlockQueue::place_at(std::uint64_t offset) const {
  std::array<char, block_header_size> header{};
  if (Result<> read = file_.read(offset, header); !read) return Failure(read.error());
  const BlockPlace place{.offset = offset,
                         .checksum = load_bytes<std::uint64_t>(header.data()),
                         .records_size = load_bytes<std::uint32_t>(header.data() + checksum_size),
                         .band = load_bytes<std::uint8_t>(header.data() + checksum_size + 4),
                         .name_size = load_bytes<std::uint8_t>(header.data() + checksum_size + 5)};
  if (place.band >= bands) return damaged(file_, offset);
  if (place.end() > file_.size())
    return file_.refuse("is truncated, or damaged in the block at byte " + std::to_string(offset));
  return place;
}

Result<> BlockQueue::check_end(const BlockPlace& end, std::uint64_t sum_of_checksums) const {
  std::array<char, block_header_size + sizeof sum_of_checksums> bytes{};
  if (end.records_size != sizeof sum_of_checksums || end.end() != file_.size()) return damaged(file_, end.offset);
  if (Result<> read = file_.read(end.offset, bytes); !read) return read;
  const std::string_view checked = std::string_view(bytes.data(), bytes.size()).substr(checksum_size);
  const bool is_whole = Checksum(end.offset).add(checked).value() == end.checksum &&
                        load_bytes<std::uint64_t>(bytes.data() + block_header_size) == sum_of_checksums;
  return is_whole ? Result<>() : file_.refuse("is damaged: its blocks do not match the sum at its end");
}

// While it goes through the file, `listed_` is a heap with the latest block on top.
Result<> BlockQueue::list_next_blocks() {
  has_listed_all_ = true;
  std::uint64_t sum_of_checksums = 0;
  Result<BlockPlace> place = place_at(file_header_size);
  for (; place && place->name_size != 0; place = place_at(place->end())) {
    sum_of_checksums += place->checksum;
    if (!comes_first(last_given_, *place)) continue;
    listed_.push_back(*place);
    std::ranges::push_heap(listed_, comes_first);
    if (listed_.size() < max_listed_) continue;
    std::ranges::pop_heap(listed_, comes_first);
    listed_.pop_back();
    has_listed_all_ = false;
  }
  std::ranges::sort_heap(listed_, comes_first);
  std::ranges::reverse(listed_);
  return place.and_then([&](const BlockPlace& end) { return check_end(end, sum_of_checksums); });
}

}  // namespace headroom::detail::snapshot
