// Java's format for properties files, and the `${name}` that stands for a property. Both throw Mistake.
#pragma once

#include <string>
#include <vector>

#include "config/src/config_text.hpp"
#include "config/src/setting.hpp"

namespace headroom::detail {

/// In the file's order, with each value trimmed.
std::vector<Setting> parse_properties(const ConfigText& file);

std::string fill_in(std::string_view text, const ConfigProperties& properties, const std::string& where);

}  // namespace headroom::detail
