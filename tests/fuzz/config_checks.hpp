// What must hold for any configuration file, of either kind.
#pragma once

#include <set>

#include <headroom/config.hpp>

#include "base/src/utf8.hpp"
#include "tests/fuzz/fuzz.hpp"

namespace headroom::fuzz {

inline const std::string& config_file_holding(std::string_view bytes) {
  static const MemoryFile file(100);
  return file.holding(bytes);
}

/// Checks what `read_config` gives, and returns it as text to compare.
inline std::string checked_outcome(std::string_view bytes) {
  const std::string& path = config_file_holding(bytes);
  const Result<CacheConfig> config = read_config({path}, {{"name", "value"}, {"circle", "${circle}"}});
  if (!config) {
    const std::string message = config.error().message();
    require(config.error().code() == Errc::invalid_argument && message.starts_with(path), message);
    require(is_printable(message), message);
    return message;
  }
  std::string outcome = std::to_string(config->cache.off_heap_memory_size);
  std::set<std::string_view> names;
  for (const RegionConfig& region : config->regions) {
    // As start_cache needs them.
    require(!region.name.empty() && detail::is_utf8(region.name) && names.insert(region.name).second, region.name);
    require(region.disk_store.empty() || config->disk_stores.contains(region.disk_store), region.disk_store);
    outcome.append("\n").append(region.where).append(region.name).append(region.disk_store);
    outcome += std::to_string(region.options.eviction.limit());
    for (const auto& [key, value] : region.entries) outcome.append("\n").append(key).append("=").append(value);
  }
  for (const auto& [name, reason, where] : config->ignored) {
    require(where.starts_with(path), where);
    outcome.append("\n").append(where).append(name).append(reason);
  }
  return outcome;
}

inline void check_config(std::string_view bytes) {
  const std::string outcome = checked_outcome(bytes);
  if (const std::optional<std::string> wide = in_utf16(bytes)) require(checked_outcome(*wide) == outcome, outcome);
}

}  // namespace headroom::fuzz
