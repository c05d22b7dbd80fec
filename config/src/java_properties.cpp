#include "config/src/java_properties.hpp"

#include <charconv>
#include <sstream>

namespace headroom::detail {
namespace {

// A value may name further properties. These stop a circle of them, or a chain that doubles at each step.
constexpr int max_replacements = 1000;
constexpr std::size_t max_growth = 1_MiB;

/// Takes a run of \uXXXX off the front of `text`, since two of them may make one character.
std::string take_unicode(std::string_view& text, const std::string& where) {
  std::string units;
  for (; text.starts_with("\\u"); text.remove_prefix(6)) {
    const std::string_view digits = text.substr(2, 4);
    std::uint16_t unit = 0;
    if (std::from_chars(digits.data(), digits.data() + digits.size(), unit, 16).ptr - digits.data() != 4) {
      throw Mistake(where, R"(\u needs four hexadecimal digits; write a backslash as \\)");
    }
    units.append({static_cast<char>(unit >> 8U), static_cast<char>(unit)});
  }
  return to_utf8(units, "UTF-16BE", where);
}

/// Takes text off the front of `text`, up to one of `ends` that is not escaped.
std::string take_until(std::string_view& text, std::string_view ends, const std::string& where) {
  std::string taken;
  while (!text.empty() && ends.find(text.front()) == std::string_view::npos) {
    if (text.starts_with("\\u")) {
      taken += take_unicode(text, where);
    } else if (text.front() == '\\' && text.size() > 1) {
      const std::size_t control = std::string_view("tnrf").find(text[1]);
      taken += control != std::string_view::npos ? "\t\n\r\f"[control] : text[1];
      text.remove_prefix(2);
    } else {
      taken += text.front();
      text.remove_prefix(1);
    }
  }
  return taken;
}

bool is_continued(std::string_view line) { return (line.size() - line.find_last_not_of('\\') - 1) % 2 == 1; }

}  // namespace

std::vector<Setting> parse_properties(const ConfigText& file) {
  std::vector<Setting> settings;
  std::istringstream lines(file.text);
  std::size_t number = 0;
  for (std::string line; std::getline(lines, line);) {
    const std::string where = file.path + ":" + std::to_string(++number);
    std::string whole(trimmed(line));
    if (whole.empty() || whole.starts_with('#') || whole.starts_with('!')) continue;
    for (bool goes_on = is_continued(line); goes_on; ++number) {
      whole.pop_back();
      if (!std::getline(lines, line)) break;
      whole += trimmed(line);
      goes_on = is_continued(line);
    }
    std::string_view rest = whole;
    const std::string name(trimmed(take_until(rest, "=: \t", where)));
    rest = trimmed(rest);
    if (rest.starts_with('=') || rest.starts_with(':')) rest = trimmed(rest.substr(1));
    settings.push_back({name, take_until(rest, "", where), where});
  }
  return settings;
}

std::string fill_in(std::string_view text, const ConfigProperties& properties, const std::string& where) {
  std::string filled(text);
  // From the back, so that in a nest the innermost goes first. One that is never closed is plain text.
  for (int count = 0;; ++count) {
    const std::size_t last_end = filled.rfind('}');
    const std::size_t start = last_end != std::string::npos ? filled.rfind("${", last_end) : last_end;
    if (start == std::string::npos) return filled;
    const std::string name = filled.substr(start + 2, filled.find('}', start) - start - 2);
    const auto found = properties.find(name);
    if (found == properties.end()) {
      Names known;
      for (const auto& property : properties) known.push_back(property.first);
      throw Mistake(where, "the property " + in_quotes(name) + " has no value" + suggestion(name, known));
    }
    if (count == max_replacements || filled.size() > text.size() + max_growth) {
      throw Mistake(where, "the property " + in_quotes(name) + " refers to itself, or expands without end");
    }
    filled.replace(start, name.size() + 3, found->second);
  }
}

}  // namespace headroom::detail
