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
  std::optional<std::size_t> operation{};
  // These two are read only beside an operation.
  std::optional<std::size_t> repeats{};
  std::optional<std::size_t> key_size{};

  [[nodiscard]] bool uses(std::size_t column) const {
    return column == key || column == value_size || column == operation || column == repeats || column == key_size;
  }
};

/// Whether this is a usual name for a column of keys.
[[nodiscard]] bool is_key_name(std::string_view text);

/// Whether any of the cells is a usual name for a column of keys, or one of several is a usual name for sizes or times.
[[nodiscard]] bool has_column_name(std::span<const std::string> cells);

/// As "size_kb" does.
[[nodiscard]] bool names_a_larger_unit(std::string_view cell);

/// The column that a user means by a name in the header, or by a number from 1.
[[nodiscard]] std::optional<std::size_t> find_column(std::span<const std::string> header, std::string_view wanted);

/// The columns that a header row describes, or nothing if none is plainly the key. The user may have chosen the two.
[[nodiscard]] std::optional<TraceColumns> columns_from_header(std::span<const std::string> cells,
                                                              std::optional<std::size_t> key,
                                                              std::optional<std::size_t> value_size);

}  // namespace headroom::cli
