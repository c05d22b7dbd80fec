// Redis's own tools, and Debian's Python clients, as they come.
#include "tests/server/server_fixture.hpp"

namespace headroom::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

class Tools : public ServerTest {
 protected:
  std::string run(const std::string& before_port, const std::string& after_port) {
    const auto [status, output] = output_of(before_port + " " + std::to_string(port()) + " " + after_port);
    EXPECT_EQ(status, 0) << output;
    return output;
  }
};

TEST_F(Tools, RedisCli) {
  serve({.password = "secret"});
  const std::string cli = "REDISCLI_AUTH=secret redis-cli -h 127.0.0.1 -p";
  EXPECT_EQ(run(cli, "set greeting 'hello there'"), "OK\n");
  EXPECT_EQ(run(cli, "-3 get greeting"), "hello there\n");
  EXPECT_THAT(run("seq 3000 | sed 's/.*/SET n:& &/' | " + cli, "--pipe"), HasSubstr("errors: 0, replies: 3000"));
  EXPECT_EQ(run(cli, "--scan --pattern 'n:*' | sort -u | wc -l"), "3000\n");
  EXPECT_THAT(run(cli, "--bigkeys"), HasSubstr("3001 strings"));
  EXPECT_THAT(run(cli, "--memkeys"), testing::ContainsRegex("3001 strings with [1-9][0-9]{4,5} bytes"));
  EXPECT_EQ(run("printf 'multi\\nincr n:7\\nexec\\n' | " + cli, ""), "OK\nQUEUED\n8\n");
}

TEST_F(Tools, RedisBenchmark) {
  serve();
  const std::string output = run("redis-benchmark -h 127.0.0.1 -p", "-q -n 2000 -c 10 -P 4 -t ping,set,get,incr,mset");
  EXPECT_THAT(output,
              AllOf(HasSubstr("PING_INLINE"), HasSubstr("MSET"), Not(HasSubstr("WARNING")), Not(HasSubstr("ERR"))));
  EXPECT_EQ(value_at(region(), "counter:__rand_int__"), "2000");
}

TEST_F(Tools, PythonRedis) {
  serve({.password = "secret"});
  ASSERT_TRUE(succeeds(cache().create_region("second")));
  EXPECT_EQ(run("/usr/bin/python3 '" HEADROOM_PYTHON_CLIENTS "/python_client.py'", "secret"), "");
  EXPECT_EQ(value_at(*cache().region("second"), "last"), "word");
}

TEST_F(Tools, DjangoRedis) {
  serve({.spare_databases = off_heap_lru});
  EXPECT_EQ(run("/usr/bin/python3 '" HEADROOM_PYTHON_CLIENTS "/django_client.py'", ""), "");
  EXPECT_EQ(value_at(cache().region("db1").value(), ":1:visits"), "1000");
  EXPECT_EQ(region().size(), 0U);
}

}  // namespace
}  // namespace headroom::test
