// The HEADROOM command: what the shell asks of a server. Thread-safe, and it may block.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "server/src/common/member.hpp"

namespace headroom::detail {

/// Reaches the client as an array of arrays of strings.
using Rows = std::vector<std::vector<std::string>>;

/// `arguments` are those after HEADROOM, and there is at least one. It may also throw Refusal.
Result<Rows> run_admin(Member& member, std::span<const std::string_view> arguments);

}  // namespace headroom::detail
