// What bytes can stand for in SQL: text, an integer, a name.
#pragma once

#include <charconv>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/src/utf8.hpp"

namespace headroom::detail {

/// Valid UTF-8 without a NUL.
inline bool is_sql_text(std::string_view bytes) noexcept {
  return bytes.find('\0') == std::string_view::npos && is_utf8(bytes);
}

inline std::optional<std::int64_t> as_sql_integer(std::string_view bytes) noexcept {
  std::int64_t number = 0;
  const auto [end, error] = std::from_chars(bytes.data(), bytes.data() + bytes.size(), number);
  if (error != std::errc{} || end != bytes.data() + bytes.size()) return std::nullopt;
  return number;
}

/// `name` between two marks, with each mark inside it doubled.
inline std::string quote_name(std::string_view name, char mark = '"') {
  std::string quoted(1, mark);
  for (const char c : name) quoted.append(c == mark ? 2 : 1, c);
  return quoted += mark;
}

}  // namespace headroom::detail
