// A snapshot is refused with its name, or gives only entries that are in it. Each input is also tried
// with its checksums mended, or few would get past them.
#include <cstring>

#include <headroom/headroom.hpp>

#include "regions/src/snapshot/reading.hpp"
#include "tests/fuzz/fuzz.hpp"

namespace headroom::fuzz {
namespace {

namespace snapshot = detail::snapshot;

std::string with_checksums_mended(std::string bytes) {
  std::uint64_t sum = 0;
  for (std::size_t at = snapshot::file_header_size, size = 0; at + snapshot::block_header_size <= bytes.size();
       at += size) {
    const std::size_t name_size = static_cast<unsigned char>(bytes[at + snapshot::block_header_size - 1]);
    size = snapshot::block_header_size + name_size +
           detail::load_bytes<std::uint32_t>(&bytes[at + snapshot::checksum_size]);
    if (at + size > bytes.size()) break;
    if (name_size == 0 && size == snapshot::block_header_size + sizeof sum)
      std::memcpy(&bytes[at + snapshot::block_header_size], &sum, sizeof sum);
    const std::uint64_t checksum =
        snapshot::Checksum(at).add(std::string_view(bytes).substr(at, size).substr(snapshot::checksum_size)).value();
    std::memcpy(&bytes[at], &checksum, sizeof checksum);
    sum += checksum;
  }
  return bytes;
}

void load(const std::string& bytes) {
  static const MemoryFile file(100);
  static Cache cache = Cache::create({.max_memory = 8_MiB}).value();
  static const Region region =
      cache.create_region("r", {.off_heap = true, .eviction = Eviction::entry_count(20)}).value();
  require(region.clear().has_value());
  const std::string& path = file.holding(bytes);
  const Result<SnapshotStats> loaded = cache.load_snapshot(path);
  if (!loaded) {
    require(loaded.error().code() == Errc::disk_failed && loaded.error().message().find(path) != std::string::npos,
            loaded.error().message());
    require(region.size() == 0);
    return;
  }
  require(region.size() <= loaded->entries);
  const auto is_in_file = [&](std::string_view key, std::string_view value) {
    require(bytes.find(std::string(key) + std::string(value)) != std::string::npos);
    return true;
  };
  require(region.for_each(is_in_file).has_value());
}

}  // namespace

void check(std::string_view input) {
  load(std::string(input));
  load(with_checksums_mended(std::string(input)));
}

}  // namespace headroom::fuzz
