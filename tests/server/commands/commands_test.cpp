// What is Headroom's own: regions as databases, thresholds, refusals, and atomicity beside the host's threads.
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <future>
#include <set>

#include "tests/server/server_fixture.hpp"
#include "tests/support/fakes.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;
using testing::AllOf;
using testing::HasSubstr;
using testing::StartsWith;

using Commands = ServerTest;

TEST_F(Commands, SelectTakesANameOrANumberThatOutlastsOtherRegions) {
  RespClient& client = serve();
  ASSERT_TRUE(succeeds(cache().create_region("second")));
  const Region third = cache().create_region("third").value();
  ASSERT_TRUE(succeeds(third.put("k", "v")));
  ASSERT_TRUE(succeeds(cache().destroy_region("second")));

  EXPECT_EQ(client("SELECT 2"), "+OK");
  EXPECT_EQ(client("GET k"), "$1 v");
  for (const char* missing : {"SELECT 1", "SELECT -1", "SELECT 65538"})
    EXPECT_THAT(client(missing), StartsWith("-ERR DB index is out of range"));
  EXPECT_THAT(client.call({"SELECT", "a\r\n+OK"}), HasSubstr("no region with the name \"a  +OK\""));
  EXPECT_EQ(client("GET k"), "$1 v");
  EXPECT_EQ(client("SELECT first"), "+OK");
  EXPECT_EQ(client("GET k"), "$-1");
  EXPECT_THAT(client("INFO keyspace"), HasSubstr("db2:keys=1,"));
}

TEST_F(Commands, AClientFollowsARegionThatIsMadeAgain) {
  RespClient& client = serve();
  EXPECT_EQ(client("WATCH k"), "+OK");
  ASSERT_TRUE(succeeds(cache().destroy_region("first")));
  EXPECT_THAT(client("GET k"), HasSubstr("no region with the name \"first\""));
  ASSERT_TRUE(succeeds(cache().create_region("first")));
  EXPECT_EQ(client("MULTI"), "+OK");
  EXPECT_EQ(client("EXEC"), "*-1");
  EXPECT_EQ(client("SET k v"), "+OK");
  EXPECT_EQ(value_at(*cache().region("first"), "k"), "v");
}

TEST_F(Commands, ARefusalIsAnOomErrorAndRetuningLiftsIt) {
  RespClient& client =
      serve({}, {.off_heap = true}, {.off_heap_memory_size = 1_MiB, .critical_off_heap_percentage = 50});
  const std::string message = fill(region(), 1000).second.message();
  const std::string value(1000, 'v');
  EXPECT_EQ(client.call({"SET", "new", value}), "-OOM " + message);
  EXPECT_THAT(client.call({"MSET", "new", value, "other", value}), StartsWith("-OOM "));

  for (const std::string& queued : {std::string("MULTI"), "DEL " + key(0), "SET new " + value}) client(queued);
  EXPECT_THAT(client("EXEC"), StartsWith("-OOM "));
  EXPECT_EQ(client("STRLEN " + key(0)), ":1000");
  EXPECT_EQ(client("DEL " + key(0)), ":1");

  EXPECT_EQ(client("CONFIG SET critical-off-heap-percentage 90"), "+OK");
  EXPECT_EQ(client.call({"SET", "new", value}), "+OK");
}

TEST_F(Commands, MaxmemoryIsTheArenaOrTheBudgetInRedissUnits) {
  RespClient& client = serve({}, off_heap_lru, {.off_heap_memory_size = 64_MiB, .off_heap_reservation = 128_MiB});
  ASSERT_TRUE(put_range(region(), 0, 20'000, 1_KiB));
  EXPECT_EQ(client("CONFIG SET maxmemory 8mb"), "+OK");
  EXPECT_EQ(client("CONFIG GET maxmemory"), "*2 $9 maxmemory $7 8388608");
  EXPECT_LT(region().size(), 8'000U);
  EXPECT_EQ(client("CONFIG SET max-memory 32m"), "+OK");
  EXPECT_EQ(client("CONFIG SET maxmemory 100m"), "+OK");
  EXPECT_EQ(resources().max_memory(), 100'000'000U);
}

TEST_F(Commands, ResetstatStartsInfosCountsAgainAndRandomkeyReachesEveryKey) {
  RespClient& client = serve({}, {.buckets = 7});
  client("MSET a 1 b 2 c 3 d 4");
  std::set<std::string> drawn;
  EXPECT_TRUE(eventually([&] { return drawn.insert(client("RANDOMKEY")), drawn.size() == 4; }));
  client("MGET a b x");
  EXPECT_EQ(client("CONFIG RESETSTAT"), "+OK");
  client("GET a");
  EXPECT_EQ(info_field(client, "keyspace_hits"), 1U);
  EXPECT_EQ(info_field(client, "keyspace_misses"), 0U);
  EXPECT_EQ(region().stats().gets, 4U);
}

TEST_F(Commands, ConfigSetAppliesAllOrNothingInAnyOrder) {
  RespClient& client = serve();
  EXPECT_EQ(client("CONFIG SET eviction-heap-percentage 40 critical-heap-percentage 50"), "+OK");
  EXPECT_EQ(client("CONFIG SET eviction-heap-percentage 60.5 critical-heap-percentage 70 log-level debug"), "+OK");
  for (const char* wrong : {"critical-heap-percentage 10", "critical-heap-percentage 101",
                            "critical-heap-percentage nan", "log-level loud", "maxmemory 1"}) {
    EXPECT_THAT(client(std::string("CONFIG SET eviction-process-percentage 33 log-level off ") + wrong),
                StartsWith("-ERR "))
        << wrong;
  }
  EXPECT_EQ(client("CONFIG GET *N-HEAP-* critical-heap-percentage log-level"),
            "*6 $24 eviction-heap-percentage $4 60.5 $24 critical-heap-percentage $2 70 $9 log-level $5 debug");
  EXPECT_EQ(resources().eviction_process_percentage(), 80);
}

TEST_F(Commands, KeysExpireByTheCachesClock) {
  const ManualClock time;
  RespClient& client = serve({}, {.entry_time_to_live = {1h}}, {.clock = time.clock()});
  EXPECT_EQ(client("SET short 1 PX 1500"), "+OK");
  EXPECT_EQ(client("SET long 1"), "+OK");
  time.advance(1499ms);
  EXPECT_EQ(client("INCR short"), ":2");
  EXPECT_EQ(client("PTTL short"), ":1");
  time.advance(1ms);
  EXPECT_EQ(client("MGET short long"), "*2 $-1 $1 1");
  EXPECT_EQ(client("KEYS *"), "*1 $4 long");
  EXPECT_EQ(client("PTTL long"), ":3598500");
}

TEST_F(Commands, AnAlteredTimeToLiveHoldsForLaterWrites) {
  const ManualClock time;
  RespClient& client = serve({}, {}, {.clock = time.clock()});
  EXPECT_EQ(client("SET earlier 1"), "+OK");
  EXPECT_EQ(client("HEADROOM ALTER first entry-time-to-live-expiration 5 entry-time-to-live-expiration-action destroy"),
            "*0");
  EXPECT_EQ(client("SET later 1"), "+OK");
  time.advance(5s);
  EXPECT_EQ(client("MGET earlier later"), "*2 $1 1 $-1");
  EXPECT_TRUE(eventually([&] { return region().size() == 1; }));
}

TEST_F(Commands, AScanMeetsEachLastingKeyOnceWhileTheRegionGrows) {
  RespClient& client = serve();
  ASSERT_TRUE(put_range(region(), 0, 20'000, 10));
  std::multiset<std::string> seen;
  std::size_t steps = 0;
  for (std::string cursor = "0"; steps == 0 || cursor != "0"; ++steps) {
    const std::vector<std::string> words = RespClient::words_of(client("SCAN " + cursor));
    cursor = words.at(2);
    for (std::size_t i = 5; i < words.size(); i += 2) seen.insert(words[i]);
    ASSERT_TRUE(put_range(region(), 20'000 + steps * 1000, 1000, 10));
  }
  EXPECT_GT(steps, 2U);
  for (std::size_t i = 0; i < 20'000; ++i) ASSERT_EQ(seen.count(key(i)), 1U) << key(i);
}

TEST_F(Commands, CountersAndTransactionsAreAtomicBesideTheHost) {
  RespClient& client = serve({.threads = 3});
  ASSERT_EQ(client("MSET from 0 to 0 watched 0"), "+OK");
  constexpr int rounds = 300;
  in_parallel(4, [&](std::size_t thread) {
    RespClient own(port());
    for (int i = 0; i < rounds; ++i) {
      if (thread == 0) {
        ASSERT_TRUE(succeeds(region().compute(
            "count", [](auto old) { return std::to_string(std::stoi(std::string(old.value_or("0"))) + 1); })));
        const auto pair = region().get_all({"from", "to"}).value();
        ASSERT_EQ(std::stoi(std::string(pair[0]->view())), -std::stoi(std::string(pair[1]->view())));
        continue;
      }
      for (const char* command : {"INCR count", "MULTI", "DECR from", "INCR to", "EXEC"}) own(command);
      do {
        own("WATCH watched");
        const int next = std::stoi(RespClient::words_of(own("GET watched")).at(1)) + 1;
        own("MULTI");
        own("SET watched " + std::to_string(next));
      } while (own("EXEC") == "*-1");
    }
  });
  EXPECT_EQ(client("MGET count to watched"), "*3 $4 1200 $3 900 $3 900");
}

TEST_F(Commands, ACounterKeepsALifetimeThatArrivesWhileItIsUpdated) {
  Gate gate;
  const auto load = [&](std::string_view) { return gate.pass(), std::optional<std::string>(); };
  RespClient& client = serve({}, {.source = {.load = load}});
  ASSERT_EQ(client("SET count 1"), "+OK");
  for (const char* command : {"MULTI", "INCR count", "GET slow"}) client(command);
  client.send("EXEC\r\n");
  gate.await_arrival();
  EXPECT_EQ(RespClient(port())("EXPIREAT count 4000000000"), ":1");
  gate.open();
  EXPECT_EQ(client.reply(), "*2 :2 $-1");
  EXPECT_EQ(client("EXPIRETIME count"), ":4000000000");
}

TEST_F(Commands, ATransactionRefusesWhatItCannotUndo) {
  RespClient& client = serve();
  for (const char* command : {"FLUSHDB", "SELECT 0", "DBSIZE", "CONFIG SET log-level off"}) {
    client("MULTI");
    EXPECT_EQ(client("SET a 1"), "+QUEUED");
    EXPECT_THAT(client(command), HasSubstr("cannot be part of a transaction"));
    EXPECT_THAT(client("EXEC"), StartsWith("-EXECABORT"));
  }
  EXPECT_EQ(region().size(), 0U);
}

TEST_F(Commands, ASourceSeesWritesButNotAFlush) {
  FakeDatabase database(Rows{{"row", "41"}, {"other", "x"}});
  RespClient& client =
      serve({}, {.entry_time_to_live = {1h}, .source = database.source(), .initial_load_percentage = 0});
  EXPECT_EQ(client("INCR row"), ":42");
  EXPECT_EQ(client("DEL other nothing"), ":1");
  EXPECT_EQ(client("FLUSHALL"), "+OK");
  EXPECT_EQ(region().size(), 0U);
  EXPECT_EQ(database.rows(), (Rows{{"row", "42"}}));
  database.fail_with(Errc::source_failed);
  EXPECT_THAT(client("GET row"), StartsWith("-ERR "));
  server().stop();
  ASSERT_TRUE(succeeds(cache().destroy_region("first")));
}

TEST_F(Commands, ALoadThatFailsHalfwayThroughACommandFailsItsTransaction) {
  const auto load = [](std::string_view) -> std::optional<std::string> {
    throw std::runtime_error("the source is down");
  };
  RespClient& client = serve({}, {.source = {.load = load}});
  ASSERT_EQ(client("SET a 1"), "+OK");
  for (const char* command : {"MGET a b c", "DEL a b"}) {
    for (const char* queued : {"MULTI", "INCR a", command}) client(queued);
    EXPECT_THAT(client("EXEC"), AllOf(StartsWith("-ERR "), HasSubstr("the source is down")));
    EXPECT_EQ(client("GET a"), "$1 1");
  }
}

TEST_F(Commands, MgetSeesKeysAsTheyWereAtOneMoment) {
  RespClient& client = serve();
  ASSERT_EQ(client("MSET first 0 last 0"), "+OK");
  std::string mget = "MGET first";
  for (std::size_t i = 0; i < 200; ++i) mget += " " + key(i);
  for (int round = 0, count = 0; round < 200; ++round) {
    client.send(RespClient::encode(RespClient::words_of(mget + " last")));
    for (int i = 0; i < 100; ++i, ++count) {
      ASSERT_TRUE(succeeds(region().put_all({{"first", std::to_string(count)}, {"last", std::to_string(count)}})));
    }
    const std::vector<std::string> words = RespClient::words_of(client.reply());
    ASSERT_GE(std::stoi(words.at(2)), std::stoi(words.back()));
  }
}

TEST_F(Commands, ASlowLoadStallsNoOtherClientAndStopWaitsForIt) {
  Gate gate;
  const auto load = [&](std::string_view) { return gate.pass(), std::optional<std::string>("loaded"); };
  RespClient& client = serve({.threads = 1}, {.source = {.load = load}});
  client.send("GET slow\r\n");
  gate.await_arrival();
  RespClient other(port());
  EXPECT_EQ(other("SET a 1"), "+OK");
  std::thread stopping([&] { server().stop(); });
  EXPECT_TRUE(eventually([] { return threads_named("headroom-resp") == 0; }));
  gate.open();
  stopping.join();
  EXPECT_EQ(client.reply(), "$6 loaded");
  EXPECT_EQ(client.reply(), RespClient::closed);
  EXPECT_EQ(other.reply(), RespClient::closed);
  EXPECT_TRUE(eventually([] { return threads_named("headroom-work") == 0; }));
}

TEST_F(Commands, ClientKillClosesTheChosenOnes) {
  RespClient& client = serve({.threads = 2});
  RespClient named(port());
  RespClient listener(port());
  EXPECT_EQ(named("CLIENT SETNAME app"), "+OK");
  listener("SUBSCRIBE __redis__:invalidate");
  EXPECT_THAT(client("CLIENT LIST"), AllOf(HasSubstr("name=app flags=N"), HasSubstr("flags=P")));
  EXPECT_EQ(client("CLIENT KILL TYPE pubsub"), ":1");
  EXPECT_EQ(listener.reply(), RespClient::closed);
  EXPECT_EQ(client("CLIENT KILL ID " + named("CLIENT ID").substr(1)), ":1");
  EXPECT_EQ(named.reply(), RespClient::closed);
}

TEST(Server, OutlivesItsCacheAndAnswersWithErrors) {
  std::optional<Cache> cache = Cache::create().value();
  ASSERT_TRUE(succeeds(cache->create_region("first")));
  const Server server = Server::start(*cache, {.port = 0, .http_port = std::nullopt}).value();
  RespClient client(server.port());
  EXPECT_EQ(client("SET a 1"), "+OK");
  cache.reset();
  EXPECT_EQ(client("GET a"), "-ERR the cache is closed");
  EXPECT_EQ(client("PING"), "+PONG");
}

TEST(Server, RefusesImpossibleOptionsAndNamesThem) {
  Cache cache = Cache::create().value();
  const ReservedPort taken;
  taken.listen_in_silence();
  const auto start = [&](ServerOptions options) {
    options.port = taken.value();
    options.http_port = std::nullopt;
    return Server::start(cache, options);
  };
  EXPECT_TRUE(fails(start({}), Errc::system_error, "port " + taken.number()));
  EXPECT_TRUE(fails(start({.bind_address = "0.0.0.0"}), Errc::invalid_argument, "set a password"));
  EXPECT_TRUE(fails(start({.bind_address = "::"}), Errc::invalid_argument, "set a password"));
  EXPECT_TRUE(fails(start({.bind_address = "some where"}), Errc::invalid_argument, "bind_address"));
  EXPECT_TRUE(fails(start({.threads = 257}), Errc::invalid_argument, "threads"));
  EXPECT_TRUE(fails(start({.busy_poll = 2ms}), Errc::invalid_argument, "busy_poll"));
  EXPECT_TRUE(fails(start({.max_connections = 0}), Errc::invalid_argument, "max_connections"));
  EXPECT_TRUE(fails(start({.max_request_size = 1}), Errc::invalid_argument, "max_request_size"));
  EXPECT_TRUE(fails(start({.client_timeout = 0ms}), Errc::invalid_argument, "client_timeout"));
  cache.close();
  EXPECT_TRUE(fails(start({}), Errc::closed));
}

TEST(ForkedServer, AChildThatStillHasItsSocketsDoesNotKeepItsPortsTaken) {
  Cache cache = Cache::create().value();
  const ReservedPort resp;
  const ReservedPort http;
  const ServerOptions options{.port = resp.value(), .http_port = http.value()};
  Server server = Server::start(cache, options).value();
  const pid_t child = fork();
  if (child == 0) {
    alarm(60);
    pause();
  }
  server.stop();
  EXPECT_TRUE(succeeds(Server::start(cache, options)));
  kill(child, SIGKILL);
  waitpid(child, nullptr, 0);
}

}  // namespace
}  // namespace headroom::test
