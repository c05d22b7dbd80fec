// A cache with an HTTP port on loopback.
#pragma once

#include <headroom/server.hpp>

#include "tests/server/http/client.hpp"
#include "tests/support/loopback.hpp"

namespace headroom::test {

class HttpTest : public CacheTest {
 protected:
  /// Opens a cache unless the test has. The default timeout gives way to one that a slow machine cannot reach.
  void serve(ServerOptions options = {}, std::uint16_t http_port = 0) {
    if (!is_open_) open_cache({.off_heap_memory_size = 8_MiB, .critical_off_heap_percentage = 90});
    if (options.client_timeout == ServerOptions().client_timeout) options.client_timeout = std::chrono::hours(1);
    options.port = 0;
    options.http_port = http_port;
    server_.emplace(Server::start(cache(), options).value());
  }
  void open_cache(const CacheOptions& options) {
    open(options);
    is_open_ = true;
  }
  void TearDown() override {
    server_.reset();
    CacheTest::TearDown();
  }

  Server& server() { return *server_; }
  std::uint16_t port() const { return *server_->http_port(); }
  HttpReply ask(std::string_view request) const { return http_exchange(port(), request); }
  HttpReply get(const std::string& target, const std::string& headers = "") const {
    return ask(get_request(target, headers));
  }
  bool has_sample(const std::string& sample, const std::string& headers = "") const {
    return get("/metrics", headers).body.find("\nheadroom_" + sample + "\n") != std::string::npos;
  }

 private:
  bool is_open_ = false;
  std::optional<Server> server_;
};

inline testing::AssertionResult says(const HttpReply& reply, int status, std::string_view words = "") {
  if (reply.status == status && reply.is_complete() && reply.body.find(words) != std::string::npos) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure() << reply.head << reply.body.substr(0, 2000);
}

/// It tries to break out of markup, a script, JSON and a Prometheus label.
inline const std::string hostile_name =
    std::string("</script><img src=x onerror=\"window.broken=1\">'&amp;\\\n\t") + '\0' + "é日本😀";

}  // namespace headroom::test
