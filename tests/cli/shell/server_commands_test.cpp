// start server, stop server and status server, and how a server is configured and found.
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include "tests/cli/shell/shell_fixture.hpp"

namespace headroom::cli {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

using ServerCommands = ShellTest;

TEST_F(ServerCommands, AServerStartsWithOneBoundedRegionAndStopsByName) {
  ASSERT_THAT(output_of("headroom start server --name=east --http-service-port=any"),
              AllOf(HasSubstr("east is online"), HasSubstr("http://127.0.0.1:")));
  const std::string region = output_of("headroom describe region --name=default --dir=east");
  EXPECT_EQ(field(region, "database"), "0");
  EXPECT_EQ(field(region, "off-heap"), "true");
  EXPECT_EQ(field(region, "heap-lru"), "true");
  const std::string member = output_of("headroom describe member --name=east");
  EXPECT_EQ(field(member, "pid") + "\n", read_file("east/server.pid"));
  EXPECT_EQ(field(member, "critical-process-percentage"), "95");

  EXPECT_THAT(output_of("headroom status server --name=east"), HasSubstr(port_of("east")));
  EXPECT_TRUE(fails_with("headroom start server --name=east", 1, "running in"));
  EXPECT_TRUE(fails_with("headroom stop server --name=west --dir=east", 1, R"(is "east", not "west")"));
  output_of("headroom stop server --name=east");
  EXPECT_THAT(read_file("east/server.log"), HasSubstr("info: stopped\n"));
  EXPECT_TRUE(fails_with("headroom status server --name=east", 1, "no server is running"));
}

TEST_F(ServerCommands, ASnapshotFileCarriesEntriesOverARestartAndABadOneIsKept) {
  output_of("headroom start server --snapshot-file=warm");
  on_server("put --region=default --key=greeting --value=hello");
  output_of("headroom stop server && headroom start server --snapshot-file=warm");
  EXPECT_THAT(on_server("get --region=default --key=greeting"), HasSubstr("hello"));
  output_of("headroom stop server");

  write_file("warm", "something else");
  EXPECT_TRUE(fails_with("headroom start server --snapshot-file=warm", 1, "warm is damaged"));
  EXPECT_EQ(read_file("warm"), "something else");
  EXPECT_TRUE(fails_with("headroom start server --snapshot-file=no/such", 1, "no snapshot could be saved in"));
}

TEST_F(ServerCommands, AServerIsFoundAndStoppedByItsPort) {
  output_of("headroom start server --dir=deep/down");
  const std::string port = " --port=" + port_of("deep/down");
  EXPECT_THAT(output_of("headroom status server" + port), HasSubstr("deep/down/server.log"));
  EXPECT_TRUE(fails_with("headroom start server --name=second --server-port=" + port_of("deep/down"), 1, "in use"));
  output_of("headroom stop server" + port);
  EXPECT_TRUE(fails_with("headroom list regions --dir=deep/down", 1, "no server is running"));
}

TEST_F(ServerCommands, ADirectoryLeadsOnlyToItsOwnServer) {
  output_of("headroom start server --name=a && headroom start server --name=b && cp b/server.status a/");
  EXPECT_TRUE(fails_with("headroom remove --region=default --all --dir=a", 1, "not the one in that directory"));
}

TEST_F(ServerCommands, APasswordMayLookLikeSeveralJvmArguments) {
  ASSERT_EQ(sh("headroom start server --J=-Dgemfire.redis-password=ab,-cd").err, "");
  output_of("headroom list regions --dir=server1 --password=ab,-cd");
}

TEST_F(ServerCommands, APersistentRegionComesBackAsAlteredAndIsNeverHidden) {
  output_of("headroom run --file=-", R"(start server
      create region --name=r --type=LOCAL_PERSISTENT --eviction-entry-count=1
      alter region --name=r --eviction-max=2
      put --region=r --key=a --value=1
      put --region=r --key=b --value=2
      stop server)");
  write_file("other.xml", "<cache><region name='r'/></cache>");
  EXPECT_TRUE(fails_with("headroom start server --cache-xml-file=other.xml", 1, "has entries in a disk store"));
  output_of("headroom start server");
  EXPECT_EQ(on_server("get --region=r --key=a\nget --region=r --key=b"), "1\n2\n");
}

TEST_F(ServerCommands, InTheForegroundEitherSignalIsACleanStop) {
  for (const char* signal : {"TERM", "INT"}) {
    const Finished run =
        sh(fmt::format("{{ headroom start server --foreground; echo status $? >&2; }} | "
                       "{{ read -r online && kill -{} $(cat server1/server.pid); cat; }}",
                       signal));
    EXPECT_THAT(run.err, AllOf(HasSubstr(fmt::format("stopping on SIG{}", signal)), HasSubstr("status 0")));
  }
}

TEST_F(ServerCommands, AStalePidFileSignalsNobodyAndBlocksNoStart) {
  const Finished run =
      sh("mkdir server1; trap 'echo signalled' TERM; echo $$ >server1/server.pid; "
         "headroom stop server --dir=server1; echo status $?");
  EXPECT_EQ(run.status, 0);
  EXPECT_EQ(run.out, "status 1\n");
  EXPECT_THAT(output_of("headroom start server"), HasSubstr("online"));
}

TEST_F(ServerCommands, ImpossibleOptionsFailWithTheirNames) {
  for (const auto& [options, words] : std::vector<std::pair<std::string, std::string>>{
           {"--max-heap=lots", "--max-heap"},
           {"--server-port=65536", "--server-port"},
           {"--off-heap-memory-size=2g --max-process-memory=1g", "--off-heap-memory-size (2 GiB) cannot be reserved"},
           {"--eviction-heap-percentage=90 --critical-heap-percentage=80", "must be below --critical-heap-percentage"},
           {"--bind-address=nowhere", "--bind-address"},
           {"--properties-file=/dev/stdin", "add --foreground"},
           {"--password=", "it is empty"},
           {"--name=a/b", "give --dir"},
           {"--cache-xml-file=absent.xml", "absent.xml"},
           {"--dir=gemfire.properties/below", "cannot create"},
           {"--user=admin", "cannot be honoured"}}) {
    EXPECT_TRUE(fails_with("headroom start server " + options, 1, words));
  }
}

TEST_F(ServerCommands, OptionsOverrideTheFilesThatAreFoundWithoutBeingNamed) {
  write_file("gemfire.properties", std::string(free_ports) + "name=east\noff-heap-memory-size=4m\nlog-level=fine");
  write_file("cache.xml", R"(<cache><region name="${shop}"><region-attributes off-heap="true" scope="local"/></region>
      <resource-manager critical-off-heap-percentage="90" eviction-off-heap-percentage="70"/></cache>)");
  const Finished start =
      sh("headroom start server --off-heap-memory-size=8m --critical-off-heap-percentage=85 --threads=2 "
         "--max-connections=7 --max-request-size=1m --client-memory=2m --client-timeout=500 --max-process-memory=2g "
         "--J=-Dshop=fruit,-Xmx2g --J=-Dgemfire.OFF_HEAP_FREE_LIST_COUNT=32768");
  ASSERT_EQ(start.status, 0) << start.err;
  EXPECT_THAT(start.err, AllOf(HasSubstr("cache.xml:1: scope is ignored"), HasSubstr("--J=-Xmx2g is ignored")));
  EXPECT_THAT(read_file("east/server.log"), HasSubstr("scope is ignored"));

  const std::string member = output_of("headroom describe member --dir=east");
  for (const auto& [name, value] : {std::pair{"off-heap-memory-size", "8 MiB"},
                                    {"critical-off-heap-percentage", "85"},
                                    {"eviction-off-heap-percentage", "70"},
                                    {"log-level", "debug"},
                                    {"http-service-port", "off"},
                                    {"threads", "2"},
                                    {"max-connections", "7"},
                                    {"max-request-size", "1 MiB"},
                                    {"client-memory", "2 MiB"},
                                    {"client-timeout", "500"},
                                    {"max-process-memory", "2 GiB"}}) {
    EXPECT_EQ(field(member, name), value) << name;
  }
  EXPECT_EQ(field(output_of("headroom show metrics --dir=east"), "freeLists"), "32768");
  EXPECT_EQ(output_of("headroom list regions --dir=east"), "Region  Database  Entries\nfruit   0         0\n");
}

TEST_F(ServerCommands, APasswordGuardsTheServerAndIsWrittenNowhere) {
  for (const char* start : {"headroom start server --password=sesame", "HEADROOM_PASSWORD=sesame headroom start server",
                            "headroom start server --J=-Dgemfire.redis-password=sesame"}) {
    const Finished started = sh(start);
    EXPECT_THAT(started.out + started.err, AllOf(HasSubstr("online"), Not(HasSubstr("sesame"))));
    EXPECT_THAT(output_of("cat /proc/$(cat server1/server.pid)/cmdline server1/*"), Not(HasSubstr("sesame")));
    EXPECT_TRUE(fails_with("headroom list regions --dir=server1", 1, "needs a password"));
    EXPECT_TRUE(fails_with("headroom list regions --dir=server1 --password=guess", 1, "refused the password"));
    output_of("HEADROOM_PASSWORD=sesame headroom list regions --dir=server1");
    output_of("headroom stop server --dir=server1");
  }
  write_file("gemfire.properties", std::string(free_ports) + "redis-password=sesame");
  EXPECT_THAT(output_of("headroom run --file=-", "start server\nlist regions"), HasSubstr("default"));
  EXPECT_TRUE(fails_with("headroom list regions --dir=server1", 1, "needs a password"));
}

TEST_F(ServerCommands, PersistentRegionsComeBackAsTheStoreWasAltered) {
  output_of("headroom run --file=-", R"(start server
      create region --name=kept --type=PARTITION_PERSISTENT
      create region --name=lost --type=LOCAL
      put --region=kept --key=k --value="more than eight bytes")");
  EXPECT_TRUE(fails_with("headroom describe offline-disk-store --disk-dirs=server1", 1, "in use"));
  output_of("headroom stop server --dir=server1");

  EXPECT_EQ(field(output_of("headroom describe offline-disk-store --disk-dirs=server1"), "off-heap"), "false");
  output_of("headroom alter disk-store --name=DEFAULT --disk-dirs=server1 --region=/kept --off-heap=true");
  const std::string store =
      output_of("headroom describe offline-disk-store --disk-dirs=server1/DEFAULT.store/ --region=kept");
  EXPECT_EQ(field(store, "off-heap"), "true");
  EXPECT_EQ(field(store, "entries"), "1");
  EXPECT_TRUE(fails_with("headroom alter disk-store --disk-dirs=server1 --region=kep --off-heap", 1, R"(mean "kept")"));
  EXPECT_TRUE(fails_with("headroom describe offline-disk-store --disk-dirs=server1 --name=other", 1, "no disk store"));
  EXPECT_TRUE(fails_with("headroom start server --off-heap-memory-size=0", 1, R"("kept" cannot be restored)"));

  output_of("headroom start server");
  EXPECT_EQ(on_server("get --region=kept --key=k\nlist regions"),
            "more than eight bytes\nRegion   Database  Entries\ndefault  0         0\nkept     1         1\n");
  EXPECT_EQ(field(on_server("show metrics --categories=offheap"), "objects"), "1");
}

TEST_F(ServerCommands, ASmallHeapEvictsRatherThanRefuses) {
  if (is_sanitized) GTEST_SKIP() << "the sanitizer's own memory fills the heap";
  output_of("headroom start server --max-heap=30m --critical-heap-percentage=80 --eviction-heap-percentage=60");
  on_server("create region --name=r --type=PARTITION_HEAP_LRU");
  // Four scripts of 10 MB.
  for (int round = 0; round < 4; ++round) {
    std::string script;
    for (int i = 0; i < 100; ++i)
      script += fmt::format("put --region=r --key={}.{} --value={:x<100000}\n", round, i, "");
    on_server(script);
  }
  const std::string metrics = on_server("show metrics --region=r");
  EXPECT_EQ(field(metrics, "puts"), "400");
  EXPECT_THAT(std::stoi(field(metrics, "entries")), AllOf(testing::Gt(50), testing::Lt(250)));
}

TEST_F(ServerCommands, AServerThatNeverAnswersTimesOut) {
  const int silent = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  sockaddr_in address{.sin_family = AF_INET, .sin_port = 0, .sin_addr = {htonl(INADDR_LOOPBACK)}, .sin_zero = {}};
  socklen_t size = sizeof address;
  ASSERT_EQ(bind(silent, reinterpret_cast<sockaddr*>(&address), size), 0);
  ASSERT_EQ(getsockname(silent, reinterpret_cast<sockaddr*>(&address), &size), 0);
  const std::string command = fmt::format("headroom list regions --timeout=1 --port={}", ntohs(address.sin_port));
  EXPECT_TRUE(fails_with(command, 1, "cannot connect to 127.0.0.1:"));
  ASSERT_EQ(listen(silent, 1), 0);
  EXPECT_TRUE(fails_with(command, 1, "no answer in 1 s"));
  close(silent);
}

TEST_F(ServerCommands, MaxMemoryIsTheOnlySizeThatAServerNeeds) {
  EXPECT_THAT(output_of("headroom start server --max-memory=32m"), testing::HasSubstr("32 MiB for the cache"));
  on_server(
      "create region --name=r --type=LOCAL_HEAP_LRU --off-heap --eviction-order=hits-per-byte --estimate-hit-ratios\n"
      "alter runtime --max-memory=16 --eviction-memory-percentage=90");
  EXPECT_EQ(field(on_server("describe member"), "max-memory"), "16 MiB");
  EXPECT_THAT(on_server("show metrics --region=r --categories=hitratio"), testing::HasSubstr("at 0.25x"));
  EXPECT_TRUE(fails_with("headroom alter runtime --dir=server1 --max-memory=1k", 1, "from 1 MiB"));
}

}  // namespace
}  // namespace headroom::cli
