// Small helpers for reading what people type and for writing what they read.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace headroom::cli {

/// Without the spaces, tabs and no-break spaces at either end.
[[nodiscard]] std::string_view trim(std::string_view text);

/// For ASCII letters alone.
[[nodiscard]] std::string to_lower_case(std::string_view text);

/// A number written in decimal digits and nothing else, if it fits.
[[nodiscard]] std::optional<std::uint64_t> parse_count(std::string_view text);

/// With control characters, and bytes that are not UTF-8, as escapes such as \x1b.
[[nodiscard]] std::string printable(std::string_view text);

/// For a message: in quotes, cut short if long, and with control characters escaped.
[[nodiscard]] std::string excerpt(std::string_view text);

/// Writes "1,234,567" in every locale.
[[nodiscard]] std::string format_count(std::uint64_t count);

}  // namespace headroom::cli
