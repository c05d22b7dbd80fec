#include "cli/src/trace/request.hpp"

#include <algorithm>
#include <initializer_list>

#include "cli/src/common/text.hpp"

namespace headroom::cli {

std::optional<Action> action_named(std::string_view word, std::optional<std::size_t> value_size) {
  const std::string name = to_lower_case(word);
  const auto is_among = [&](std::initializer_list<std::string_view> names) {
    return std::ranges::count(names, name) != 0;
  };
  if (is_among({"get", "gets", "gat", "gats", "getex", "get_lease", "read", "r"})) {
    return value_size == 0 ? Action::read_alone : Action::read;
  }
  if (is_among({"set", "setex", "set_lease", "add", "replace", "cas", "append", "prepend", "incr", "decr", "put",
                "insert", "update", "write", "w"})) {
    return Action::write;
  }
  if (is_among({"delete", "del", "remove", "unlink"})) return Action::remove;
  return std::nullopt;
}

}  // namespace headroom::cli
