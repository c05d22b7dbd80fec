// Who may use the HTTP port.
#pragma once

#include <optional>

#include "server/src/common/member.hpp"
#include "server/src/http/message.hpp"

namespace headroom::detail::http {

/// The refusal, unless the request has the server's password or, if there is none, names a loopback host.
std::optional<Response> deny_access(const Member& member, const Request& request);

}  // namespace headroom::detail::http
