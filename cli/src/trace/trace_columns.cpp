#include "cli/src/trace/trace_columns.hpp"

#include <algorithm>
#include <array>
#include <string_view>

namespace headroom::cli {
namespace {

// Best first, for a header that has several.
constexpr auto key_names = std::to_array<std::string_view>(
    {"key", "keys", "cachekey", "objectkey", "requestkey", "objectid", "objid", "itemid", "url", "uri", "path",
     "object", "item", "block", "page", "id", "name", "request"});
// Parts of names, as in "value_len" and "Size (bytes)".
constexpr auto size_words = std::to_array<std::string_view>({"valuesize", "size", "bytes", "len", "weight"});

// Makes "Value Size", "value_size" and "# value-size" one name.
std::string normalize(std::string_view cell) {
  std::string name;
  for (const char c : cell) {
    if (std::string_view(" _-#()").find(c) != std::string_view::npos) continue;
    name += c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  }
  return name;
}

std::optional<std::size_t> find_key_column(std::span<const std::string> cells) {
  for (const std::string_view name : key_names) {
    const auto found = std::ranges::find(cells, name, normalize);
    if (found != cells.end()) return static_cast<std::size_t>(found - cells.begin());
  }
  return std::nullopt;
}

std::optional<std::size_t> find_size_column(std::span<const std::string> cells) {
  for (const std::string_view word : size_words) {
    for (std::size_t column = 0; column < cells.size(); ++column) {
      const std::string name = normalize(cells[column]);
      if (name.find(word) != std::string::npos && !name.starts_with("key")) return column;
    }
  }
  return std::nullopt;
}

}  // namespace

bool is_key_name(std::string_view text) { return std::ranges::find(key_names, normalize(text)) != key_names.end(); }

bool has_column_name(std::span<const std::string> cells) {
  return find_key_column(cells) || (cells.size() > 1 && find_size_column(cells));
}

std::optional<TraceColumns> columns_from_header(std::span<const std::string> cells) {
  const std::optional<std::size_t> value_size = find_size_column(cells);
  if (const std::optional<std::size_t> key = find_key_column(cells)) {
    return TraceColumns{.key = *key, .value_size = value_size, .count = cells.size()};
  }
  if (cells.size() > 2) return std::nullopt;
  if (cells.size() == 2 && value_size == 0) return TraceColumns{.key = 1, .value_size = 0};
  return TraceColumns{};
}

}  // namespace headroom::cli
