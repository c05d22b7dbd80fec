#include "cli/src/shell/completion.hpp"

#include <algorithm>
#include <filesystem>
#include <sstream>

#include "cli/src/common/text.hpp"
#include "cli/src/shell/commands.hpp"
#include "cli/src/shell/targets.hpp"
#include "config/src/region_attributes.hpp"

namespace headroom::cli {
namespace {

Words pieces_of(std::string_view text, char separator) {
  Words pieces;
  std::istringstream stream{std::string(text)};
  for (std::string piece; std::getline(stream, piece, separator);) {
    if (!piece.empty()) pieces.push_back(piece);
  }
  return pieces;
}

Words next_command_words(std::span<const std::string> before) {
  Words words;
  for (const Command& command : all_commands()) {
    const Words name = pieces_of(command.name, ' ');
    if (name.size() > before.size() && std::equal(before.begin(), before.end(), name.begin())) {
      words.push_back(name[before.size()]);
    }
  }
  return words;
}

Words unused_options(const Command& command, std::span<const std::string> given) {
  Words forms;
  for (const Option& option : command.options) {
    const std::string name = "--" + std::string(option.name);
    const auto gives = [&](const std::string& word) { return word.substr(0, word.find('=')) == name; };
    if (option.is_supported() && (option.kind == Option::Kind::repeated || std::ranges::none_of(given, gives))) {
      forms.push_back(option.placeholder.empty() ? name : name + "=");
    }
  }
  return forms;
}

Words paths_like(const std::string& typed, bool only_directories) {
  const std::string parent = typed.substr(0, typed.rfind('/') + 1);
  Words paths;
  std::error_code unreadable;
  for (const auto& entry : std::filesystem::directory_iterator(parent.empty() ? "." : parent, unreadable)) {
    const std::string name = entry.path().filename();
    const bool is_directory = entry.is_directory(unreadable);
    if ((name.starts_with('.') && typed == parent) || (only_directories && !is_directory)) continue;
    paths.push_back(parent + name + (is_directory ? "/" : ""));
  }
  return paths;
}

Words connected_regions(const Shell& shell, bool with_slash) {
  if (!shell.connection) return {};
  Endpoint endpoint = *shell.connection;
  endpoint.timeout = std::chrono::seconds(1);
  Client client(endpoint);
  Words names = region_names(client);
  for (std::string& name : names) name.insert(0, with_slash ? "/" : "");
  return names;
}

Words values_for(const Shell& shell, const Option& option, const std::string& typed) {
  const std::string_view kind = option.placeholder;
  if (kind.empty()) return {"false", "true"};
  if (kind == "FILE" || kind == "DIR") return paths_like(typed, kind == "DIR");
  if (kind == "REGION") return connected_regions(shell, typed.starts_with('/'));
  if (kind == "SHORTCUT") {
    const detail::Names shortcuts = detail::RegionAttributes::shortcuts();
    return {shortcuts.begin(), shortcuts.end()};
  }
  return detail::lower_case(kind) == kind ? pieces_of(kind, '|') : Words();
}

Completions candidates_for(const Shell& shell, std::span<const std::string> before, const std::string& word) {
  if (!before.empty() && before[0] == "help") return {word, next_command_words(before.subspan(1))};
  const Command* command = take_command(before);
  if (command == nullptr) return {word, next_command_words(before)};
  if (command->run == nullptr) return {word, paths_like(word, false)};
  const std::size_t equals = word.find('=');
  if (equals == std::string::npos) return {word, unused_options(*command, before)};

  const std::string typed = word.substr(equals + 1);
  for (const Option& option : command->options) {
    if (word.substr(0, equals) == "--" + std::string(option.name)) return {typed, values_for(shell, option, typed)};
  }
  return {};
}

}  // namespace

Completions complete(const Shell& shell, std::string_view line) {
  Words words = pieces_of(line, ' ');
  if (line.empty() || line.ends_with(' ')) words.emplace_back();
  Completions found = candidates_for(shell, std::span(words).first(words.size() - 1), words.back());
  Words& candidates = found.candidates;
  std::erase_if(candidates, [&](const std::string& candidate) {
    const bool is_one_word = printable(candidate) == candidate && candidate.find(' ') == std::string::npos;
    return !candidate.starts_with(found.typed) || !is_one_word;
  });
  std::ranges::sort(candidates);
  candidates.erase(std::ranges::unique(candidates).begin(), candidates.end());
  return found;
}

}  // namespace headroom::cli
