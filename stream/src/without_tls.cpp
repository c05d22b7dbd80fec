// Takes the place of tls.cpp where OpenSSL is missing.
#include "stream/src/stream.hpp"

namespace headroom::detail {

Result<std::shared_ptr<const TlsContext>> TlsContext::for_server(const Identity& /*identity*/) {
  return fail(Errc::invalid_argument,
              "this build of Headroom has no TLS; install OpenSSL's headers, and build it again");
}

Result<std::shared_ptr<const TlsContext>> TlsContext::for_client(const Trust& /*trust*/, const Identity& identity) {
  return for_server(identity);
}

}  // namespace headroom::detail
