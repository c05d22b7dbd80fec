// Which column of a trace holds what, and how a header row says so.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <string_view>

namespace headroom::cli {

/// Counted from 0. The defaults describe a trace without a header.
struct TraceColumns {
  std::size_t key = 0;
  std::optional<std::size_t> value_size = 1;
  std::size_t count = 2;
};

/// Whether this is a usual name for a column of keys.
[[nodiscard]] bool is_key_name(std::string_view text);

/// Whether any of the cells is a usual name for a column of keys, or one of several is a usual name for sizes.
[[nodiscard]] bool has_column_name(std::span<const std::string> cells);

/// The columns that a header row describes, or nothing if it has more than two and none is plainly the key.
[[nodiscard]] std::optional<TraceColumns> columns_from_header(std::span<const std::string> cells);

}  // namespace headroom::cli
