#include "cli/src/shell/syntax/table.hpp"

#include <fmt/format.h>
#include <algorithm>

#include "cli/src/common/text.hpp"

namespace headroom::cli {

std::string aligned(const Table& rows) {
  const auto letters = [](const std::string& cell) {
    return static_cast<std::size_t>(std::ranges::count_if(cell, [](char c) { return (c & 0xC0) != 0x80; }));
  };
  std::vector<std::size_t> widths;
  for (const auto& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], letters(printable(row[i])));
  }
  std::string text;
  for (const auto& row : rows) {
    for (std::size_t i = 0; i < row.size(); ++i) {
      text += i + 1 < row.size() ? fmt::format("{:<{}}  ", printable(row[i]), widths[i]) : printable(row[i]) + "\n";
    }
  }
  return text;
}

std::string value_in(const Table& rows, std::string_view name) {
  const auto found = std::ranges::find_if(rows, [&](const auto& row) { return row.size() > 1 && row[0] == name; });
  return found != rows.end() ? (*found)[1] : "";
}

}  // namespace headroom::cli
