#include "storage/src/disk/format.hpp"

#include <array>
#include <bit>
#include <chrono>
#include <type_traits>

namespace headroom::detail {
namespace {

constexpr unsigned invalidated_flag = 1;
constexpr unsigned expires_flag = 2;
constexpr std::size_t word_bytes = 8;
constexpr std::size_t length_bytes = 2;

void append_big_endian(std::string& bytes, std::uint64_t number, std::size_t size) {
  while (size-- > 0) bytes += static_cast<char>(number >> (8 * size));
}

/// Takes `size` bytes, which must be there, off the front.
std::uint64_t take_big_endian(std::string_view& bytes, std::size_t size) {
  std::uint64_t number = 0;
  for (const char byte : bytes.substr(0, size)) number = number << 8U | static_cast<unsigned char>(byte);
  bytes.remove_prefix(size);
  return number;
}

/// `Eviction` taken apart, since its own fields cannot be assigned.
struct EvictionParts {
  Eviction::Kind kind;
  std::size_t limit;
  bool heap_lru;

  explicit EvictionParts(const Eviction& whole)
      : kind(whole.kind()), limit(whole.limit()), heap_lru(whole.is_heap_lru()) {}

  Eviction whole() const {
    Eviction eviction;
    if (kind == Eviction::Kind::entry_count) eviction = Eviction::entry_count(limit);
    if (kind == Eviction::Kind::memory_size) eviction = Eviction::memory_size(limit);
    return heap_lru ? eviction.and_heap_lru() : eviction;
  }
};

// Later ones are written only if they are not 0, so a region that does not use them keeps its bytes.
constexpr std::uint8_t last_tag_always_written = 18;

/// The one list of attributes. A tag keeps its meaning for good, and so does the number of each enumerator.
template <typename Options, typename Visit>
void for_each_attribute(Options& options, EvictionParts& eviction, Visit visit) {
  visit(1, options.off_heap);
  visit(2, options.buckets);
  visit(3, eviction.kind);
  visit(4, eviction.limit);
  visit(5, eviction.heap_lru);
  visit(6, options.eviction_order);
  visit(7, options.eviction_action);
  visit(8, options.touch_threshold);
  visit(9, options.entry_time_to_live.after);
  visit(10, options.entry_time_to_live.action);
  visit(11, options.entry_idle_time.after);
  visit(12, options.entry_idle_time.action);
  visit(13, options.region_time_to_live.after);
  visit(14, options.region_time_to_live.action);
  visit(15, options.region_idle_time.after);
  visit(16, options.region_idle_time.action);
  visit(17, options.initial_load_percentage);
  visit(18, options.persistent);
  visit(19, options.estimate_hit_ratios);
}

std::uint64_t attribute_number(double field) { return std::bit_cast<std::uint64_t>(field); }
std::uint64_t attribute_number(std::chrono::milliseconds field) { return static_cast<std::uint64_t>(field.count()); }
template <typename Field>
std::uint64_t attribute_number(Field field) {
  return static_cast<std::uint64_t>(field);
}

constexpr bool last_choice(bool /*type*/) { return true; }
constexpr auto last_choice(Eviction::Kind /*type*/) { return Eviction::Kind::memory_size; }
constexpr auto last_choice(EvictionOrder /*type*/) { return EvictionOrder::hits_per_byte; }
constexpr auto last_choice(EvictionAction /*type*/) { return EvictionAction::overflow_to_disk; }
constexpr auto last_choice(ExpiryAction /*type*/) { return ExpiryAction::invalidate; }

/// A choice that a later release added leaves the default.
template <typename Field>
void set_attribute(Field& field, std::uint64_t number) {
  if constexpr (std::is_same_v<Field, double>) {
    field = std::bit_cast<double>(number);
  } else {
    if constexpr (std::is_enum_v<Field> || std::is_same_v<Field, bool>) {
      if (number > attribute_number(last_choice(field))) return;
    }
    field = static_cast<Field>(number);
  }
}

}  // namespace

std::string attributes_key(std::string_view region) { return std::string(attributes_prefix) += region; }

std::string entries_prefix(std::string_view region) {
  std::string prefix = "e";
  append_big_endian(prefix, region.size(), 4);
  return prefix += region;
}

std::string end_of_prefix(std::string_view prefix) {
  std::string end(prefix.substr(0, prefix.find_last_not_of('\xff') + 1));
  end.back() = static_cast<char>(static_cast<unsigned char>(end.back()) + 1);
  return end;
}

std::string encode_attributes(const RegionOptions& options) {
  std::string bytes;
  EvictionParts eviction(options.eviction);
  for_each_attribute(options, eviction, [&](std::uint8_t tag, auto field) {
    if (tag > last_tag_always_written && attribute_number(field) == 0) return;
    append_big_endian(bytes, tag, 1);
    append_big_endian(bytes, word_bytes, length_bytes);
    append_big_endian(bytes, attribute_number(field), word_bytes);
  });
  return bytes;
}

std::optional<RegionOptions> decode_attributes(std::string_view bytes) {
  std::array<std::optional<std::string_view>, 256> by_tag{};
  while (!bytes.empty()) {
    if (bytes.size() < 1 + length_bytes) return std::nullopt;
    const std::size_t tag = take_big_endian(bytes, 1);
    const std::size_t length = take_big_endian(bytes, length_bytes);
    if (bytes.size() < length) return std::nullopt;
    by_tag[tag] = bytes.substr(0, length);
    bytes.remove_prefix(length);
  }

  // A tag that is not asked for comes from a later release, and one that is missing from an earlier.
  RegionOptions options;
  EvictionParts eviction(options.eviction);
  bool valid = true;
  for_each_attribute(options, eviction, [&](std::uint8_t tag, auto& field) {
    if (std::optional<std::string_view> stored = by_tag[tag]) {
      valid = valid && stored->size() == word_bytes;
      if (valid) set_attribute(field, take_big_endian(*stored, word_bytes));
    }
  });
  if (!valid) return std::nullopt;
  options.eviction = eviction.whole();
  return options;
}

std::string encode_record_header(const DiskRecord& record) {
  const bool invalidated = record.state == DiskRecord::State::invalidated;
  std::string header;
  append_big_endian(header, (invalidated ? invalidated_flag : 0) | (record.expires_at ? expires_flag : 0), 1);
  if (record.expires_at) {
    const std::chrono::nanoseconds since_epoch = record.expires_at->time_since_epoch();
    append_big_endian(header, static_cast<std::uint64_t>(since_epoch.count()), word_bytes);
  }
  return header;
}

std::optional<DiskRecord> decode_record(std::string_view key, std::string_view bytes) {
  if (bytes.empty()) return std::nullopt;
  const std::uint64_t flags = take_big_endian(bytes, 1);
  if (flags > (invalidated_flag | expires_flag)) return std::nullopt;

  DiskRecord record{.key = key};
  if ((flags & invalidated_flag) != 0) record.state = DiskRecord::State::invalidated;
  if ((flags & expires_flag) != 0) {
    if (bytes.size() < word_bytes) return std::nullopt;
    const std::chrono::nanoseconds since_epoch(static_cast<std::int64_t>(take_big_endian(bytes, word_bytes)));
    record.expires_at.emplace(std::chrono::duration_cast<std::chrono::system_clock::duration>(since_epoch));
  }
  record.value = bytes;
  return record;
}

}  // namespace headroom::detail
