#include "cli/src/trace/trace_columns.hpp"

#include <algorithm>
#include <array>
#include <string_view>

#include "cli/src/common/text.hpp"

namespace headroom::cli {
namespace {

// Best first, for a header that has several.
constexpr auto key_names = std::to_array<std::string_view>(
    {"key", "keys", "cachekey", "objectkey", "requestkey", "objectid", "objid", "itemid", "url", "uri", "path",
     "object", "item", "block", "page", "id", "name", "request"});
// Parts of names, as in "value_len" and "Size (bytes)".
constexpr auto size_words = std::to_array<std::string_view>({"valuesize", "size", "bytes", "len", "weight"});
constexpr auto time_names =
    std::to_array<std::string_view>({"ts", "tss", "tsms", "tsus", "tsns", "date", "createdat", "updatedat"});
constexpr auto operation_names = std::to_array<std::string_view>({"op", "operation", "command", "cmd"});
constexpr auto repeat_names = std::to_array<std::string_view>({"opcount"});
constexpr auto key_size_names = std::to_array<std::string_view>({"keysize", "keylen", "keylength"});

// Makes "Value Size", "value_size" and "# value-size" one name.
std::string normalize(std::string_view cell) {
  std::string name = to_lower_case(cell);
  std::erase_if(name, [](char c) { return std::string_view(" _-#()").find(c) != std::string_view::npos; });
  return name;
}

std::optional<std::size_t> find_named(std::span<const std::string> cells, std::span<const std::string_view> names) {
  for (const std::string_view name : names) {
    const auto found = std::ranges::find(cells, name, normalize);
    if (found != cells.end()) return static_cast<std::size_t>(found - cells.begin());
  }
  return std::nullopt;
}

bool is_time_name(std::string_view cell) {
  const std::string name = normalize(cell);
  return std::ranges::count(time_names, name) != 0 || name.starts_with("time") || name.starts_with("epoch") ||
         name.ends_with("time") || name.ends_with("timestamp");
}

std::optional<std::size_t> find_size_column(std::span<const std::string> cells) {
  for (const std::string_view word : size_words) {
    for (std::size_t column = 0; column < cells.size(); ++column) {
      const std::string name = normalize(cells[column]);
      // In "calendar", those letters mean nothing.
      const bool has_word = word == "len" ? name.ends_with(word) || name.find("length") != std::string::npos
                                          : name.find(word) != std::string::npos;
      if (has_word && !name.starts_with("key")) return column;
    }
  }
  return std::nullopt;
}

}  // namespace

bool is_key_name(std::string_view text) { return std::ranges::find(key_names, normalize(text)) != key_names.end(); }

bool has_column_name(std::span<const std::string> cells) {
  return find_named(cells, key_names) ||
         (cells.size() > 1 && (find_size_column(cells) || std::ranges::any_of(cells, is_time_name)));
}

bool names_a_larger_unit(std::string_view cell) {
  const std::string name = normalize(cell);
  return std::ranges::any_of(std::array{"kb", "kib", "mb", "mib"},
                             [&](const char* unit) { return name.ends_with(unit); });
}

std::optional<std::size_t> find_column(std::span<const std::string> header, std::string_view wanted) {
  if (const std::optional<std::uint64_t> number = parse_count(wanted)) {
    return *number != 0 && *number <= header.size() ? std::optional(*number - 1) : std::nullopt;
  }
  const std::string name = normalize(wanted);
  return find_named(header, std::array<std::string_view, 1>{name});
}

std::optional<TraceColumns> columns_from_header(std::span<const std::string> cells, std::optional<std::size_t> key,
                                                std::optional<std::size_t> value_size) {
  TraceColumns columns{.value_size = value_size ? value_size : find_size_column(cells),
                       .count = cells.size(),
                       .operation = find_named(cells, operation_names)};
  if (columns.operation) {
    columns.repeats = find_named(cells, repeat_names);
    columns.key_size = find_named(cells, key_size_names);
  }
  if (!key) key = find_named(cells, key_names);
  const bool has_time = std::ranges::any_of(cells, is_time_name);
  // Two columns with unfamiliar names are a key and a size, as they would be without a header.
  if (!key && cells.size() <= 2 && !has_time && !columns.operation && columns.value_size != 0) return TraceColumns{};

  // Otherwise the key is the one column that is nothing else.
  columns.key = cells.size();
  std::size_t candidates = 0;
  std::size_t candidate = 0;
  for (std::size_t column = 0; column < cells.size(); ++column) {
    if (columns.uses(column) || is_time_name(cells[column])) continue;
    ++candidates;
    candidate = column;
  }
  if (!key && candidates != 1) return std::nullopt;
  columns.key = key.value_or(candidate);
  if (columns.value_size == columns.key) columns.value_size.reset();
  if (columns.operation == columns.key) columns.operation.reset();
  return columns;
}

}  // namespace headroom::cli
