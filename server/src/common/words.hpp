// A client's arguments as keywords, numbers and patterns. None of it depends on the locale.
#pragma once

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace headroom::detail {

constexpr bool is_digit(char c) noexcept { return c >= '0' && c <= '9'; }
constexpr char to_lower(char c) noexcept { return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c; }

/// Whether the argument is this lower-case keyword, in any case.
constexpr bool is_word(std::string_view argument, std::string_view keyword) noexcept {
  return std::ranges::equal(argument, keyword, {}, to_lower);
}

/// Only the shortest form counts, as in Redis: no "+1", "01" or "-0".
inline std::optional<std::int64_t> to_integer(std::string_view text) noexcept {
  std::int64_t number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return text != "0" && text[text[0] == '-' ? 1 : 0] == '0' ? std::nullopt : std::optional(number);
}

/// Enough of an argument to name it in an error.
inline std::string excerpt(std::string_view argument) { return std::string(argument.substr(0, 128)); }

/// Redis's patterns: `*`, `?`, `[a-z]`, `[^a]`, and a backslash. It takes at most the product of the two lengths.
bool matches_pattern(std::string_view pattern, std::string_view text) noexcept;

}  // namespace headroom::detail
