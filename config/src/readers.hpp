// One reader for each kind of configuration. Each adds to `config`, and throws Mistake.
#pragma once

#include <optional>
#include <vector>

#include "config/src/space.hpp"
#include "config/src/xml.hpp"

namespace headroom::detail {

void read_cache_xml(Element cache, CacheConfig& config);

/// Where a setting is said to be that the caller gave. Such a one may be meant for anything, so none is a mistake by
/// name.
inline constexpr std::string_view given_properties = "the given properties";

/// Returns the setting that names a cache.xml, if there is one.
std::optional<Setting> read_geode_properties(const std::vector<Setting>& settings, CacheConfig& config);

/// The spaces of a Spring file.
void read_spaces_xml(const Element& top, Spaces& spaces, CacheConfig& config);

}  // namespace headroom::detail
