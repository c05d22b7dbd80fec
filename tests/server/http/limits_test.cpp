#include <sys/resource.h>

#include <ctime>
#include <deque>
#include <thread>

#include "tests/server/http/fixture.hpp"

namespace headroom::test {
namespace {

class HttpLimits : public HttpTest {
 protected:
  /// Takes the metrics' text past what slow readers may hold.
  void add_many_regions() {
    for (std::size_t i = 0; i < 700; ++i) ASSERT_TRUE(succeeds(cache().create_region(std::string(245, 'r') + key(i))));
  }
  HttpClient& connect(const std::string& request = "") {
    clients.emplace_back(port()).send(request);
    return clients.back();
  }
  HttpClient& connect_slow_reader() {
    HttpClient& client = connect(get_request("/metrics"));
    EXPECT_TRUE(eventually([&] { return client.has_news(); }));
    return client;
  }

  std::deque<HttpClient> clients;
};

TEST_F(HttpLimits, TheHeadIsAtMost16KiB) {
  serve();
  const auto of_size = [&](std::size_t size) {
    return get("/healthz", "X: " + std::string(size - get_request("/healthz", "X: \r\n").size(), 'x') + "\r\n");
  };
  EXPECT_TRUE(says(of_size(16_KiB), 200));
  EXPECT_TRUE(says(of_size(16_KiB + 1), 431, "16 KiB"));
  EXPECT_TRUE(says(get("/" + std::string(1_MiB, 'x')), 431, "16 KiB"));
}

TEST_F(HttpLimits, ABodyIsRefusedAndNeverTakenForARequest) {
  serve();
  EXPECT_TRUE(says(get("/healthz", "Content-Length: 0\r\n"), 200));
  EXPECT_TRUE(says(get("/healthz", "Content-Length: 999999999999\r\n"), 413, "body"));
  EXPECT_TRUE(says(get("/healthz", "Transfer-Encoding: chunked\r\n"), 413, "body"));
  EXPECT_TRUE(says(ask(get_request("/", "Content-Length: 4194304\r\n") + std::string(4_MiB, 'x')), 413, "body"));
  EXPECT_EQ(ask(get_request("/healthz") + get_request("/metrics")).body, "ok\n");
}

TEST_F(HttpLimits, ASilentOrTricklingClientTimesOut) {
  serve({.client_timeout = std::chrono::milliseconds(100)});
  EXPECT_EQ(connect().reply().status, 0);
  EXPECT_TRUE(eventually([&] { return says(connect("GET / HT").reply(), 408, "100 ms"); }));
  const HttpClient& trickle = connect("GET /");
  EXPECT_TRUE(eventually([&] { return !trickle.send("x"); }));
  EXPECT_NE(trickle.reply().status, 431);
}

TEST_F(HttpLimits, ASlowReaderTimesOutAndTheNextIsServed) {
  serve({.client_timeout = std::chrono::seconds(2)});
  add_many_regions();
  const HttpClient& slow = connect_slow_reader();
  HttpReply next;
  ASSERT_TRUE(eventually([&] { return (next = get("/metrics")).is_complete(); }));
  EXPECT_EQ(next.body.find("{cause=\"timeout\"} 0\n"), std::string::npos);
  EXPECT_FALSE(slow.reply().is_complete());
}

TEST_F(HttpLimits, WhileALargeTextIsHeldOthersWaitAndThenShareOne) {
  serve();
  add_many_regions();
  const HttpClient& slow = connect_slow_reader();
  const HttpClient& second = connect(get_request("/metrics"));
  const HttpClient& third = connect(get_request("/metrics"));
  EXPECT_TRUE(says(get("/healthz"), 200));
  EXPECT_TRUE(says(get("/state"), 200));
  EXPECT_FALSE(second.has_news());

  EXPECT_GT(slow.reply().body.size(), 4_MiB);
  const HttpReply shared = second.reply();
  EXPECT_TRUE(says(shared, 200, "\nheadroom_server_http_requests_total 5\n"));
  EXPECT_TRUE(third.reply().body == shared.body);  // Down to the uptime.
}

TEST_F(HttpLimits, SilentClientsDisplaceEachOtherAndNoScrape) {
  serve();
  add_many_regions();
  const HttpClient& scrape = connect_slow_reader();
  for (int i = 0; i < 100; ++i) connect();
  EXPECT_TRUE(says(get("/healthz"), 200));
  // Of 102 connections, 64 were kept.
  EXPECT_EQ(clients[38].reply().status, 0);
  EXPECT_FALSE(clients[39].has_news());
  EXPECT_TRUE(says(scrape.reply(), 200));
  EXPECT_TRUE(has_sample("server_http_dropped_connections_total{cause=\"displaced\"} 38"));
}

TEST_F(HttpLimits, SlowReadersDisplaceEachOtherAndNoHealthCheck) {
  serve();
  add_many_regions();
  const HttpClient& oldest = connect_slow_reader();
  for (int i = 0; i < 40; ++i) connect(get_request("/metrics"));
  EXPECT_TRUE(says(get("/healthz"), 200));
  const HttpClient& check = connect();
  for (int i = 0; i < 30; ++i) connect(get_request("/metrics"));
  EXPECT_TRUE(says(get("/healthz"), 200));
  EXPECT_FALSE(oldest.reply().is_complete());
  check.send(get_request("/healthz"));
  EXPECT_TRUE(says(check.reply(), 200));
}

TEST_F(HttpLimits, StoppingClosesClientsInEveryPhase) {
  serve();
  add_many_regions();
  connect_slow_reader();
  connect(get_request("/metrics"));
  connect("GET / HT");
  connect();
  EXPECT_TRUE(says(connect(get_request("/healthz")).reply(), 200));
  server().stop();
  for (const HttpClient& client : clients) EXPECT_FALSE(client.reply().is_complete());
  EXPECT_TRUE(eventually([] { return threads_named("headroom-http") == 0; }));
}

#if !defined(__SANITIZE_ADDRESS__)  // UBSan, which comes with it, needs descriptors to check a virtual call.
TEST_F(HttpLimits, WithoutDescriptorsItWaitsAndThenAccepts) {
  const auto lines = std::make_shared<Record<std::string>>();
  open_cache({.log_sink = [lines](LogLevel, std::string_view line) { lines->add(std::string(line)); }});
  stop_background_work_of(cache());
  serve();
  const auto complaints = [&] {
    return std::ranges::count(lines->items(), "cannot accept an HTTP client: Too many open files");
  };
  rlimit usual{};
  getrlimit(RLIMIT_NOFILE, &usual);
  const rlimit none{.rlim_cur = 0, .rlim_max = usual.rlim_max};
  const HttpClient client(port(), [&] { setrlimit(RLIMIT_NOFILE, &none); });
  client.send(get_request("/healthz"));
  EXPECT_TRUE(eventually([&] { return complaints() > 0; }));

  const std::clock_t processor_time = std::clock();
  std::this_thread::sleep_for(std::chrono::seconds(2));
  EXPECT_LT(std::clock() - processor_time, CLOCKS_PER_SEC / 10);
  EXPECT_EQ(complaints(), 1);
  setrlimit(RLIMIT_NOFILE, &usual);
  EXPECT_TRUE(says(client.reply(), 200));
}
#endif

}  // namespace
}  // namespace headroom::test
