#include "cli/src/common/text.hpp"

#include <fmt/format.h>
#include <algorithm>
#include <bit>
#include <charconv>

#include "base/src/utf8.hpp"

namespace headroom::cli {

std::string_view trim(std::string_view text) {
  constexpr std::string_view no_break_space = "\xC2\xA0";
  for (;;) {
    if (text.starts_with(' ') || text.starts_with('\t')) {
      text.remove_prefix(1);
    } else if (text.ends_with(' ') || text.ends_with('\t')) {
      text.remove_suffix(1);
    } else if (text.starts_with(no_break_space)) {
      text.remove_prefix(no_break_space.size());
    } else if (text.ends_with(no_break_space)) {
      text.remove_suffix(no_break_space.size());
    } else {
      return text;
    }
  }
}

std::string to_lower_case(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return lower;
}

std::optional<std::uint64_t> parse_count(std::string_view text) {
  std::uint64_t count = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), count);
  if (error != std::errc() || end != text.end()) return std::nullopt;
  return count;
}

std::string printable(std::string_view text) {
  std::string shown;
  while (!text.empty()) {
    const auto lead = static_cast<unsigned char>(text.front());
    std::string_view letter = text.substr(0, static_cast<std::size_t>(std::max(std::countl_one(lead), 1)));
    const bool is_control = lead < 0x20 || lead == 0x7F || (letter >= "\u0080" && letter <= "\u009F");
    if (is_control || !detail::is_utf8(letter)) {
      letter = letter.substr(0, 1);
      shown += fmt::format("\\x{:02x}", lead);
    } else {
      shown += letter;
    }
    text.remove_prefix(letter.size());
  }
  return shown;
}

std::string excerpt(std::string_view text) {
  constexpr std::size_t longest = 60;
  std::size_t length = std::min(text.size(), longest);
  // Finishes a UTF-8 character rather than cut it in two.
  while (length < std::min(text.size(), longest + 3) && (text[length] & 0xC0) == 0x80) ++length;

  return fmt::format("\"{}{}\"", printable(text.substr(0, length)), length < text.size() ? "..." : "");
}

std::string format_count(std::uint64_t count) { return fmt::format("{}", fmt::group_digits(count)); }

}  // namespace headroom::cli
