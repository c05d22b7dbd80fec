// What Tab offers.
#pragma once

#include <string>
#include <string_view>

#include "cli/src/shell/shell.hpp"

namespace headroom::cli {

struct Completions {
  /// The end of the line that each candidate starts with.
  std::string typed;
  /// In order, each once.
  Words candidates;
};

/// `line` is the command up to the cursor. It may ask the connected server for its regions, for up to a second.
Completions complete(const Shell& shell, std::string_view line);

}  // namespace headroom::cli
