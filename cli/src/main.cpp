// The command line. This is the only file that includes CLI11, which is slow to compile.
#include <unistd.h>
#include <CLI/CLI.hpp>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <memory>

#include "cli/src/check.hpp"
#include "cli/src/common/terminal.hpp"
#include "cli/src/common/text.hpp"
#include "cli/src/demo/demo.hpp"
#include "cli/src/replay/command.hpp"
#include "cli/src/shell/entry.hpp"

namespace headroom::cli {
namespace {

constexpr int usage_error = 2;

void add_replay(CLI::App& program, Terminal& out, Terminal& err) {
  CLI::App& command = *program.add_subcommand("replay", "Play a trace through a real cache, to choose its size");
  const auto arguments = std::make_shared<ReplayArguments>();
  const auto add = [&](const char* name, const std::string& placeholder, auto& text, const char* help) {
    const auto store = [&text](const std::string& value) { text = value; };
    return command.add_option_function<std::string>(name, store, help)->type_name(placeholder);
  };

  add("TRACE", "", arguments->trace, "A file, or - for standard input")->required();
  add("--max-memory", "SIZE[,SIZE...]", arguments->max_memory, "Use this much memory in all: 64m, 2g (bare: MiB)");
  add("--entries", "N[,N...]", arguments->entries, "Or keep this many entries");
  add("--off-heap-memory-size", "SIZE[,SIZE...]", arguments->off_heap_memory_size, "Or have an arena of this size");
  add("--order", order_choices(), arguments->order, "Which entry goes first")->default_str(arguments->order);
  add("--value-size", "BYTES", arguments->value_size, "For lines without a size")->default_str(arguments->value_size);
  add("--threads", "N", arguments->threads, "One thread keeps the exact order")->default_str(arguments->threads);
  add("--eviction-off-heap-percentage", "P", arguments->eviction_off_heap_percentage,
      "Evict from here (default: critical - 5, or 80; off with --max-memory)");
  add("--critical-off-heap-percentage", "P", arguments->critical_off_heap_percentage,
      "Refuse writes from here (default: never)");
  add("--eviction-heap-percentage", "P", arguments->eviction_heap_percentage, "As above, for the heap");
  add("--critical-heap-percentage", "P", arguments->critical_heap_percentage, "As above, for the heap");
  add("--max-heap", "SIZE", arguments->max_heap, "What the heap percentages refer to (bare: MiB)");
  add("--format", format_choices(), arguments->format, "The trace's layout (default: detected)");
  add("--key-column", "NAME|N", arguments->table.key_column, "In a table: a name in its header, or a number from 1");
  add("--size-column", "NAME|N", arguments->table.size_column, "The same, for value sizes");
  command.add_flag_callback(
      "--header", [arguments] { arguments->table.has_header = true; }, "The first row is a header (default: detected)");
  command
      .add_flag_callback(
          "--no-header", [arguments] { arguments->table.has_header = false; }, "The first row is a request")
      ->excludes("--header");
  command.add_flag("--json", arguments->json, "Print JSON in place of the table");

  command.footer(
      "A line of the trace is a key, optionally followed by a value size in bytes.\n"
      "Each line is a read, then a put on a miss. Meta's and Twitter's traces, redis-cli\n"
      "MONITOR and oracleGeneral are read too. Several sizes give a table:\n"
      "  headroom replay trace.txt.xz --max-memory=32m,64m,128m");
  command.callback([arguments, &out, &err] { run_replay(*arguments, out, err); });
}

#if defined(HEADROOM_HAS_CONFIG)
void add_check(CLI::App& program, Terminal& out) {
  CLI::App& command = *program.add_subcommand("check", "Show what configuration files would create, need and ignore");
  const auto arguments = std::make_shared<CheckArguments>();
  command.add_option("FILE", arguments->files, "cache.xml, gemfire.properties, or GigaSpaces' XML or properties")
      ->required()
      ->type_name("");
  command.add_option("-D", arguments->properties, "A value for ${NAME}, or a gemfire. property")
      ->type_name("NAME=VALUE")
      ->allow_extra_args(false);
  command.add_flag("--json", arguments->json, "Print JSON");
  command.callback([arguments, &out] { run_check(*arguments, out); });
}
#endif

void add_demo(CLI::App& program, Terminal& out) {
  program.add_subcommand("demo", "Watch a cache fill, evict, refuse and recover")->callback([&out] { run_demo(out); });
}

/// Everything but the shell's commands, whose grammar is gfsh's.
int run_tool(const std::vector<std::string>& words, Terminal& out, Terminal& err) {
  CLI::App program("Headroom: an in-process key-value store whose memory limit is real.", "headroom");
  program.set_version_flag("--version", "headroom " HEADROOM_VERSION);
  program.require_subcommand(0, 1);
  program.failure_message([](const CLI::App* /*command*/, const CLI::Error& error) {
    return "headroom: " + printable(error.what()) + "\nAdd --help to see the commands and options.\n";
  });
  add_replay(program, out, err);
  add_demo(program, out);
#if defined(HEADROOM_HAS_CONFIG)
  add_check(program, out);
#endif

  try {
    program.parse(std::vector(words.rbegin(), words.rend()));
  } catch (const CLI::ParseError& error) {
    return program.exit(error) == 0 ? EXIT_SUCCESS : usage_error;
  }
  if (program.get_subcommands().empty()) out.print(program.help());
  return EXIT_SUCCESS;
}

int run(const std::vector<std::string>& words) {
  Terminal out(STDOUT_FILENO);
  Terminal err(STDERR_FILENO);
#if defined(HEADROOM_HAS_SHELL)
  return enter_shell(words, run_tool, out, err);
#else
  return run_tool(words, out, err);
#endif
}

}  // namespace
}  // namespace headroom::cli

int main(int argc, char** argv) {
  try {
    return headroom::cli::run({argv + 1, argv + argc});
  } catch (const std::exception& error) {
    std::fprintf(stderr, "headroom: %s\n", error.what());
    return EXIT_FAILURE;
  }
}
