// Rows of text, as a server sends them and as the shell prints them.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace headroom::cli {

using Table = std::vector<std::vector<std::string>>;

/// In columns, with each cell made printable.
std::string aligned(const Table& rows);

/// The second cell of the row that starts with `name`, or empty.
std::string value_in(const Table& rows, std::string_view name);

}  // namespace headroom::cli
