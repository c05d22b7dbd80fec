#include "cli/src/shell/entry.hpp"

#include <unistd.h>

#include "cli/src/shell/prompt.hpp"
#include "cli/src/shell/shell.hpp"

namespace headroom::cli {

int enter_shell(const std::vector<std::string>& words, RunTool run_tool, Terminal& out, Terminal& err) {
  Shell shell(run_tool, out, err);
  if (!words.empty()) return shell.execute(words);
  if (isatty(STDIN_FILENO) == 1 && isatty(STDOUT_FILENO) == 1) return run_prompt(shell);
  return shell.run_piped_commands();
}

}  // namespace headroom::cli
