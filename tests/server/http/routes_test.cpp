#include "server/src/http/history.hpp"
#include "tests/server/http/fixture.hpp"

namespace headroom::test {
namespace {

using testing::HasSubstr;
using HttpRoutes = HttpTest;

TEST_F(HttpRoutes, EachPathHasItsTypeAndHeadLeavesOutTheBody) {
  serve();
  const std::map<std::string, std::string> types{{"/", "text/html; charset=utf-8"},
                                                 {"/healthz?from=probe", "text/plain; charset=utf-8"},
                                                 {"/metrics", "text/plain; version=0.0.4; charset=utf-8"},
                                                 {"/state", "application/json"}};
  for (const auto& [path, type] : types) {
    const HttpReply full = get(path);
    EXPECT_TRUE(says(full, 200));
    EXPECT_EQ(full.header("Content-Type"), type);
    const HttpReply head = ask("HEAD " + path + " HTTP/1.1\r\nHost: localhost\r\n\r\n");
    EXPECT_EQ(head.status, 200);
    EXPECT_EQ(head.header("Content-Type"), type);
    EXPECT_GT(std::stoi(head.header("Content-Length")), 0);
    EXPECT_EQ(head.body, "");
  }
  for (const char* path : {"/metrics/", "/../etc/passwd", "/METRICS", "*"})
    EXPECT_TRUE(says(get(path), 404, "/healthz"));
  for (const char* query :
       {"first_region=", "first_region=-1", "first_region=1x", "first_region=99999999999999999999", "a"}) {
    EXPECT_TRUE(says(get(std::string("/state?") + query), 400, "first_region"));
  }
}

TEST_F(HttpRoutes, OtherMethodsAreRefused) {
  serve();
  for (const std::string method : {"POST", "PUT", "DELETE", "OPTIONS", "TRACE", "BREW"}) {
    const HttpReply reply = ask(method + " /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n");
    EXPECT_TRUE(says(reply, 405, "read-only"));
    EXPECT_EQ(reply.header("Allow"), "GET, HEAD");
  }
}

TEST_F(HttpRoutes, AMalformedRequestIsToldWhy) {
  serve();
  EXPECT_TRUE(says(ask("*1\r\n$4\r\nPING\r\n"), 400, "speaks HTTP"));
  EXPECT_TRUE(says(ask("\x16\x03\x01\x02"), 400, "bad method"));
  EXPECT_TRUE(says(ask("GET / HTTP/2.0\r\n\r\n"), 400, "bad version"));
  EXPECT_TRUE(says(ask("GET / HTTP/1.1\r\n\r\n"), 400, "no Host"));
  EXPECT_TRUE(says(get("/", "no colon\r\n"), 400, "bad field"));
  EXPECT_TRUE(says(get("/", "Content-Length: -1\r\n"), 400, "Content-Length"));
  EXPECT_TRUE(says(get("/", "Host: localhost\r\n"), 400, "repeats Host"));
  EXPECT_TRUE(says(ask("GET /healthz HTTP/1.0\r\n\r\n"), 200, "ok"));
}

TEST_F(HttpRoutes, ARequestMayBeCutAnywhere) {
  serve();
  const std::string request = get_request("/healthz");
  for (std::size_t cut = 1; cut < request.size(); ++cut) {
    const HttpClient client(port());
    client.send(request.substr(0, cut));
    EXPECT_TRUE(says(get("/healthz"), 200));  // The server has now seen the first part.
    client.send(request.substr(cut));
    EXPECT_TRUE(says(client.reply(), 200)) << cut;
  }
}

TEST_F(HttpRoutes, WithoutAPasswordOnlyLoopbackHostsAreServed) {
  serve();
  const auto as = [&](const std::string& host) { return ask("GET /state HTTP/1.1\r\nHost: " + host + "\r\n\r\n"); };
  for (const char* host :
       {"localhost", "LocalHost:7070", "localhost.", "127.0.0.1:1", "127.8.9.1", "[::1]", "[::1]:80"}) {
    EXPECT_TRUE(says(as(host), 200)) << host;
  }
  for (const char* host : {"example.test", "localhost.example.test", "127.0.0.1.example.test:80", "localhost:80@x.test",
                           "192.0.2.1", "0.0.0.0", "[::2]", "[", "", ":80", "80"}) {
    EXPECT_TRUE(says(as(host), 403, "Host header")) << host;
  }
}

TEST_F(HttpRoutes, APasswordGuardsEveryPath) {
  serve({.password = "s3:cret é"});
  const std::string bearer = "Authorization: Bearer s3:cret é\r\n";
  for (const char* path : {"/", "/state", "/metrics", "/healthz", "/nothing"}) {
    const HttpReply reply = get(path);
    EXPECT_TRUE(says(reply, 401, "give the server's password"));
    EXPECT_THAT(reply.header("WWW-Authenticate"), testing::StartsWith("Basic "));
  }
  const auto with = [&](const std::string& value) { return get("/healthz", "Authorization: " + value + "\r\n"); };
  // The user names are "", "a" and "ab", for each length of padding.
  for (const char* value :
       {"Basic OnMzOmNyZXQgw6k=", "basic YTpzMzpjcmV0IMOp", "Basic  YWI6czM6Y3JldCDDqQ==", "bearer s3:cret é"}) {
    EXPECT_TRUE(says(with(value), 200)) << value;
  }
  for (const char* value : {"Bearer s3:cret", "Bearer s3:cret és3:cret é", "Bearer", "Basic YTo=", "Basic YQ==",
                            "Basic ====", "Basic s3:cret é", "Digest s3:cret é", "s3:cret é"}) {
    EXPECT_TRUE(says(with(value), 401)) << value;
  }
  EXPECT_TRUE(has_sample("server_http_wrong_passwords_total 9", bearer));
  EXPECT_TRUE(says(ask("GET / HTTP/1.1\r\nHost: cache.example.test\r\n" + bearer + "\r\n"), 200));
}

TEST_F(HttpRoutes, HealthFailsWhileAResourceIsCriticalAndOnceTheCacheIsClosed) {
  const ManualMeter heap;
  open_cache({.max_heap = 1_GiB,
              .off_heap_memory_size = 8_MiB,
              .critical_heap_percentage = 50,
              .critical_off_heap_percentage = 50,
              .heap_meter = heap.meter()});
  serve();
  const Region region = make_region({.off_heap = true});
  EXPECT_EQ(get("/healthz").body, "ok\n");

  fill(region, 10_KiB);
  EXPECT_TRUE(says(get("/healthz"), 503, "off_heap is critical: 4 MiB of 8 MiB is used, and the threshold is 4 MiB"));
  heap.set(900_MiB);
  resources().poll();
  EXPECT_TRUE(says(get("/healthz"), 503, "\nheap is critical"));

  heap.set(0);
  ASSERT_TRUE(succeeds(region.clear()));
  EXPECT_TRUE(eventually([&] { return get("/healthz").status == 200; }));

  cache().close();
  EXPECT_TRUE(says(get("/healthz"), 503, "the cache is closed"));
  EXPECT_TRUE(says(get("/state"), 200, R"("closed":true)"));
  EXPECT_TRUE(says(get("/metrics"), 200, "headroom_server_uptime_seconds"));
}

TEST_F(HttpRoutes, MetricsCountBothPorts) {
  serve();
  const Region region = make_region(off_heap_lru);
  RespClient client(server().port());
  ASSERT_EQ(client("SET a b"), "+OK");
  EXPECT_TRUE(has_sample("server_http_requests_total 1"));
  EXPECT_TRUE(has_sample("region_entries{region=\"region0\"} 1"));
  EXPECT_TRUE(has_sample("server_connections 1"));
  EXPECT_TRUE(has_sample("server_client_memory_max_bytes 16777216"));
  EXPECT_TRUE(eventually([&] { return has_sample("server_commands_total 1"); }));
}

TEST_F(HttpRoutes, EachPageHasANonceOfItsOwn) {
  serve();
  const std::string policy = get("/").header("Content-Security-Policy");
  EXPECT_THAT(policy, testing::StartsWith("default-src 'none'; script-src 'nonce-"));
  EXPECT_THAT(policy, testing::Not(HasSubstr("unsafe")));
  EXPECT_NE(policy, get("/").header("Content-Security-Policy"));
}

TEST_F(HttpRoutes, TheHistoryKeepsItsNewestSamples) {
  using detail::http::History;
  serve();
  const detail::Member member(cache(), {});
  History history;
  History::Time time;
  for (std::size_t i = 0; i < 4 * History::max_samples; ++i) {
    history.sample_if_due(member, time += std::chrono::milliseconds(500));
  }
  ASSERT_EQ(history.samples().size(), History::max_samples);
  EXPECT_EQ(history.samples().back().time - history.samples().front().time, std::chrono::seconds(599));
  EXPECT_LT(time - history.samples().back().time, History::interval);
}

TEST_F(HttpRoutes, ThePortIsOptionalAndOneThatIsTakenIsNamed) {
  serve();
  EXPECT_TRUE(fails(Server::start(cache(), {.port = 0, .http_port = port()}), Errc::system_error,
                    "port " + std::to_string(port())));
  EXPECT_EQ(Server::start(cache(), {.port = 0, .http_port = std::nullopt}).value().http_port(), std::nullopt);
  EXPECT_EQ(threads_named("headroom-http"), 1U);
}

}  // namespace
}  // namespace headroom::test
