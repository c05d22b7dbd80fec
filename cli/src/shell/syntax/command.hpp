// A command of the shell, described once for the parser, the help and the completion.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace headroom::cli {

class Arguments;
class Shell;

using Words = std::vector<std::string>;

struct Option {
  enum class Kind : std::uint8_t {
    optional,
    required,
    repeated,
    hidden,   ///< For the program's own use.
    ignored,  ///< gfsh has it, and the result is sound without it. `help` is the reason.
    refused,  ///< gfsh has it, and the result would mislead without it. `help` is the reason.
  };

  std::string_view name;
  /// Stands for the value in the help. Empty for a switch; "a|b" lists choices; FILE, DIR, REGION and SHORTCUT
  /// complete.
  std::string_view placeholder;
  std::string_view help;
  Kind kind = Kind::optional;
  std::string_view alias{};

  bool is_supported() const { return kind == Kind::optional || kind == Kind::required || kind == Kind::repeated; }
};

using Options = std::vector<Option>;

/// Adds each name in a list that has a space between them.
Options with_unsupported(Options options, Option::Kind kind, std::string_view names, std::string_view reason);

struct Command {
  std::string_view name;
  std::string_view summary;
  /// Throws `Failure`. Null for a command that `RunTool` parses and runs.
  void (*run)(Shell& shell, const Arguments& arguments) = nullptr;
  Options options{};
  /// Stands for words that are not options, if it takes any.
  std::string_view operands{};
};

/// What followed a command's name. Option names are given and kept without their dashes.
class Arguments {
 public:
  /// Throws `UsageError`, which never repeats a value, since that may be a password.
  Arguments(const Command& command, std::span<const std::string> words);

  bool has(std::string_view name) const { return values_.contains(name); }
  std::optional<std::string> find(std::string_view name) const;
  /// Of an option that is required.
  const std::string& at(std::string_view name) const { return values_.find(name)->second.front(); }
  Words all(std::string_view name) const;
  bool is_on(std::string_view name) const { return find(name) == "true"; }

  bool wants_help() const { return wants_help_; }
  const Words& operands() const { return operands_; }
  /// As they were given.
  const Words& words() const { return words_; }

 private:
  void add(const Option& option, std::optional<std::string> value, std::span<const std::string>& rest);

  Words words_;
  std::map<std::string_view, Words> values_;
  Words operands_;
  bool wants_help_ = false;
};

/// With "-" for each of the dashes that web pages and word processors put in its place.
std::string with_plain_dashes(std::string_view text);

}  // namespace headroom::cli
