// What /metrics says. docs/metrics.md lists the names.
#pragma once

#include <cstdint>

#include "server/src/common/member.hpp"
#include "server/src/http/message.hpp"

namespace headroom::detail::http {

/// Of the HTTP port, whose thread alone uses them.
struct Counters {
  std::uint64_t requests = 0;
  std::uint64_t wrong_passwords = 0;
  std::uint64_t timeouts = 0;
  std::uint64_t displaced = 0;  // Closed to make room for a new connection.
};

Response metrics_response(Member& member, const Counters& http);

}  // namespace headroom::detail::http
