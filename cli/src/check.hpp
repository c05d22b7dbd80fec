// `headroom check`: what configuration files would create, need and ignore.
#pragma once

#include <string>
#include <vector>

#include "cli/src/common/terminal.hpp"

namespace headroom::cli {

struct CheckArguments {
  std::vector<std::string> files;
  std::vector<std::string> properties;  // Each NAME=VALUE.
  bool json = false;
};

/// Creates nothing. Throws `Failure` at a mistake in the files.
void run_check(const CheckArguments& arguments, Terminal& out);

}  // namespace headroom::cli
