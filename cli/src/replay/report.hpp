// The result of a replay, for people and for programs.
#pragma once

#include <string>
#include <vector>

#include "cli/src/replay/replay.hpp"

namespace headroom::cli {

/// One row for each size.
[[nodiscard]] std::string format_table(const ReplayResult& result);

/// An object for one size, and an array of them for several.
[[nodiscard]] std::string format_json(const ReplayResult& result);

/// What the figures alone would not tell: why writes were refused, and where a size was not the real limit.
[[nodiscard]] std::vector<std::string> caveats(const ReplayResult& result);

}  // namespace headroom::cli
