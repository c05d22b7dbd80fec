// The RESP port: its acceptor, and the threads that serve its clients.
#pragma once

#include <memory>

#include "server/src/common/member.hpp"

namespace headroom::detail {

/// Destroying it lets running commands finish, closes its connections and stops its threads.
class RespService {
 public:
  /// Listens on `member.options.port`, and replaces that with the port it got.
  static Result<std::unique_ptr<RespService>> open(Member& member);

  virtual ~RespService() = default;
  /// Starts the threads. The member's options do not change from here on.
  virtual Result<> start() = 0;
};

}  // namespace headroom::detail
