// Runs commands, and holds what lasts from one to the next. Not thread-safe.
#pragma once

#include <exception>
#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "cli/src/common/terminal.hpp"
#include "cli/src/shell/client.hpp"
#include "cli/src/shell/entry.hpp"
#include "cli/src/shell/syntax/command.hpp"

namespace headroom::cli {

inline constexpr int usage_status = 2;

/// Ends a command with this status, when its cause has been printed already.
struct Reported : std::exception {
  explicit Reported(int exit_status) : status(exit_status) {}
  int status;
};

struct ScriptOptions {
  bool continues_on_error = false;
  bool is_quiet = false;
};

class Shell {
 public:
  Shell(RunTool run_tool, Terminal& out, Terminal& err) : run_tool_(run_tool), out_(out), err_(err) {}

  /// Prints a failure, and returns the exit status. No words are no command.
  int execute(const Words& words);
  /// Returns the status of the first command that failed.
  int run_script(const std::string& path, ScriptOptions options);
  /// Runs standard input as a script. If that is empty, it prints the help.
  int run_piped_commands();

  std::size_t width() const { return out_.width(); }
  void print(std::string_view text) { out_.print(text); }
  /// Each of these writes one line, made printable: what a command did, and on standard error a caveat or a failure.
  void say(std::string_view line);
  void note(std::string_view line) { complain("note: " + std::string(line)); }
  void complain(std::string_view line);

  /// At the prompt or in a script, where commands go to `connection` and never to a default address.
  bool is_session = false;
  /// For commands that are piped in, until they connect or start a server. They act as each would by itself.
  bool may_use_default_address = false;
  bool wants_exit = false;
  std::optional<Endpoint> connection;
  /// The directories of the servers that this shell started, by name.
  std::map<std::string, std::filesystem::path> started;

 private:
  int dispatch(const Words& words);
  int run_text(const std::string& text, const std::string& path, ScriptOptions options);

  RunTool run_tool_;
  Terminal& out_;
  Terminal& err_;
  std::string place_;  // Such as "setup.gfsh:3: ", while a script runs.
  int script_depth_ = 0;
  bool is_quiet_ = false;
};

}  // namespace headroom::cli
