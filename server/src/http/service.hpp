// The read-only HTTP port, on a thread of its own.
#pragma once

#include <cstdint>
#include <memory>

#include "server/src/common/member.hpp"

namespace headroom::detail {

/// Destroying it closes its connections and stops its thread.
class HttpService {
 public:
  /// Listens on `member.options.http_port`, and replaces that with the port it got, before its thread starts.
  static Result<std::unique_ptr<HttpService>> start(Member& member);

  virtual ~HttpService() = default;
};

}  // namespace headroom::detail
