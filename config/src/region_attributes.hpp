// Geode's <region-attributes>: its shortcuts, and what one element adds to the attributes that it starts from.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "config/src/xml.hpp"

namespace headroom::detail {

struct RegionAttributes {
  static constexpr std::size_t default_buckets = 113;

  RegionOptions options;  // Without the buckets.
  bool partitioned = false;
  bool holds_no_data = false;
  std::size_t buckets = default_buckets;
  std::optional<Setting> local_max_memory;
  std::optional<Setting> disk_store;
  std::optional<std::string> disk_directory;  // From the time before disk stores.
  std::vector<ComponentConfig> components;

  static Names shortcuts();
  /// `name` is one of `shortcuts()`.
  static RegionAttributes of_shortcut(std::string_view name);

  /// The caller has asked for `id` and `refid`.
  void read(Element& element, CacheConfig& config);
};

/// The first directory of a <disk-dirs>.
std::string read_disk_dirs(Element dirs, CacheConfig& config);
/// The <string> in a key, a value or a parameter. A Java object is reported as ignored.
std::optional<std::string> read_string(Element holder, CacheConfig& config);

}  // namespace headroom::detail
