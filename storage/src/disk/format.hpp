// The keys and values of format 1, as docs/disk.md describes them. Every later release must read these bytes.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include <headroom/options.hpp>

#include "regions/src/backing/region_disk.hpp"

namespace headroom::detail {

inline constexpr std::uint32_t disk_format_version = 1;

/// A region's attributes are under this and its name.
inline constexpr std::string_view attributes_prefix = "a";
std::string attributes_key(std::string_view region);

/// A region's entries are under this and their keys. No region's prefix starts with another's.
std::string entries_prefix(std::string_view region);
/// The first key after all that start with `prefix`, which must be one of the above.
std::string end_of_prefix(std::string_view prefix);

std::string encode_attributes(const RegionOptions& options);
std::optional<RegionOptions> decode_attributes(std::string_view bytes);

/// What is stored in front of the record's value.
std::string encode_record_header(const DiskRecord& record);
/// The record borrows both arguments.
std::optional<DiskRecord> decode_record(std::string_view key, std::string_view bytes);

}  // namespace headroom::detail
