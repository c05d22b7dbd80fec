// A cache with a server on a free loopback port.
#pragma once

#include <headroom/server.hpp>

#include "tests/support/loopback.hpp"

namespace headroom::test {

class ServerTest : public CacheTest {
 protected:
  /// Database 0 is `region`. Returns a first client.
  RespClient& serve(ServerOptions options = {}, const RegionOptions& region_options = off_heap_lru,
                    const CacheOptions& cache_options = {.off_heap_memory_size = 64_MiB}) {
    open(cache_options);
    region_.emplace(cache().create_region("first", region_options).value());
    options.port = 0;
    options.http_port = std::nullopt;
    server_.emplace(Server::start(cache(), options).value());
    return client_.emplace(port());
  }
  void TearDown() override {
    server_.reset();
    region_.reset();
    CacheTest::TearDown();
  }

  std::uint16_t port() const { return server_->port(); }
  Server& server() { return *server_; }
  const Region& region() const { return *region_; }

  static std::size_t info_field(RespClient& client, const std::string& name) {
    const std::string info = client("INFO");
    return std::stoul(info.substr(info.find("\n" + name + ":") + name.size() + 2));
  }

 private:
  std::optional<Region> region_;
  std::optional<Server> server_;
  std::optional<RespClient> client_;
};

}  // namespace headroom::test
