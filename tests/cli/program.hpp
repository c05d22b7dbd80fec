// Runs the real `headroom` program as a user would. In these shell commands, `headroom` is the one just built.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace headroom::cli {

struct Finished {
  int status = 0;  ///< As a shell reports it: 128 and the number, after a signal.
  std::string out;
  std::string err;
};

/// `input` arrives through a pipe.
Finished run_shell(const std::string& command, std::string_view input = "");

/// Runs on a pseudo-terminal, whose every byte goes to `out`. Types Ctrl-C once `interrupt_after` has appeared.
Finished run_on_terminal(const std::string& command, unsigned short columns, std::string_view interrupt_after = "");

struct Keystrokes {
  std::string after;  ///< What must have appeared since the last ones.
  std::string keys;
};

/// The same, for a program that edits its own lines. It hangs up if the program is silent for a minute.
Finished type_on_terminal(const std::string& command, const std::vector<Keystrokes>& dialogue);

}  // namespace headroom::cli
