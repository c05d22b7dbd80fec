// A server that the shell has started, as Redis clients and pipes meet it.
#include "tests/cli/shell/shell_fixture.hpp"
#include "tests/support/certificates.hpp"

namespace headroom::cli {
namespace {

class Serving : public ShellTest {
 protected:
  std::string redis_cli(const std::string& arguments) const {
    return output_of("redis-cli -h 127.0.0.1 -p " + port_of("server1") + " " + arguments);
  }
};

TEST_F(Serving, DatabasesNeedNoSetUpAndKeepTheirNumbersAcrossARestart) {
  const std::string start = "headroom start server --snapshot-file=warm";
  output_of(start);
  on_server(
      "create region --name=scratch --type=LOCAL\ncreate region --name=orders --type=LOCAL_PERSISTENT\nput "
      "--region=orders --key=k --value=order");
  EXPECT_EQ(redis_cli("-n 9 set k ninth"), "OK\n");
  output_of("headroom stop server && " + start);
  EXPECT_EQ(redis_cli("-n 1 flushdb"), "OK\n");
  EXPECT_EQ(redis_cli("-n 2 get k"), "order\n");
  EXPECT_EQ(redis_cli("-n 9 get k"), "ninth\n");
  EXPECT_EQ(redis_cli("get k"), "\n");
  EXPECT_TRUE(fails_with("headroom get --dir=server1 --key=k", 2, "give --region=REGION, since the server has 4"));
}

TEST_F(Serving, MaxmemoryGrowsAndShrinksTheDefaultRegion) {
  output_of("headroom start server");
  EXPECT_EQ(redis_cli("config set maxmemory 600mb"), "OK\n");
  EXPECT_EQ(redis_cli("config get maxmemory"), "maxmemory\n629145600\n");
  EXPECT_EQ(redis_cli("config set maxmemory 10mb"), "OK\n");
  EXPECT_EQ(redis_cli("config get maxmemory"), "maxmemory\n10485760\n");
}

TEST_F(Serving, PipedCommandsRunAndAScriptMayStartItsServer) {
  const test::ReservedPort port;
  write_file("setup", "start server --server-port=" + port.number() + "\nput --key=a --value=1");
  output_of("headroom run --file=setup --port=" + port.number());
  EXPECT_THAT(output_of("headroom", "connect --dir=server1\nget --key=a\n"), testing::EndsWith("\n1\n"));
  EXPECT_TRUE(fails_with("echo nonsense | headroom", 2, "-:1: there is no command"));
  EXPECT_THAT(output_of("headroom </dev/null"), testing::HasSubstr("Usage:"));
  EXPECT_TRUE(fails_with("headroom start server --port=1", 2, "did you mean \"--server-port\""));
}

TEST_F(Serving, TheShellVerifiesACertificateUnlessToldNotTo) {
  const test::Certificates files;
  EXPECT_THAT(output_of("headroom start server --tls-certificate-file=" + files.certificate() +
                        " --tls-key-file=" + files.key()),
              testing::HasSubstr("with TLS"));
  on_server("put --key=a --value=1");
  const std::string get = "headroom get --key=a --port=" + port_of("server1");
  const std::string trusting = get + " --tls-ca-file=" + files.authority();
  EXPECT_EQ(output_of(trusting), "1\n");
  EXPECT_EQ(output_of(get + " --tls-verify=false"), "1\n");
  EXPECT_TRUE(fails_with(get, 1, "--tls"));
  EXPECT_TRUE(fails_with(get + " --tls", 1, "its certificate is not trusted"));
  EXPECT_TRUE(fails_with(trusting + " --tls-server-name=other.example", 1, "mismatch"));
}

}  // namespace
}  // namespace headroom::cli
