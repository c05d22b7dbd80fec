// Clients that are wrong, slow or greedy.
#include <mutex>
#include <thread>

#include <deque>

#include "server/src/net/session.hpp"
#include "tests/server/server_fixture.hpp"
#include "tests/support/fakes.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;
using testing::HasSubstr;
using testing::StartsWith;

using Limits = ServerTest;

std::string repeated(const std::string& text, std::size_t times) {
  std::string all;
  for (std::size_t i = 0; i < times; ++i) all += text;
  return all;
}

TEST_F(Limits, AMalformedRequestGetsItsReasonAndEndsTheConnection) {
  serve({.max_request_size = 1_MiB});
  const std::map<std::string, std::string> cases{
      {"*1\r\n*1\r\n$4\r\nPING\r\n", "flat array"},
      {"*-1\r\n", "invalid multibulk length"},
      {"*99999999999999999999\r\n", "invalid multibulk length"},
      {"*65538\r\n", "too many arguments"},
      {"*1\r\n$-1\r\n", "invalid bulk length"},
      {"*1\r\n$2\r\nPING\r\n", "longer than it says"},
      {RespClient::encode({"SET", "k", std::string(8_MiB, 'x')}), "max_request_size"},
      {std::string(70'000, 'x'), "too big inline request"}};
  for (const auto& [request, reason] : cases) {
    RespClient client(port());
    EXPECT_TRUE(client.send("PING\r\n" + request + "SET k v\r\n"));
    EXPECT_EQ(client.reply(), "+PONG");
    EXPECT_THAT(client.reply(), HasSubstr(reason));
    EXPECT_EQ(client.reply(), RespClient::closed);
  }
  EXPECT_EQ(region().size(), 0U);
}

TEST_F(Limits, AnHttpRequestRunsNothing) {
  serve();
  for (const char* start :
       {"POST / HTTP/1.1", "GET /k HTTP/1.0", "SET /k HTTP/1.1", "PRI * HTTP/2.0", "Host: localhost"}) {
    RespClient client(port());
    client.send(std::string(start) + "\r\nContent-Length: 9\r\n\r\nSET k v\r\n");
    EXPECT_THAT(client.reply(), HasSubstr("not HTTP"));
    EXPECT_EQ(client.reply(), RespClient::closed);
  }
  EXPECT_EQ(region().stats().puts + region().stats().gets, 0U);
}

TEST_F(Limits, ARequestMayComeAByteAtATimeAndItsSenderMayStopSending) {
  RespClient& client = serve();
  for (const char byte : RespClient::encode({"SET", "k", "a\r\nb"}) + "GET k\r\n") client.send({&byte, 1});
  client.end_input();
  EXPECT_EQ(client.reply(), "+OK");
  EXPECT_EQ(client.reply(), "$4 a\r\nb");
  EXPECT_EQ(client.reply(), RespClient::closed);
}

TEST_F(Limits, APasswordGuardsEveryCommand) {
  RespClient& client = serve({.password = "secret"});
  for (const char* command : {"GET k", "PING", "INFO", "MULTI", "HEADROOM regions", "HELLO 3"})
    EXPECT_THAT(client(command), StartsWith("-NOAUTH"));
  for (const char* wrong :
       {"AUTH secre", "AUTH secretsecret", "AUTH Secret", "AUTH other secret", "HELLO 3 AUTH default x"}) {
    EXPECT_THAT(client(wrong), StartsWith("-WRONGPASS"));
  }
  EXPECT_THAT(client.call({"AUTH", ""}), StartsWith("-WRONGPASS"));
  EXPECT_EQ(client("AUTH secret"), "+OK");
  EXPECT_EQ(client("GET k"), "$-1");
  EXPECT_EQ(client("RESET"), "+RESET");
  EXPECT_THAT(client("GET k"), StartsWith("-NOAUTH"));
  EXPECT_THAT(client("HELLO 3 AUTH default secret"), StartsWith("%7"));
  EXPECT_EQ(client("GET k"), "_");
  EXPECT_THAT(RespClient(port()).call({"AUTH", std::string(9000, 'x')}), HasSubstr("before AUTH"));
}

TEST_F(Limits, AClientThatGivesNoPasswordIsClosed) {
  EXPECT_EQ(serve({.password = "secret", .client_timeout = 20ms}).reply(), RespClient::closed);
}

TEST_F(Limits, ConnectionsPastTheLimitAreToldSo) {
  RespClient& client = serve({.max_connections = 2});
  std::optional<RespClient> second(port());
  EXPECT_EQ((*second)("PING"), "+PONG");
  EXPECT_EQ(RespClient(port()).reply(), "-ERR max number of clients reached");
  second.reset();
  EXPECT_TRUE(eventually([&] { return info_field(client, "connected_clients") == 1; }));
  EXPECT_EQ(RespClient(port())("PING"), "+PONG");
}

TEST_F(Limits, ARefusedReplyOrTransactionChangesNothing) {
  RespClient& client = serve({.max_request_size = 1_MiB});
  const std::string large = bytes(1, 600_KiB);
  EXPECT_EQ(client.call({"SET", "large", large}), "+OK");
  EXPECT_THAT(client("MGET large large"), HasSubstr("max_request_size"));
  EXPECT_THAT(client.call({"APPEND", "large", large}), HasSubstr("max_request_size"));

  for (const char* command : {"MULTI", "GET large", "GETDEL large"}) client(command);
  EXPECT_THAT(client("EXEC"), StartsWith("-ERR the reply is larger"));
  for (const char* command : {"MULTI", "APPEND large x", "COPY large other"}) client(command);
  EXPECT_THAT(client("EXEC"), StartsWith("-ERR the values at hand are larger"));
  client("MULTI");
  EXPECT_EQ(client.call({"SET", "a", large}), "+QUEUED");
  EXPECT_THAT(client.call({"SET", "b", large}), HasSubstr("max_request_size"));
  EXPECT_THAT(client("EXEC"), StartsWith("-EXECABORT"));
  EXPECT_THAT(client.call({"SET", std::string(65'536, 'k'), "v"}), StartsWith("-ERR "));
  EXPECT_EQ(client("KEYS *"), "*1 $5 large");
  EXPECT_TRUE(value_at(region(), "large") == large);
}

TEST_F(Limits, ALongPipelineMayBeSentBeforeAnyReplyIsRead) {
  RespClient& client = serve();
  const std::string value(4000, 'v');
  ASSERT_TRUE(client.send(repeated(RespClient::encode({"SET", "k", value, "GET"}), 6000)));
  EXPECT_EQ(client.reply(), "$-1");
  for (int i = 1; i < 6000; ++i) ASSERT_TRUE(client.reply() == "$4000 " + value);
  EXPECT_TRUE(eventually([&] { return info_field(client, "client_memory_used") == 0; }));
}

TEST_F(Limits, LargeRequestsTakeTurnsAtTheSharedMemoryAndNoneIsRefused) {
  RespClient& client = serve({.threads = 2, .client_memory = 256_KiB, .client_timeout = 1h});
  std::atomic<std::size_t> finished = 0;
  std::size_t most = 0;
  in_parallel(9, [&](std::size_t thread) {
    while (thread == 0 && finished != 8) most = std::max(most, info_field(client, "client_memory_used"));
    if (thread == 0) return;
    RespClient own(port());
    const std::string value(thread * 100_KiB, static_cast<char>('a' + thread));
    for (std::size_t i = 0; i < 10; ++i) {
      EXPECT_EQ(own.call({"SET", key(thread), value}), "+OK");
      EXPECT_TRUE(own.call({"GETSET", key(thread), value}).ends_with(value));
    }
    ++finished;
  });
  EXPECT_LE(most, 256_KiB + 2 * 810_KiB);
}

TEST_F(Limits, ClientsThatNeverReadHoldNoMoreThanTheLimits) {
  RespClient& client = serve({.max_request_size = 2_MiB, .client_memory = 1_MiB, .client_timeout = 1h});
  ASSERT_TRUE(succeeds(region().put("large", std::string(100_KiB, 'x'))));
  std::deque<RespClient> greedy;
  for (int i = 0; i < 8; ++i) greedy.emplace_back(port()).send(repeated("GET large\r\n", 1000));
  EXPECT_TRUE(eventually([&] { return info_field(client, "client_memory_used") > 1_MiB; }));
  for (int i = 0; i < 100; ++i) ASSERT_LE(info_field(client, "client_memory_used"), 1_MiB + 2_MiB * 9 / 8 + 2_KiB);
  greedy.clear();
  EXPECT_TRUE(client("GET large").starts_with("$102400 "));
  EXPECT_TRUE(eventually([&] { return info_field(client, "client_memory_used") == 0; }));
}

// A worker has the greedy one throughout, so nothing but the wait of the other can time it out.
TEST_F(Limits, ABusyClientMayNotKeepOthersWaitingForMemory) {
  Gate gate;
  const auto load = [&](std::string_view) { return gate.pass(), std::optional<std::string>(); };
  RespClient& greedy = serve({.client_memory = 0, .client_timeout = 1s}, {.source = {.load = load}});
  greedy.send(RespClient::encode({"WATCH", std::string(30'000, 'k')}));
  gate.await_arrival();
  RespClient waiting(port());
  waiting.send(RespClient::encode({"SET", "k", std::string(20'000, 'v')}));
  RespClient onlooker(port());
  EXPECT_TRUE(eventually([&] { return info_field(onlooker, "timed_out_connections") == 1; }));
  gate.open();
  EXPECT_EQ(greedy.reply(), RespClient::closed);
  EXPECT_EQ(waiting.reply(), "+OK");
}

TEST_F(Limits, MgetStopsLoadingAtTheLimit) {
  const auto load = [](std::string_view) { return std::optional(std::string(300_KiB, 'v')); };
  RespClient& client = serve({.max_request_size = 1_MiB}, {.source = {.load = load}});
  EXPECT_THAT(client("MGET a b c d e f g h"), HasSubstr("max_request_size"));
  EXPECT_EQ(region().stats().loads, 4U);
}

TEST_F(Limits, AClientWithoutThePasswordGetsNoSharedMemory) {
  detail::Member member(open(), {.password = "secret"});
  detail::Shared shared(member);
  detail::Session session(shared, {"a stranger"}, [] {});
  ASSERT_EQ(session.run(detail::Lane::clients), detail::Pause::for_input);
  session.add_input(repeated("x\n", 5000).copy(session.input_room().data(), session.input_room().size()));
  EXPECT_EQ(session.run(detail::Lane::clients), detail::Pause::for_room);
  EXPECT_EQ(member.client_memory.used(), 0U);
}

TEST_F(Limits, AClientThatStallsWithSharedMemoryIsClosedAndAnIdleOneIsNot) {
  RespClient& client = serve({.client_timeout = 20ms});
  RespClient stalled(port());
  stalled.send("*2\r\n$4\r\nECHO\r\n$1000000\r\nonly the start");
  EXPECT_EQ(stalled.reply(), RespClient::closed);
  EXPECT_EQ(info_field(client, "timed_out_connections"), 1U);
  EXPECT_EQ(info_field(client, "client_memory_used"), 0U);
}

TEST_F(Limits, AnIdleClientKeepsItsWatchesAndItsTransaction) {
  RespClient& client = serve({.client_timeout = 20ms});
  // Each request fits in the client's own buffer, so only what stays behind is in shared memory.
  for (std::size_t i = 0; i < 1000; ++i) ASSERT_EQ(client("WATCH " + key(i)), "+OK");
  client("MULTI");
  for (std::size_t i = 0; i < 1000; ++i) ASSERT_EQ(client("SET " + key(i) + " 1"), "+QUEUED");
  for (int round = 0; round < 3; ++round) {
    RespClient stalled(port());  // Its end shows that the timeout has passed.
    stalled.send("*2\r\n$4\r\nECHO\r\n$1000000\r\n");
    EXPECT_EQ(stalled.reply(), RespClient::closed);
  }
  EXPECT_THAT(client("EXEC"), testing::StartsWith("*1000 +OK"));
}

TEST_F(Limits, AHundredThousandKeysGoInOneCommandOrOneTransactionWhileOneKeepsChanging) {
  constexpr std::size_t count = 100'000;
  RespClient& client = serve({.client_timeout = 10min});
  std::vector<std::string> command{"DEL"};
  std::string transaction = "MULTI\r\n";
  for (std::size_t i = 0; i < count; ++i) transaction += "DEL " + command.emplace_back(key(i)) + "\r\n";
  const std::jthread writer([&](const std::stop_token& stop) {
    for (std::size_t i = 0; !stop.stop_requested(); ++i) {
      EXPECT_TRUE(succeeds(region().put(key(7), std::to_string(i))));
      std::this_thread::sleep_for(200us);
    }
  });
  ASSERT_TRUE(put_range(region(), 0, count, 10));
  EXPECT_EQ(client.call(command), ":100000");
  EXPECT_LE(region().size(), 1U);

  ASSERT_TRUE(put_range(region(), 0, count, 10));
  client.send(transaction + "EXEC\r\n");
  EXPECT_EQ(client.reply(), "+OK");
  for (std::size_t i = 0; i < count; ++i) ASSERT_EQ(client.reply(), "+QUEUED");
  EXPECT_THAT(client.reply(), testing::StartsWith("*100000 :1 :1"));
  EXPECT_LE(region().size(), 1U);
}

TEST_F(Limits, EachClientThatIsClosedIsLoggedWithTheCause) {
  const auto log = std::make_shared<std::pair<std::mutex, std::string>>();
  const auto sink = [log](LogLevel, std::string_view line) {
    const std::lock_guard lock(log->first);
    log->second.append(line).append("\n");
  };
  const auto is_logged = [&](const std::string& cause) {
    return eventually([&] {
      const std::lock_guard lock(log->first);
      return testing::Value(log->second, testing::ContainsRegex("closing the client at 127.0.0.1[:0-9]*: " + cause));
    });
  };
  RespClient& client = serve({.max_connections = 4, .client_timeout = 20ms}, {}, {.log_sink = sink});
  RespClient victim(port());
  client("CLIENT KILL ID " + victim("CLIENT ID").substr(1));
  EXPECT_TRUE(is_logged("CLIENT KILL from 127.0.0.1"));
  for (const auto& [request, cause] : {std::pair{"*1\r\n$x\r\n", "invalid bulk length"},
                                       {"\x16\x03\x01", "the client speaks TLS"},
                                       {"*1\r\n$1000000\r\n", "client_timeout: it stalled"}}) {
    ASSERT_TRUE(eventually([&] { return info_field(client, "connected_clients") == 1; }));
    const RespClient other(port());
    other.send(request);
    EXPECT_TRUE(is_logged(cause));
  }
  const std::array<RespClient, 4> crowd{RespClient(port()), RespClient(port()), RespClient(port()), RespClient(port())};
  EXPECT_TRUE(is_logged("there are max_connections already"));
}

}  // namespace
}  // namespace headroom::test
