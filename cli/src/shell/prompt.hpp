// The prompt, on libedit: editing, history and completion.
#pragma once

#include "cli/src/shell/shell.hpp"

namespace headroom::cli {

/// Reads and runs commands until `exit` or Ctrl-D. Returns the exit status.
int run_prompt(Shell& shell);

}  // namespace headroom::cli
