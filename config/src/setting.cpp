#include "config/src/setting.hpp"

#include <algorithm>
#include <charconv>
#include <numeric>

namespace headroom::detail {
namespace {

constexpr std::size_t longest_quotation = 100;

std::size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<std::size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : from) {
    std::size_t diagonal = row[0]++;
    for (std::size_t i = 1; i < row.size(); ++i) {
      const std::size_t replaced = diagonal + (letter == to[i - 1] ? 0 : 1);
      diagonal = std::exchange(row[i], std::min({replaced, row[i] + 1, row[i - 1] + 1}));
    }
  }
  return row.back();
}

template <typename Number>
bool parse_number(std::string_view text, Number& number) {
  text = trimmed(text);
  if (text.starts_with('+')) text.remove_prefix(1);
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  return error == std::errc() && end == text.data() + text.size();
}

}  // namespace

Names names_in(std::string_view list) {
  Names names;
  while (!list.empty()) {
    names.push_back(list.substr(0, list.find(' ')));
    list.remove_prefix(std::min(names.back().size() + 1, list.size()));
  }
  return names;
}

bool is_among(std::string_view name, std::string_view list) {
  const Names names = names_in(list);
  return std::ranges::find(names, name) != names.end();
}

std::string_view trimmed(std::string_view text) {
  constexpr std::string_view blanks = " \t\r\n\f";
  constexpr std::string_view no_break_space = "\u00a0";
  while (text.starts_with(no_break_space) || text.find_first_of(blanks) == 0) {
    text.remove_prefix(text.starts_with(no_break_space) ? 2 : 1);
  }
  while (text.ends_with(no_break_space) || (!text.empty() && blanks.find(text.back()) != std::string_view::npos)) {
    text.remove_suffix(text.ends_with(no_break_space) ? 2 : 1);
  }
  return text;
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) letter = letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter - 'A' + 'a') : letter;
  return lower;
}

std::string in_quotes(std::string_view text) {
  std::size_t size = std::min(text.size(), longest_quotation);
  while (size != 0 && size < text.size() && (static_cast<unsigned char>(text[size]) & 0xc0U) == 0x80) --size;
  std::string shown(text.substr(0, size));
  std::ranges::replace_if(shown, [](unsigned char letter) { return letter < ' ' || letter == 0x7f; }, '?');
  return '"' + shown + (size < text.size() ? "...\"" : "\"");
}

std::string suggestion(std::string_view name, const Names& known) {
  if (name.size() > longest_quotation) return "";
  std::size_t least = std::clamp<std::size_t>(name.size() / 3, 2, 4) + 1;
  std::string_view closest;
  for (const std::string_view candidate : known) {
    const std::size_t distance =
        edit_distance(lower_case(name), lower_case(candidate.substr(0, 2 * longest_quotation)));
    if (distance < least) closest = candidate;
    least = std::min(least, distance);
  }
  return closest.empty() ? "" : "; did you mean " + in_quotes(closest) + "?";
}

void Setting::reject(const std::string& why) const {
  throw Mistake(where, name + " is " + in_quotes(value) + ", " + why);
}

void Setting::ignore(CacheConfig& config, std::string_view reason) const {
  config.ignored.push_back({name, std::string(reason), where});
}

bool Setting::flag() const { return choice("true false") == "true"; }

std::uint64_t Setting::count(std::uint64_t least, std::uint64_t most) const {
  std::uint64_t number = 0;
  if (!parse_number(value, number) || number < least || number > most) {
    reject("which is not a number: it must be a whole one from " + std::to_string(least) + " to " +
           std::to_string(most));
  }
  return number;
}

double Setting::percentage() const {
  double number = 0;
  const bool is_valid = parse_number(value, number) && number >= 0 && number <= 100;
  if (!is_valid) reject("which is not a number from 0 to 100");
  return number;
}

LogLevel Setting::log_level() const {
  const std::string_view level =
      choice("all finest finer fine trace debug config info warning warn error severe fatal none off");
  if (is_among(level, "config info")) return LogLevel::info;
  if (level.starts_with("warn")) return LogLevel::warning;
  if (is_among(level, "error severe fatal")) return LogLevel::error;
  return is_among(level, "none off") ? LogLevel::off : LogLevel::debug;
}

std::string_view Setting::choice(std::string_view list) const {
  const Names choices = names_in(list);
  const auto found = std::ranges::find(choices, lower_case(trimmed(value)));
  if (found == choices.end()) reject("which is not one of: " + std::string(list) + suggestion(value, choices));
  return *found;
}

}  // namespace headroom::detail
