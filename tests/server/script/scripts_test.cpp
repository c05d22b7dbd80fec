// What a script cannot do. The differential test has what it can.
#include <thread>

#include "tests/server/server_fixture.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;
using testing::HasSubstr;
using testing::StartsWith;

class Scripts : public ServerTest {
 protected:
  static std::string eval(RespClient& client, const std::string& script) { return client.call({"EVAL", script, "0"}); }
};

TEST_F(Scripts, OneIsATransactionAlsoAgainstTheHost) {
  RespClient& client = serve();
  client("MSET from 0 to 0");
  const std::string move =
      "local n = redis.call('get', 'from') redis.call('set', 'from', n - 1) redis.call('incr', 'to')";
  std::array<std::jthread, 3> movers;
  for (std::jthread& mover : movers) {
    mover = std::jthread([&] {
      RespClient own(port());
      for (int i = 0; i < 300; ++i) ASSERT_EQ(eval(own, move), "$-1");
    });
  }
  for (int i = 0; i < 300; ++i) {
    ASSERT_TRUE(succeeds(region().compute("from", [](std::optional<std::string_view> old) {
      return std::optional(std::to_string(std::stoi(std::string(*old)) + 1));
    })));
  }
  movers = {};
  EXPECT_EQ(client("MGET from to"), "*2 $4 -600 $3 900");
}

// Redis changed this after 7.0, so the differential test cannot have it.
TEST_F(Scripts, ANumberBecomesTheShortestTextThatKeepsIt) {
  RespClient& client = serve();
  for (const std::string number : {"0.1", "1700000000.25", "1700000000000", "-7", "1e+300"})
    EXPECT_THAT(eval(client, "return redis.call('echo', " + number + ")"), testing::EndsWith(" " + number));
}

TEST_F(Scripts, ASlowOneGetsPastQuickWritersAndActsOnNoMixOfOldAndNew) {
  RespClient& client = serve({.script_timeout = 10min});
  client("MSET x 0 y 0");
  const std::jthread writer([&](const std::stop_token& stop) {
    RespClient own(port());
    for (int i = 1; !stop.stop_requested(); ++i)
      ASSERT_EQ(own.call({"MSET", "x", std::to_string(i), "y", std::to_string(i)}), "+OK");
  });
  for (int round = 1; round <= 5; ++round) {
    EXPECT_EQ(eval(client,
                   "local x = redis.call('get', 'x') for i = 1, 1e6 do end if x ~= redis.call('get', 'y') then "
                   "string.rep('x', 2^30) end return redis.call('incr', 'rounds')"),
              ":" + std::to_string(round));
  }
}

TEST_F(Scripts, OneHoldsOnlyTheLatestVersionOfAValueThatItEdits) {
  RespClient& client = serve({.max_request_size = 1_MiB});
  EXPECT_EQ(eval(client,
                 "for i = 1, 5000 do redis.call('append', 'a', '0123456789') end redis.call('copy', 'a', 'b') "
                 "for i = 1, 100 do redis.call('setrange', 'a', i, 'x') end "
                 "return {redis.call('dbsize'), redis.call('getrange', 'a', 0, 1), redis.call('getrange', 'b', 0, 1)}"),
            "*3 :2 $2 0x $2 01");
  EXPECT_EQ(client("STRLEN a"), ":50000");
}

TEST_F(Scripts, NoneReachesOutsideOrLeavesAnythingForAnother) {
  RespClient& client = serve();
  for (const std::string name :
       {"io", "os", "debug", "package", "require", "dofile", "loadfile", "load", "print", "newproxy"}) {
    EXPECT_THAT(eval(client, "return " + name), HasSubstr("nonexistent global variable '" + name));
  }
  EXPECT_EQ(eval(client, "return type(string.dump)"), "$3 nil");
  EXPECT_THAT(eval(client, "\033Lua"), HasSubstr("only source text"));
  EXPECT_THAT(eval(client, R"(return select(2, loadstring('\27Lua')))"), HasSubstr("only source text"));
  EXPECT_EQ(eval(client, "rawset(_G, 'left', 1) string.len = nil redis.call = nil return left"), ":1");
  EXPECT_EQ(eval(client, "return {rawget(_G, 'left') or 0, ('ab'):len(), redis.call('ping')}"), "*3 :0 :2 +PONG");
  for (const std::string command : {"'flushall'", "'config', 'get', '*'", "'headroom', 'member'", "'select', 0"}) {
    EXPECT_THAT(eval(client, "return redis.call(" + command + ")"), HasSubstr("not allowed from script"));
  }
}

TEST_F(Scripts, OnePastItsTimeWritesNothingWhateverItCatches) {
  RespClient& client = serve({.script_timeout = 30ms});
  for (const std::string endless :
       {"while true do end", "while true do pcall(function() while true do end end) end",
        "coroutine.wrap(function() while true do end end)()", "xpcall(error, function() while true do end end)",
        "string.find(('a'):rep(3000), ('a*'):rep(30) .. 'b')", "while true do string.rep('', 2^31 - 1) end",
        "local a = ('\\0'):rep(2e6) local b = a .. 'x' while a < b do end",
        "while true do redis.call('get', 'a') end"}) {
    EXPECT_THAT(eval(client, "redis.call('set', 'a', 1) " + endless),
                testing::AnyOf(HasSubstr("past script_timeout"), HasSubstr("values at hand")))
        << endless;
    EXPECT_EQ(region().size(), 0U);
  }
}

TEST_F(Scripts, TakingInManyKeysThatLuaHashesAlikeCountsAsTime) {
  RespClient& client = serve({.script_timeout = 100ms});
  for (std::size_t n = 100'000; n < 200'000; ++n) {
    const std::string digits = std::to_string(n);
    ASSERT_TRUE(succeeds(region().put(std::string(243, 'k') + digits + "k", "")));
  }
  const auto start = std::chrono::steady_clock::now();
  EXPECT_THAT(eval(client, "return #redis.call('keys', '*')"), HasSubstr("past script_timeout"));
  EXPECT_LT(std::chrono::steady_clock::now() - start, 30s);  // Taking in all of them would need minutes.
}

TEST_F(Scripts, OnePastItsMemoryWritesNothing) {
  RespClient& client = serve({.max_request_size = 1_MiB, .script_timeout = 10min});
  for (const std::string greedy : {"pcall(string.rep, 'x', 2^30)", "local s = 'x' while true do s = s .. s end",
                                   "local t = {} for i = 1, 1e9 do t[i] = i end"}) {
    EXPECT_THAT(eval(client, "redis.call('set', 'a', 1) " + greedy), HasSubstr("more than 32 MiB of memory")) << greedy;
  }
  EXPECT_THAT(eval(client, "for i = 1, 1e9 do redis.call('set', i, ('x'):rep(1000)) end"),
              HasSubstr("max_request_size"));
  EXPECT_THAT(eval(client, "redis.call('set', 'a', 1) local s = ('x'):rep(1e6) return {s, s}"),
              HasSubstr("max_request_size"));
  EXPECT_EQ(region().size(), 0U);
  EXPECT_THAT(eval(client, "local function f() return 1 + f() end f()"), HasSubstr("stack overflow"));
  EXPECT_THAT(eval(client, "local t = {} t[1] = t return t"), HasSubstr("-ERR "));
  EXPECT_THAT(eval(client, "return unpack({}, 0, 2^31 - 1)"), StartsWith("-ERR "));
  EXPECT_EQ(eval(client, "return #('x'):rep(4e6)"), ":4000000");
  EXPECT_EQ(eval(client,
                 "local t, s = {}, ('x'):rep(1e6) for i = 1, 22 do t[i] = s .. i end "
                 "for i = 1, 300 do local garbage = s:sub(1, 1e5) .. i end return #t"),
            ":22");
}

TEST_F(Scripts, OthersGoOnDuringALongOneAndCanKillIt) {
  RespClient& client = serve({.threads = 1, .script_timeout = 1h});
  RespClient stuck(port());
  const std::string endless = RespClient::encode({"EVAL", "redis.call('set', 'a', 1) while true do end", "0"});
  stuck.send(endless);
  EXPECT_TRUE(eventually(
      [&] { return eval(client, "return redis.call('exists', 'a')") == ":0" && client("SCRIPT KILL") == "+OK"; }));
  EXPECT_THAT(stuck.reply(), HasSubstr("killed, and wrote nothing"));
  stuck.send(endless);
  client("PING");
  server().stop();
  EXPECT_EQ(region().size(), 0U);
}

TEST_F(Scripts, TheCacheDropsEvaluatedOnesAndKeepsLoadedOnes) {
  RespClient& client = serve({.script_timeout = 10min});
  const auto large = [](int number) {
    return "return " + std::to_string(number) + " --" + std::string(1_MiB - 1_KiB, 'x');
  };
  const std::string sha1 = client.call({"SCRIPT", "LOAD", large(0)}).substr(4);
  for (int i = 1; i < 20; ++i) ASSERT_EQ(eval(client, large(i)), ":" + std::to_string(i));
  EXPECT_LE(info_field(client, "used_memory_scripts"), 16_MiB);
  EXPECT_EQ(client("EVALSHA " + sha1 + " 0"), ":0");
  for (int i = 1; i < 16; ++i) ASSERT_THAT(client.call({"SCRIPT", "LOAD", large(i)}), StartsWith("$40 "));
  EXPECT_THAT(client.call({"SCRIPT", "LOAD", large(16)}), HasSubstr("use SCRIPT FLUSH"));
  EXPECT_THAT(eval(client, std::string(1_MiB + 1, ' ')), HasSubstr("1 MiB"));
}

}  // namespace
}  // namespace headroom::test
