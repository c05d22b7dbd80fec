// CLIENT TRACKING. A client hears of a change before the reply to any later command, so PING shows that none came.
#include "server/src/client/tracking.hpp"
#include "tests/server/server_fixture.hpp"
#include "tests/support/fakes.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

class Tracking : public ServerTest {
 protected:
  static RespClient& track(RespClient& client, const std::string& options = "") {
    client("HELLO 3");
    EXPECT_EQ(client("CLIENT TRACKING ON " + options), "+OK");
    return client;
  }
  void write(std::string_view key) { ASSERT_TRUE(succeeds(region().put(key, "1"))); }
  static std::string invalidation(const std::string& key) {
    return ">2 $10 invalidate *1 $" + std::to_string(key.size()) + " " + key;
  }
};

TEST_F(Tracking, EachReadEarnsOneInvalidationFromAnyWriter) {
  RespClient& client = track(serve());
  client("MGET a b");
  write("unread");
  write("a");
  EXPECT_EQ(client.reply(), invalidation("a"));
  write("a");
  EXPECT_EQ(client("PING"), "+PONG");
  EXPECT_EQ(RespClient(port())("INCR b"), ":1");
  EXPECT_EQ(client.reply(), invalidation("b"));
  EXPECT_EQ(client("FLUSHDB"), "+OK");
  EXPECT_EQ(client.reply(), ">2 $10 invalidate _");
}

TEST_F(Tracking, Resp2HearsOnTheChannelOfAnotherConnection) {
  RespClient& client = serve({.threads = 2});
  std::optional<RespClient> listener(port());
  const std::string id = (*listener)("CLIENT ID").substr(1);
  (*listener)("SUBSCRIBE __redis__:invalidate");
  EXPECT_EQ(client("CLIENT TRACKING ON REDIRECT " + id), "+OK");
  client("GET k");
  write("k");
  EXPECT_EQ(listener->reply(), "*3 $7 message $20 __redis__:invalidate *1 $1 k");
  ASSERT_TRUE(succeeds(region().clear()));
  EXPECT_EQ(listener->reply(), "*3 $7 message $20 __redis__:invalidate $-1");

  listener.reset();
  EXPECT_TRUE(eventually([&] { return client("CLIENT LIST ID " + id) == "$0 "; }));
  client("HELLO 3");
  client("GET k");
  write("k");
  EXPECT_EQ(client.reply(), ">2 $21 tracking-redir-broken :" + id);
  EXPECT_THAT(client("CLIENT TRACKINGINFO"), testing::HasSubstr("broken_redirect"));
}

TEST_F(Tracking, ATargetThatHasQuitIsGoneThoughItsConnectionLingers) {
  RespClient& target = serve();
  const std::string id = target("CLIENT ID").substr(1);
  RespClient client(port());
  track(client, "REDIRECT " + id)("GET k");
  EXPECT_EQ(target("QUIT"), "+OK");
  write("k");
  EXPECT_EQ(client.reply(), ">2 $21 tracking-redir-broken :" + id);
}

TEST_F(Tracking, AScriptsReadsAreTrackedAndItsWritesInvalidate) {
  RespClient& client = track(serve());
  client.call({"EVAL", "return redis.call('get', 'a')", "0"});
  RespClient(port()).call({"EVAL", "redis.call('set', 'a', 1)", "0"});
  EXPECT_EQ(client.reply(), invalidation("a"));
}

TEST_F(Tracking, ABroadcastCoversItsPrefixesInLaterRegionsToo) {
  RespClient& client = track(serve(), "BCAST PREFIX user: PREFIX x");
  write("other");
  write("user:1");
  EXPECT_EQ(client.reply(), invalidation("user:1"));
  ASSERT_TRUE(succeeds(cache().create_region("later")));
  RespClient writer(port());
  writer("SELECT later");
  writer("SET xy 1");
  EXPECT_EQ(client.reply(), invalidation("xy"));
  ASSERT_TRUE(succeeds(cache().create_region("copied")));
  writer("COPY xy xz DB copied");
  EXPECT_EQ(client.reply(), invalidation("xz"));
  ASSERT_TRUE(succeeds(cache().destroy_region("later")));
  EXPECT_EQ(client.reply(), ">2 $10 invalidate _");
}

TEST_F(Tracking, EvictionAndExpiryInvalidate) {
  const ManualClock time;
  RespClient& client = track(serve({}, {.eviction = Eviction::entry_count(1)}, {.clock = time.clock()}));
  write("a");
  client("GET a");
  ASSERT_TRUE(succeeds(region().put("b", "1", {.lifetime = 1s})));
  EXPECT_EQ(client.reply(), invalidation("a"));
  client("GET b");
  time.advance(1s);
  EXPECT_EQ(client.reply(), invalidation("b"));
}

TEST_F(Tracking, WhereAValueCanBeLoadedAgainOnlyAFlushInvalidatesIt) {
  const auto load = [](std::string_view key) { return std::optional<std::string>(key); };
  RespClient& client = track(serve({}, {.eviction = Eviction::entry_count(1), .source = {.load = load}}));
  EXPECT_EQ(client("GET a"), "$1 a");
  EXPECT_EQ(client("GET b"), "$1 b");
  EXPECT_EQ(client("FLUSHDB"), "+OK");
  EXPECT_EQ(client.reply(), ">2 $10 invalidate _");
}

TEST_F(Tracking, NoLoopHidesOwnWritesAndGoesOnTracking) {
  RespClient& client = track(serve(), "NOLOOP");
  for (const char* command : {"GET a", "SET a 1", "MULTI", "INCR a", "EXEC"}) client(command);
  EXPECT_EQ(client("PING"), "+PONG");
  write("a");
  EXPECT_EQ(client.reply(), invalidation("a"));
}

TEST_F(Tracking, OptInAndOptOutConcernTheNextCommand) {
  RespClient& in = track(serve(), "OPTIN");
  RespClient out(port());
  track(out, "OPTOUT");
  for (const char* command : {"CLIENT CACHING YES", "GET a", "GET b"}) in(command);
  for (const char* command : {"CLIENT CACHING NO", "GET a", "GET b"}) out(command);
  write("a");
  write("b");
  EXPECT_EQ(in.reply(), invalidation("a"));
  EXPECT_EQ(out.reply(), invalidation("b"));
  EXPECT_EQ(in("PING") + out("PING"), "+PONG+PONG");
}

TEST_F(Tracking, AFullTableInvalidatesWhatItForgets) {
  RespClient& client = track(serve());
  const std::size_t keys = detail::Tracking::max_table_bytes / 60'000 + 20;
  std::size_t invalidated = 0;
  for (std::size_t i = 0; i <= keys; ++i) {
    std::string reply = i < keys ? client("GET " + std::string(60'000, 'k') + key(i)) : client("PING");
    for (; reply.starts_with(">2"); reply = client.reply()) invalidated += reply.size() / 60'000;
  }
  EXPECT_GT(invalidated, 0U);
  EXPECT_EQ(info_field(client, "tracking_total_keys") + invalidated, keys);
}

TEST_F(Tracking, AListenerThatFallsBehindIsToldToDropEverything) {
  RespClient& client = track(serve(), "BCAST");
  for (int i = 0; i < 1000; ++i) write(std::string(60'000, 'k'));
  std::size_t messages = 1;
  while (client.reply() != ">2 $10 invalidate _") ASSERT_LT(++messages, 1000U);
}

}  // namespace
}  // namespace headroom::test
