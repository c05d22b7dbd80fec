// The file that keeps the regions' database numbers across restarts. After its title, each line is a number, a space
// and a name. In a name, % and control characters are written as % and two hexadecimal digits.
#pragma once

#include <map>
#include <string>

#include "base/src/errors.hpp"

namespace headroom::detail {

using NamesByNumber = std::map<std::size_t, std::string>;
inline constexpr std::size_t max_numbered_names = 131'072;

/// A file that does not exist has none.
Result<NamesByNumber> read_numbers_file(const std::string& path);
/// Replaces the file whole, or not at all.
Result<> write_numbers_file(const std::string& path, const NamesByNumber& names);

}  // namespace headroom::detail
