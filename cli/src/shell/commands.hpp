// Every command of the shell.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "cli/src/shell/syntax/command.hpp"

namespace headroom::cli {

using Commands = std::vector<Command>;

Commands server_commands();
Commands member_commands();
Commands region_commands();
Commands data_commands();
Commands disk_commands();
Commands session_commands();

/// The percentages and the log level, which `start server` and `alter runtime` both take.
Options runtime_options();

const Commands& all_commands();

/// The command that `words` start with, whose name it then takes off them. Null if there is none.
const Command* take_command(std::span<const std::string>& words);
/// Throws `UsageError`, with the nearest names.
[[noreturn]] void reject_command(std::span<const std::string> words);

std::string general_help();
std::string help_for(const Command& command);

}  // namespace headroom::cli
