#include "cli/src/shell/shell.hpp"

#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>
#include <cstdlib>
#include <sstream>
#include <utility>

#include "cli/src/common/failure.hpp"
#include "cli/src/common/text.hpp"
#include "cli/src/shell/commands.hpp"
#include "cli/src/shell/syntax/command_splitter.hpp"
#include "config/src/config_text.hpp"

namespace headroom::cli {
namespace {

constexpr int max_script_depth = 16;

void report_unsupported(Shell& shell, const Command& command, const Arguments& arguments) {
  for (const Option& option : command.options) {
    if (option.kind != Option::Kind::refused || !arguments.has(option.name)) continue;
    throw Failure(fmt::format("--{} cannot be honoured: {}", option.name, option.help));
  }
  for (const Option& option : command.options) {
    if (option.kind != Option::Kind::ignored || !arguments.has(option.name)) continue;
    shell.note(fmt::format("--{} is ignored: {}", option.name, option.help));
  }
}

}  // namespace

int Shell::execute(const Words& words) {
  try {
    return words.empty() ? EXIT_SUCCESS : dispatch(words);
  } catch (const Reported& reported) {
    return reported.status;
  } catch (const UsageError& error) {
    complain(error.what());
    err_.print(is_session ? "Use help, or a command's --help, to see the commands and options.\n"
                          : "Add --help to see the commands and options.\n");
    return usage_status;
  } catch (const std::exception& error) {
    complain(error.what());
    return EXIT_FAILURE;
  }
}

int Shell::dispatch(const Words& words) {
  if (words[0] == "--version") return run_tool_(words, out_, err_);
  if (words[0] == "--help" || words[0] == "-h") {
    print(general_help());
    return EXIT_SUCCESS;
  }
  std::span<const std::string> rest = words;
  const Command* command = take_command(rest);
  if (command == nullptr) reject_command(words);
  if (command->run == nullptr) return run_tool_(words, out_, err_);

  const bool changes_server = command->name == "connect" || command->name == "start server";
  if (changes_server || command->name == "disconnect") may_use_default_address = false;
  try {
    const Arguments arguments(*command, rest);
    if (arguments.wants_help()) {
      print(help_for(*command));
    } else {
      report_unsupported(*this, *command, arguments);
      command->run(*this, arguments);
    }
  } catch (...) {
    // The rest of a script was meant for the new server, and must not reach the last one.
    if (script_depth_ != 0 && changes_server) connection.reset();
    throw;
  }
  return EXIT_SUCCESS;
}

int Shell::run_script(const std::string& path, ScriptOptions options) {
  if (script_depth_ == max_script_depth) {
    complain("scripts run each other more than 16 deep");
    wants_exit = true;  // With --continue-on-error, a script that runs itself twice would otherwise go on for long.
    return EXIT_FAILURE;
  }
  const std::string text = detail::ConfigText::read(path == "-" ? "/dev/stdin" : path).text;
  if (text.empty()) note(path + " is empty");
  return run_text(text, path, options);
}

int Shell::run_piped_commands() {
  struct stat input{};
  const bool may_have_text = fstat(STDIN_FILENO, &input) == 0 &&
                             (S_ISFIFO(input.st_mode) || S_ISREG(input.st_mode) || S_ISSOCK(input.st_mode));
  const std::string text = may_have_text ? detail::ConfigText::read("/dev/stdin").text : "";
  may_use_default_address = true;
  return text.empty() ? execute({"help"}) : run_text(text, "-", {});
}

int Shell::run_text(const std::string& text, const std::string& path, ScriptOptions options) {
  std::istringstream lines(text);
  const std::string outer_place = place_;
  const bool was_quiet = std::exchange(is_quiet_, is_quiet_ || options.is_quiet);
  ++script_depth_;
  is_session = true;

  CommandSplitter splitter;
  int first_failure = EXIT_SUCCESS;
  std::size_t number = 0;
  for (bool has_line = true;
       has_line && !wants_exit && (first_failure == EXIT_SUCCESS || options.continues_on_error);) {
    std::string line;
    has_line = static_cast<bool>(std::getline(lines, line));
    ++number;
    if (has_line && !splitter.is_within_command()) place_ = fmt::format("{}:{}: ", path, number);
    int status = usage_status;
    try {
      if (!has_line) splitter.finish();
      status = execute(splitter.add_line(line).value_or(Words()));
    } catch (const UsageError& error) {
      complain(error.what());
    }
    if (first_failure == EXIT_SUCCESS) first_failure = status;
  }
  place_ = outer_place;
  is_quiet_ = was_quiet;
  if (--script_depth_ == 0) wants_exit = false;  // It ends the scripts, and not the prompt that ran them.
  return first_failure;
}

void Shell::say(std::string_view line) {
  if (!is_quiet_) out_.print(printable(line) + "\n");
}

void Shell::complain(std::string_view line) { err_.print("headroom: " + printable(place_ + std::string(line)) + "\n"); }

}  // namespace headroom::cli
