// The way from `main` into the shell.
#pragma once

#include <string>
#include <vector>

#include "cli/src/common/terminal.hpp"

namespace headroom::cli {

/// Runs `replay`, `check`, `demo` or `--version`, and returns the exit status.
using RunTool = int (*)(const std::vector<std::string>& words, Terminal& out, Terminal& err);

/// Runs the program's arguments as one command, or without any opens the prompt. Returns the exit status.
int enter_shell(const std::vector<std::string>& words, RunTool run_tool, Terminal& out, Terminal& err);

}  // namespace headroom::cli
