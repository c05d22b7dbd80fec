// Sends the same commands to Headroom and to a real redis-server, and compares the replies byte for byte.
#include <random>

#include "tests/server/server_fixture.hpp"

namespace headroom::test {
namespace {

class Differential : public ServerTest, public testing::WithParamInterface<int> {
 protected:
  void SetUp() override {
    ours_ = &serve({.spare_databases = off_heap_lru});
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
                                              "GETRANGE K I I",
                                              "SETRANGE K I V",
                                              "RENAME K K",
                                              "RENAMENX K K",
                                              "COPY K K",
                                              "COPY K K REPLACE",
                                              "COPY K K O",
                                              "EVAL L 2 K K V",
                                              "EVAL L 2 K K V",
                                              "EVAL_RO L 2 K K V",
                                              "EVAL L I K K V",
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
      {"I", {"0", "1", "2", "5", "40", "-1", "-3", "-50", "x"}},
      {"L",
       {"return redis.call('get', KEYS[1])", "redis.call('set', KEYS[1], ARGV[1]) return redis.call('incr', KEYS[2])",
        "return {redis.pcall('incrby', KEYS[1], ARGV[1]), redis.call('mget', unpack(KEYS)), ARGV[1] == '1'}",
        "if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end return 0",
        "return redis.pcall('rename', KEYS[1], KEYS[2])"}},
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

TEST_P(Differential, TrackingModes) {
  run("CLIENT CACHING YES; CLIENT TRACKING ON; CLIENT TRACKINGINFO; CLIENT TRACKING ON BCAST; CLIENT CACHING NO; "
      "CLIENT TRACKING ON OPTIN; CLIENT TRACKINGINFO;"
      "CLIENT CACHING NO; CLIENT CACHING YES; CLIENT TRACKINGINFO; CLIENT TRACKINGINFO; PING; CLIENT TRACKINGINFO; "
      "CLIENT TRACKING ON OPTOUT;"
      "CLIENT TRACKING ON OPTIN OPTOUT; CLIENT TRACKING ON NOLOOP; CLIENT TRACKINGINFO; CLIENT TRACKING OFF; CLIENT "
      "TRACKINGINFO;"
      "CLIENT TRACKING ON OPTOUT; CLIENT CACHING NO; CLIENT TRACKINGINFO; CLIENT CACHING WHAT; CLIENT TRACKING OFF;"
      "CLIENT TRACKING ON BCAST PREFIX ab PREFIX a; CLIENT TRACKING ON BCAST PREFIX b PREFIX ab; CLIENT TRACKING ON "
      "BCAST PREFIX abc;"
      "CLIENT TRACKING ON BCAST PREFIX b; CLIENT TRACKING ON BCAST PREFIX c; CLIENT TRACKINGINFO; CLIENT TRACKING ON; "
      "CLIENT TRACKING OFF;"
      "CLIENT TRACKING ON BCAST; CLIENT TRACKINGINFO; CLIENT TRACKING ON BCAST PREFIX a");
}

TEST_P(Differential, OtherCommands) {
  run("RANDOMKEY; MEMORY USAGE a; SET a 1 EXAT 4000000000; RANDOMKEY; MEMORY USAGE a WHAT; COPY a a DB 1; COPY a a DB "
      "1; COPY a b DB 0; COPY a a DB 0; "
      "SELECT 1; EXPIRETIME a; SELECT 15; DBSIZE; SELECT 0; SETRANGE a 9999999999 x; CONFIG RESETSTAT; CONFIG GET "
      "databases; CLIENT LIST TYPE replica; CLIENT LIST TYPE what;"
      "CLIENT LIST ID 999; CLIENT LIST ID x; CLIENT LIST WHAT; CLIENT KILL 1.2.3.4:5; CLIENT KILL ADDR 1.2.3.4:5; "
      "CLIENT KILL LADDR 1.2.3.4:5; CLIENT KILL TYPE pubsub;"
      "CLIENT KILL USER nobody; CLIENT KILL USER default; CLIENT KILL ID 0; CLIENT KILL SKIPME what; CLIENT REPLY "
      "WHAT");
  EXPECT_TRUE(agree("CLIENT REPLY OFF\r\nINCR n\r\nNOSUCH\r\nCLIENT REPLY SKIP\r\nCLIENT REPLY ON\r\n"));
  EXPECT_TRUE(agree("CLIENT REPLY SKIP\r\nINCR n\r\nINCR n\r\n"));
  run("CLIENT KILL TYPE normal SKIPME no; PING");
}

TEST_P(Differential, Scripts) {
  std::istringstream scripts(R"lua(return
    return {1, 2.9, -2.9, 'a', true, false, {2, {3}}, nil, 4}
    return {ok = 'FINE'}
    return {err = 'MY own'}
    return {double = 1.5}
    return {map = {a = 1}}
    return {set = {a = true}}
    return {big_number = '123456789012345678901234567890'}
    return {verbatim_string = {format = 'txt', string = 'hi'}}
    return {redis.status_reply('A'), redis.error_reply('B c'), redis.error_reply('D'), redis.error_reply(1)}
    return {KEYS, ARGV, #KEYS, redis.sha1hex(''), redis.sha1hex(ARGV[1]), redis.LOG_WARNING}
    return {redis.call('set', 'n', 0.25), redis.call('get', 'n'), redis.call('set', 'n', 3e9), redis.call('incr', 'n')}
    return {type(redis.call('get', 'none')), redis.call('set', 'a', 'x').ok, redis.pcall('incr', 'a').err}
    redis.setresp(3) return {type(redis.call('get', 'none')), true, false}
    redis.setresp(4)
    redis.call('set', 'a', 'before') redis.call('incr', 'a')
    return redis.call('get', 'a')
    return {pcall(redis.call, 'incr', 'a')}
    return redis.call('nosuch')
    return redis.call('get')
    return redis.call('get', {})
    return redis.call()
    return redis.call('multi')
    return redis.call('eval', 'return 1', 0)
    return {redis.call('ping'), redis.call('echo', 'x'), #redis.call('time')}
    redis.call('mset', 'k:1', 1, 'k:2', 2) redis.call('del', 'k:1') return redis.call('keys', 'k:*')
    redis.call('del', 'k:2') return redis.call('keys', 'k:*')
    error('mine')
    error({err = 'MY own'})
    return nil + 1
    return missing
    new_global = 1
    return (
    return io
    return loadstring('return 1 + 1')()
    local t = {3, 1, 2} table.sort(t) table.insert(t, 1, 9) table.remove(t) return {table.concat(t, ','), unpack(t)}
    return {string.format('%5.2f|%s|%d', 1.5, 'a', 7), ('ab'):rep(2), ('abc'):sub(-2), tostring(2^53), math.floor(-1.5)}
    return {string.find('a.b', '.', 1, true), string.find('hello', 'l+'), string.find('hello', '(h)(e)', -5)}
    return {string.match('key:12:x', '^(%a+):(%d+)()')}
    return {string.gsub('hello world', '(%w+) (%w+)', '%2 %1 %0 %%')}
    return {string.gsub('abc', '', '-')}
    return {string.gsub('a b c', '%a', {a = 1, b = false}, 2)}
    return {string.gsub('abc', '[^%sb]', function(c) return c:upper() end)}
    return {string.match('f(a(b)c)d', '%b()'), string.match('THE (quick) fox', '%f[%a]%l+'), string.match('abab', '(ab)%1$')}
    local t = {} for k, v in string.gmatch('a=1, b=2', '(%w-)=(%w?)') do t[#t + 1] = k .. v end return t
    return string.find('a', '[a')
    return string.find('a', '(a')
    return string.gsub('a', 'a', '%2'))lua");
  for (std::string script; std::getline(scripts >> std::ws, script);) {
    EXPECT_TRUE(agree(RespClient::encode({"EVAL", script, "1", "key", "first", "second"})));
  }
  const std::string sha1 = "e0e1f9fabfc9d4800c877a703b823ac0578ff8db";
  run("EVALSHA " + sha1 + " 0; SCRIPT EXISTS " + sha1 +
      " x; SCRIPT KILL; SCRIPT FLUSH NOW; EVAL return -1; EVAL return 1; EVAL return x");
  for (const char* script :
       {"return 1", "return (", "#!lua flags=no-writes\nreturn 2", "#!lua flags=what\n", "#!python\n"}) {
    EXPECT_TRUE(agree(RespClient::encode({"SCRIPT", "LOAD", script})));
  }
  run("EVALSHA " + sha1 + " 0; EVALSHA_RO E0E1F9FABFC9D4800C877A703B823AC0578FF8DB 0; SCRIPT EXISTS " + sha1 +
      "; SCRIPT FLUSH; EVALSHA " + sha1 + " 0");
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
