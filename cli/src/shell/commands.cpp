#include "cli/src/shell/commands.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <algorithm>

#include "cli/src/common/failure.hpp"
#include "cli/src/common/text.hpp"
#include "cli/src/shell/syntax/table.hpp"
#include "config/src/setting.hpp"

namespace headroom::cli {
namespace {

Commands tool_commands() {
  return {{"check", "Show what configuration files would create, need and ignore"},
          {"replay", "Play a trace through a real cache, to choose its size"},
          {"demo", "Watch a cache fill, evict, refuse and recover"}};
}

std::string option_lines(const Command& command) {
  std::string lines;
  for (const Option& option : command.options) {
    if (!option.is_supported()) continue;
    constexpr std::size_t column = 30;
    std::string form = fmt::format("--{}{}{}", option.name, option.placeholder.empty() ? "" : "=", option.placeholder);
    if (form.size() > column) form += "\n" + std::string(column + 2, ' ');
    lines += fmt::format("  {:<{}}  {}\n", form, column, option.help);
  }
  return lines;
}

}  // namespace

const Commands& all_commands() {
  static const Commands all = [] {
    Commands joined;
    for (const Commands& group : {server_commands(), member_commands(), region_commands(), data_commands(),
                                  disk_commands(), tool_commands(), session_commands()}) {
      joined.insert(joined.end(), group.begin(), group.end());
    }
    return joined;
  }();
  return all;
}

const Command* take_command(std::span<const std::string>& words) {
  std::string name;
  for (std::size_t count = 1; count <= std::min<std::size_t>(words.size(), 2); ++count) {
    name.append(count == 1 ? "" : " ").append(with_plain_dashes(words[count - 1]));
    const auto found = std::ranges::find(all_commands(), name, &Command::name);
    if (found == all_commands().end()) continue;
    words = words.subspan(count);
    return &*found;
  }
  return nullptr;
}

void reject_command(std::span<const std::string> words) {
  const auto is_option = [](const std::string& word) { return with_plain_dashes(word).starts_with('-'); };
  const std::string verb = words[0].substr(0, words[0].find('='));
  const std::string name = words.size() > 1 && !is_option(verb) && !is_option(words[1]) ? verb + " " + words[1] : verb;
  detail::Names known;
  detail::Names with_verb;
  for (const Command& command : all_commands()) {
    known.push_back(command.name);
    if (command.name.starts_with(verb + " ")) with_verb.push_back(command.name);
  }
  std::string hint = detail::suggestion(name, with_verb.empty() ? known : with_verb);
  if (hint.empty() && !with_verb.empty())
    hint = fmt::format("; did you mean \"{}\"?", fmt::join(with_verb, "\" or \""));
  if (hint.empty()) hint = detail::suggestion(verb, known);
  throw UsageError(fmt::format("there is no command {}{}", excerpt(name), hint));
}

std::string general_help() {
  Table rows;
  for (const Command& command : all_commands()) {
    rows.push_back({"  " + std::string(command.name), std::string(command.summary)});
  }
  return "Headroom: an in-process key-value store whose memory limit is real.\n"
         "Usage: headroom [COMMAND [--option=value]...]\n\n" +
         aligned(rows) +
         "\nEach command has --help. Without a command, a terminal gets a prompt,\nand commands that are piped in are "
         "run.\n";
}

std::string help_for(const Command& command) {
  std::string usage(command.name);
  for (const Option& option : command.options) {
    if (option.kind == Option::Kind::required) usage += fmt::format(" --{}={}", option.name, option.placeholder);
  }
  const std::string options = option_lines(command);
  if (!options.empty()) usage += " [--option=value]...";
  if (!command.operands.empty()) usage += fmt::format(" {}", command.operands);
  return fmt::format("{}\nUsage: headroom {}\n{}{}", command.summary, usage, options.empty() ? "" : "\n", options);
}

}  // namespace headroom::cli
