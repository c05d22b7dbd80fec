// One name and value from a file, and what is said when it is wrong.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include <headroom/config.hpp>

namespace headroom::detail {

/// Ends the reading. `read_config` turns it into an Error.
struct Mistake : std::runtime_error {
  Mistake(const std::string& where, const std::string& what, Errc kind = Errc::invalid_argument)
      : std::runtime_error(where + ": " + what), code(kind) {}

  Errc code;
};

using Names = std::vector<std::string_view>;

/// Of a list with a space between its names.
Names names_in(std::string_view list);
bool is_among(std::string_view name, std::string_view list);
std::string_view trimmed(std::string_view text);
std::string lower_case(std::string_view text);
/// Cut short if long, and with no control character, since it goes to a terminal or a log.
std::string in_quotes(std::string_view text);
/// Such as `; did you mean "scope"?`, or empty if no name is close.
std::string suggestion(std::string_view name, const Names& known);

/// Whether a property that the caller gave is a setting, and not only a value for `${name}`.
bool is_setting_name(const std::string& name);

struct Setting {
  std::string name;
  std::string value;
  std::string where;

  [[noreturn]] void reject(const std::string& why) const;
  void ignore(CacheConfig& config, std::string_view reason) const;

  bool flag() const;
  std::uint64_t count(std::uint64_t least, std::uint64_t most) const;
  double percentage() const;
  std::uint16_t port() const { return static_cast<std::uint16_t>(count(0, 65'535)); }
  /// By any of Geode's names, or Headroom's.
  LogLevel log_level() const;
  /// The one of the listed choices that the value is, in any case.
  std::string_view choice(std::string_view list) const;
};

inline constexpr std::string_view for_a_cluster = "it is for a cluster, and Headroom is one process";
inline constexpr std::string_view for_a_jvm = "it is for Java or its runtime";
inline constexpr std::string_view no_counterpart = "Headroom has no such setting";

}  // namespace headroom::detail
