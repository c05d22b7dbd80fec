// An authority of a test's own, and a certificate from it for "localhost" and 127.0.0.1.
#pragma once

#include "tests/support/loopback.hpp"

namespace headroom::test {

class Certificates {
 public:
  Certificates() {
    const std::string request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    const auto [status, output] =
        output_of("cd '" + directory_.path() + "' && " + request +
                  " -subj /CN=authority -addext keyUsage=keyCertSign -keyout ca.key -out ca.pem && " + request +
                  " -subj /CN=server -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext "
                  "subjectAltName=DNS:localhost,IP:127.0.0.1 -keyout server.key -out server.pem");
    if (status != 0) throw std::runtime_error(output);
  }

  std::string authority() const { return directory_.path() + "/ca.pem"; }
  std::string certificate() const { return directory_.path() + "/server.pem"; }
  std::string key() const { return directory_.path() + "/server.key"; }

 private:
  TemporaryDirectory directory_;
};

}  // namespace headroom::test
