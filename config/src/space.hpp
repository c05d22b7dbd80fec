// GigaSpaces' engine settings. Each space becomes a region. Everything here throws Mistake.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "config/src/setting.hpp"

namespace headroom::detail {

inline constexpr std::string_view engine_prefix = "space-config.engine.";

/// What the spaces of one configuration share.
struct Spaces {
  std::vector<Setting> defaults;  // From properties, for every space.
  std::size_t count = 0;
  bool has_given_watermarks = false;

  static bool concerns(const Setting& setting);
  /// After all files: properties that no space has taken make one of their own.
  void finish(CacheConfig& config);
};

/// Like an Element, it notes what is asked for.
class Space {
 public:
  Space(std::string name, std::string where, Spaces& spaces, CacheConfig& config);

  void set(const Setting& setting);
  void add(ComponentConfig component) { region_.components.push_back(std::move(component)); }
  void make_local_cache(LocalCacheConfig local_cache) { region_.local_cache = std::move(local_cache); }
  void finish();

 private:
  std::optional<Setting> take(std::string_view key);
  /// Returns whether the memory manager is on.
  bool read_memory_usage();
  void share(const Watermarks& marks, const std::optional<std::string>& where);
  void read_policy(bool heeds_memory);
  void read_local_policy();

  Spaces& spaces_;
  CacheConfig& config_;
  RegionConfig region_;
  std::map<std::string, Setting> settings_;
  Names asked_;
};

}  // namespace headroom::detail
