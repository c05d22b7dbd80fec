#include <thread>

#include "tests/server/http/fixture.hpp"

namespace headroom::test {
namespace {

class RealPrometheus : public HttpTest {
 protected:
  void SetUp() override {
    serve({.name = hostile_name, .password = "secret"});
    ASSERT_TRUE(put_range(cache().create_region(hostile_name, off_heap_lru).value(), 0, 42, 100));
  }

  TemporaryDirectory directory;
};

TEST_F(RealPrometheus, PromtoolAcceptsTheText) {
  const HttpReply reply = get("/metrics", "Authorization: Bearer secret\r\n");
  ASSERT_TRUE(says(reply, 200));
  directory.write("/metrics", reply.body);
  const auto [status, output] = output_of("'" HEADROOM_PROMTOOL "' check metrics <'" + directory.path() + "/metrics'");
  EXPECT_EQ(status, 0) << output;
}

TEST_F(RealPrometheus, ItScrapesWithThePasswordAndAnswersAQuery) {
  const auto job = [&](const std::string& name, const std::string& credentials) {
    return "- {job_name: " + name + ", " + credentials +
           ", static_configs: [{targets: ['127.0.0.1:" + std::to_string(port()) + "']}]}\n";
  };
  directory.write("/prometheus.yml", "global: {scrape_interval: 500ms}\nscrape_configs:\n" +
                                         job("bearer", "authorization: {credentials: secret}") +
                                         job("basic", "basic_auth: {username: any, password: secret}") +
                                         job("wrong", "authorization: {credentials: guess}"));
  const ReservedPort web;
  const ChildProcess prometheus(
      HEADROOM_PROMETHEUS,
      {"prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data",
       "--web.listen-address=127.0.0.1:" + web.number(), "--scrape.discovery-reload-interval=100ms"},
      directory.path());
  prometheus.await_port(web.value());

  const auto comes_to = [&](const std::string& metric, const std::string& job_name, const std::string& value,
                            const std::string& test = "") {
    const std::string query =
        "GET /api/v1/query?query=" + metric + "%7Bjob=%22" + job_name + "%22%7D" + test + " HTTP/1.0\r\n\r\n";
    HttpReply reply;
    eventually([&] {
      std::this_thread::sleep_for(std::chrono::milliseconds(20));
      reply = http_exchange(web.value(), query);
      return reply.body.find(",\"" + value + "\"]") != std::string::npos;
    });
    EXPECT_THAT(reply.body, testing::HasSubstr(",\"" + value + "\"]")) << metric << " of " << job_name;
    return reply.body;
  };
  EXPECT_THAT(comes_to("headroom_region_entries", "bearer", "42"), testing::HasSubstr(R"(\\\n\t\u0000é日本😀")"));
  comes_to("headroom_server_client_memory_max_bytes", "basic", "16777216");
  comes_to("up", "wrong", "0");
  comes_to("headroom_server_http_wrong_passwords_total", "basic", "1", "%3Ebool%200");
}

}  // namespace
}  // namespace headroom::test
