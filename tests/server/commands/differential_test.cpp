// Sends the same commands to Headroom and to a real redis-server, and compares the replies byte for byte.
#include <random>

#include "tests/server/server_fixture.hpp"

namespace headroom::test {
namespace {

class Differential : public ServerTest, public testing::WithParamInterface<int> {
 protected:
  void SetUp() override {
    ours_ = &serve();
    const std::string hello = "HELLO " + std::to_string(GetParam());
    ASSERT_EQ((*ours_)(hello).substr(0, 24), theirs_(hello).substr(0, 24));
  }

  testing::AssertionResult agree(const std::string& request) {
    ours_->send(request);
    theirs_.send(request);
    const std::string ours = ours_->reply();
    const std::string theirs = theirs_.reply();
    if (ours == theirs) return testing::AssertionSuccess();
    return testing::AssertionFailure() << request << "\nHeadroom: " << ours << "\nRedis:    " << theirs;
  }
  void run(std::string_view script) {
    std::istringstream lines{std::string(script)};
    for (std::string line; std::getline(lines, line, ';');)
      EXPECT_TRUE(agree(RespClient::encode(RespClient::words_of(line))));
  }

  RedisServer redis_;
  RespClient theirs_{redis_.port()};
  RespClient* ours_ = nullptr;
};

INSTANTIATE_TEST_SUITE_P(Resp, Differential, testing::Values(2, 3));

/// Fills the placeholders of a command's form. Times are far ahead and absolute, so that replies do not depend on when.
std::vector<std::string> random_command(std::mt19937& random) {
  static const std::vector<std::string> forms{"GET K",
                                              "get K",
                                              "MGET K K K",
                                              "STRLEN K",
                                              "SET K V",
                                              "SET K V",
                                              "SET K V O",
                                              "SET K V O O",
                                              "SET K V O EXAT S",
                                              "SET K V PXAT M O",
                                              "SET K V EXAT S PXAT M",
                                              "SET K V EX B",
                                              "SETNX K V",
                                              "GETSET K V",
                                              "GETDEL K",
                                              "GETEX K",
                                              "GETEX K O",
                                              "GETEX K EXAT S",
                                              "GETEX K PXAT M",
                                              "GETEX K PX B",
                                              "MSET K V K V",
                                              "MSETNX K V K V",
                                              "MSET K V K",
                                              "APPEND K V",
                                              "INCR K",
                                              "DECR K",
                                              "INCRBY K V",
                                              "DECRBY K V",
                                              "INCRBYFLOAT K F",
                                              "DEL K",
                                              "DEL K K",
                                              "UNLINK K",
                                              "EXISTS K K",
                                              "TOUCH K",
                                              "TYPE K",
                                              "EXPIREAT K S",
                                              "EXPIREAT K S C",
                                              "PEXPIREAT K M C C",
                                              "EXPIRE K B",
                                              "PEXPIRE K B C",
                                              "EXPIREAT K 1",
                                              "SETEX K B V",
                                              "PSETEX K B V",
                                              "PERSIST K",
                                              "EXPIRETIME K",
                                              "PEXPIRETIME K",
                                              "PING",
                                              "ECHO V",
                                              "MULTI",
                                              "MULTI",
                                              "EXEC",
                                              "EXEC",
                                              "EXEC",
                                              "EXEC",
                                              "DISCARD",
                                              "GET",
                                              "NOSUCH K V"};
  static const std::map<std::string, std::vector<std::string>> choices{
      {"K", {"a", "b", "c", "", std::string("k\0\r\n", 4)}},
      {"V",
       {"", "0", "1", "-7", "42", "01", "+1", "-0", " 1", "1.5", "9223372036854775807", "-9223372036854775808",
        "9223372036854775808", "text that is long enough for the arena", std::string("\r\n\0\xff", 4)}},
      {"F", {"0.5", "-1.25", "3", "1e2", "+2", "inf", "nan", "x", ""}},
      {"O", {"NX", "xx", "GET", "KEEPTTL", "PERSIST", "EX", "what"}},
      {"C", {"NX", "XX", "gt", "LT", "what"}},
      {"S", {"4000000000", "4000000001", "4100000000"}},
      {"M", {"4000000000000", "4000000000001", "4000000000700"}},
      {"B", {"0", "-1", "x", "1.5", "9223372036854775807", "-9223372036854775808"}}};
  std::vector<std::string> words = RespClient::words_of(forms[random() % forms.size()]);
  for (std::string& word : words) {
    if (const auto found = choices.find(word); found != choices.end())
      word = found->second[random() % found->second.size()];
  }
  return words;
}

TEST_P(Differential, RandomCommandsGetTheSameReplies) {
  std::mt19937 random(static_cast<unsigned>(GetParam()));
  for (int i = 0; i < 10'000; ++i) {
    const std::vector<std::string> command = random_command(random);
    // Redis repeats a key in its error only up to a zero byte.
    if (command[0] == "NOSUCH" && (command[1] + command[2]).find('\0') != std::string::npos) continue;
    ASSERT_TRUE(agree(RespClient::encode(command))) << "at step " << i;
  }
}

TEST_P(Differential, LifetimesFromNow) {
  // Inside a transaction no time passes, to the second.
  run("TTL a; PTTL a; SET a 1; TTL a; PTTL a; MULTI; SET a 1 EX 100; TTL a; INCR a; APPEND a 0; TTL a; SET a 2 KEEPTTL;"
      "TTL a; EXPIRE a 50 GT; EXPIRE a 500 GT; TTL a; PEXPIRE a 70000 LT; TTL a; GETEX a EX 9; TTL a; GETEX a PERSIST;"
      "TTL a; SETEX a 30 x; TTL a; PSETEX a 40000 x; TTL a; GETSET a y; TTL a; EXPIRE a 0; EXISTS a; EXEC");
}

TEST_P(Differential, KeysAsAWhole) {
  run("DBSIZE; KEYS *; SCAN 0; MSET hello 1 h*llo 2 [x 3 a-c 4; DBSIZE; KEYS he*; KEYS h[a-f]llo; KEYS h[^e]llo;"
      "KEYS h\\*llo; KEYS ?x; KEYS *-*c; KEYS h[f-a]l*o; KEYS [[]x; KEYS a[; KEYS hell; KEYS hello?; KEYS **e**o**;"
      "SCAN 0 MATCH he* COUNT 100; SCAN 0 COUNT 100 TYPE list; SCAN x; SCAN 0 COUNT 0; SCAN 0 COUNT x; SCAN 0 MATCH;"
      "SCAN 0 WHAT 1; FLUSHDB NOW; FLUSHDB ASYNC; DBSIZE; SET a 1; FLUSHALL; GET a");
}

TEST_P(Differential, Watches) {
  run("WATCH a; MULTI; SET a 1; EXEC; WATCH a b; SET b 1; MULTI; INCR a; EXEC; GET a; WATCH a; SET a 1; MULTI; EXEC;"
      "WATCH a; EXPIRE a 100; MULTI; PING; EXEC; WATCH a; DEL a; UNWATCH; MULTI; UNWATCH; EXEC; WATCH b; FLUSHDB;"
      "MULTI; EXEC; MULTI; WATCH a; EXEC; WATCH a; SET a 1; MULTI; DISCARD; MULTI; EXEC; WATCH a; GET a; MULTI; GET a; "
      "EXEC");
}

TEST_P(Differential, TheConnection) {
  run("PING a; PING a b; AUTH x; AUTH default x; AUTH other x; HELLO 4; HELLO x; HELLO 2 WHAT; SELECT 0; CLIENT "
      "GETNAME;"
      "CLIENT SETNAME app; CLIENT GETNAME; CLIENT GETREDIR; CLIENT TRACKINGINFO; CLIENT TRACKING ON PREFIX a;"
      "CLIENT TRACKING ON REDIRECT 999; CLIENT TRACKING ON BCAST OPTIN; CLIENT TRACKING MAYBE; CLIENT KILL ID 999;"
      "CLIENT TRACKING ON BCAST PREFIX a NOLOOP; CLIENT TRACKINGINFO; CLIENT GETREDIR; CLIENT TRACKING OFF;"
      "CONFIG GET appendonly; CONFIG GET nothing; UNSUBSCRIBE; SUBSCRIBE __redis__:invalidate; PING; PING x; GET a;"
      "UNSUBSCRIBE other; UNSUBSCRIBE; MULTI; RESET; GET a; CLIENT GETNAME; QUIT; PING");
}

TEST_P(Differential, InlineCommands) {
  for (const char* request :
       {"PING\r\n", "\r\n*0\r\n  ECHO \t a \n", "ECHO \"a b\\x41\\n\\\"\\q\"\r\n", "ECHO 'a\\'b\\n'\r\n",
        "ECHO \"\"\r\n", "ECHO a\"b c\"\r\n", "ECHO \"a\"b\r\n", "PING\r\n"}) {
    EXPECT_TRUE(agree(request));
  }
}

}  // namespace
}  // namespace headroom::test
