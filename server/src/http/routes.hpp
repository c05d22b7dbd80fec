// Decides the response to each request. Not thread-safe.
#pragma once

#include <optional>

#include "server/src/common/member.hpp"
#include "server/src/http/history.hpp"
#include "server/src/http/message.hpp"
#include "server/src/http/metrics.hpp"
#include "server/src/http/state.hpp"

namespace headroom::detail::http {

class Routes {
 public:
  Routes(Member& member, const History& history, Counters& counters) noexcept
      : member_(member), counters_(counters), state_(member, history) {}

  /// `nullopt` if the answer is `metrics_response`. That one alone has no bound on its size, so the caller decides when
  /// to make it.
  std::optional<Response> answer(const Request& request);

 private:
  Member& member_;
  Counters& counters_;
  PageState state_;
};

}  // namespace headroom::detail::http
