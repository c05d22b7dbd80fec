// gfsh's options: --name=value, where the value may be empty, and a switch may be given true or false.
#include <fmt/format.h>
#include <algorithm>

#include "cli/src/common/failure.hpp"
#include "cli/src/common/text.hpp"
#include "cli/src/shell/syntax/command.hpp"
#include "config/src/setting.hpp"

namespace headroom::cli {
namespace {

struct GivenOption {
  std::string name;
  std::optional<std::string> value;
};

std::optional<GivenOption> as_option(const std::string& word) {
  const std::size_t equals = word.find('=');
  std::string name = with_plain_dashes(word.substr(0, equals));
  const std::size_t dashes = name.find_first_not_of('-');
  if (dashes == 0 || dashes == std::string::npos) return std::nullopt;
  name.erase(0, dashes);
  // Geode's manual also writes --J-XX:Flag=value.
  if (name.starts_with("J-")) return GivenOption{"J", name.substr(1) + word.substr(std::min(equals, word.size()))};
  return GivenOption{name, equals != std::string::npos ? std::optional(word.substr(equals + 1)) : std::nullopt};
}

const Option& option_named(const Command& command, std::string_view name) {
  detail::Names known;
  for (const Option& option : command.options) {
    if (name == option.name || name == option.alias) return option;
    if (option.kind != Option::Kind::hidden) known.push_back(option.name);
  }
  std::string hint = detail::suggestion(name, known);
  // Such as --port for --server-port.
  const auto longer =
      std::ranges::find_if(known, [&](std::string_view each) { return each.ends_with("-" + std::string(name)); });
  if (longer != known.end()) hint = fmt::format("; did you mean \"{}\"?", *longer);
  if (!hint.empty()) hint.insert(hint.find('"') + 1, "--");
  throw UsageError(fmt::format("{} has no option {}{}", command.name, excerpt("--" + std::string(name)), hint));
}

bool is_truth_value(std::string_view word) { return detail::is_among(detail::lower_case(word), "true false"); }

}  // namespace

std::string with_plain_dashes(std::string_view text) {
  std::string plain(text);
  for (const std::string_view dash :
       {"\u2010", "\u2011", "\u2012", "\u2013", "\u2014", "\u2015", "\u2212", "\uFE63", "\uFF0D"}) {
    for (std::size_t at = 0; (at = plain.find(dash, at)) != std::string::npos;) plain.replace(at, dash.size(), "-");
  }
  return plain;
}

Options with_unsupported(Options options, Option::Kind kind, std::string_view names, std::string_view reason) {
  for (const std::string_view name : detail::names_in(names)) options.push_back({name, "VALUE", reason, kind});
  return options;
}

Arguments::Arguments(const Command& command, std::span<const std::string> words) : words_(words.begin(), words.end()) {
  std::string after(command.name);
  while (!words.empty()) {
    const std::string& word = words.front();
    words = words.subspan(1);
    if (const std::optional<GivenOption> given = as_option(word); !given) {
      if (command.operands.empty()) {
        throw UsageError(fmt::format(
            "a word after {} is not an option; write --option=value, with quotes around a value that has spaces",
            after));
      }
      operands_.push_back(word);
    } else if (given->name == "help" || given->name == "h") {
      wants_help_ = true;
      return;
    } else {
      add(option_named(command, given->name), given->value, words);
      after = "--" + given->name;
    }
  }
  for (const Option& option : command.options) {
    if (option.kind != Option::Kind::required || has(option.name)) continue;
    throw UsageError(fmt::format("{} needs --{}={}", command.name, option.name, option.placeholder));
  }
}

void Arguments::add(const Option& option, std::optional<std::string> value, std::span<const std::string>& rest) {
  const bool is_switch = option.placeholder.empty();
  if (!value && !rest.empty() &&
      (is_switch ? is_truth_value(rest[0]) : !with_plain_dashes(rest[0]).starts_with("--"))) {
    value = rest[0];
    rest = rest.subspan(1);
  }
  if (is_switch) {
    value = detail::lower_case(value.value_or("true"));
    if (!is_truth_value(*value)) throw UsageError(fmt::format("--{} is true or false", option.name));
  }
  if (!value && option.is_supported()) {
    throw UsageError(fmt::format("--{0} needs a value: --{0}={1}", option.name, option.placeholder));
  }
  if (has(option.name) && option.kind != Option::Kind::repeated) {
    throw UsageError(fmt::format("--{} is given twice", option.name));
  }
  values_[option.name].push_back(value.value_or(""));
}

std::optional<std::string> Arguments::find(std::string_view name) const {
  return has(name) ? std::optional(at(name)) : std::nullopt;
}

Words Arguments::all(std::string_view name) const { return has(name) ? values_.find(name)->second : Words(); }

}  // namespace headroom::cli
