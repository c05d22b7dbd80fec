// The commands that a connected shell sends: regions, entries, thresholds and metrics.
#include <headroom/server.hpp>

#include "tests/cli/shell/shell_fixture.hpp"

namespace headroom::cli {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

class RegionCommands : public ShellTest {
 protected:
  void SetUp() override {
    ShellTest::SetUp();
    output_of("headroom start server --off-heap-memory-size=4m --max-process-memory=2g");
  }
  testing::AssertionResult is_refused(const std::string& command, std::string_view words) const {
    return fails_with("headroom " + command + " --dir=server1", 1, words);
  }
};

TEST_F(RegionCommands, ARegionGetsItsShortcutAndThenItsOptions) {
  const std::string region = on_server(R"(
      create region --name=/a --type=partition_overflow --off-heap --total-num-buckets=7 --eviction-max-memory=2 \
          --eviction-order=adaptive --entry-time-to-live-expiration=60 \
          --region-idle-time-expiration=900 --region-idle-time-expiration-action=LOCAL-DESTROY
      create region --name=b --template-region=a
      create region --name=b --type=LOCAL --if-not-exists
      describe region --name=b)");
  for (const auto& [name, value] : {std::pair{"off-heap", "true"},
                                    {"persistent", "false"},
                                    {"heap-lru", "true"},
                                    {"total-num-buckets", "7"},
                                    {"eviction-max-memory", "2 MiB"},
                                    {"eviction-action", "overflow-to-disk"},
                                    {"eviction-order", "adaptive"},
                                    {"entry-time-to-live-expiration", "60"},
                                    {"entry-time-to-live-expiration-action", "invalidate"},
                                    {"region-idle-time-expiration-action", "destroy"}}) {
    EXPECT_EQ(field(region, name), value) << name;
  }
  EXPECT_EQ(on_server("destroy region --name=a\ndestroy region --name=a --if-exists\nlist regions"),
            "Region   Database  Entries\nb        2         0\ndefault  0         0\n");
}

TEST_F(RegionCommands, WhatCannotBeHonouredIsRefusedOrReported) {
  for (const auto& [options, words] : std::vector<std::pair<std::string, std::string>>{
           {"--type=PARTITON", R"(did you mean "PARTITION"?)"},
           {"--type=LOCAL --cache-loader=Db", "--cache-loader cannot be honoured"},
           {"--type=LOCAL --eviction-entry-count=1 --eviction-max-memory=1", "not both"},
           {"--type=LOCAL --total-num-buckets=99999999999999999999", "from 1 to 65536"},
           {"--type=LOCAL --entry-idle-time-expiration=-1", "whole number"},
           {"--type=LOCAL --entry-idle-time-expiration-action=destroy", "needs entry-idle-time-expiration"},
           {"--type=LOCAL --eviction-order=fifo", "needs a region that evicts"},
           {"--type=LOCAL --disk-store=DEFAULT", "persists or overflows"},
           {"--type=LOCAL_PERSISTENT --disk-store=../elsewhere", "there is no disk store"}}) {
    EXPECT_TRUE(is_refused("create region --name=r " + options, words));
  }
  EXPECT_TRUE(is_refused("create region --type=LOCAL --name=default", "already exists"));
  EXPECT_TRUE(is_refused("create region --type=LOCAL --name='a\x1b[2J'", "no control characters"));
  EXPECT_TRUE(is_refused("alter region --name=default --off-heap=false", "fixed when the region is created"));
  EXPECT_TRUE(is_refused("alter region --name=default --eviction-max=5 --entry-idle-time-expiration=5", "no limit"));
  EXPECT_THAT(on_server("describe region --name=default"), Not(HasSubstr("idle")));
  EXPECT_TRUE(fails_with("headroom create region --dir=server1 --name=r --type=LOCAL --redundant-copies=1", 0,
                         "--redundant-copies is ignored"));
}

TEST_F(RegionCommands, AlteringALimitEvictsAndKeepsWhatItDoesNotName) {
  const std::string region = on_server(R"(
      create region --name=r --type=LOCAL --eviction-entry-count=3 --entry-idle-time-expiration=600
      put --region=r --key=a --value=1
      put --region=r --key=b --value=2
      alter region --name=r --eviction-max=1 --entry-time-to-live-expiration=900
      describe region --name=r
      show metrics --region=r --categories=eviction)");
  EXPECT_EQ(field(region, "entries"), "1");
  EXPECT_EQ(field(region, "eviction-entry-count"), "1");
  EXPECT_EQ(field(region, "entry-idle-time-expiration"), "600");
  EXPECT_EQ(field(region, "entry-time-to-live-expiration"), "900");
  EXPECT_EQ(field(region, "lruEvictions"), "1");
}

TEST_F(RegionCommands, EntriesArePutReadAndRemoved) {
  EXPECT_EQ(on_server(R"(put --region=/default --key=a --value=first
                         put --region=default --key=a --value=second --if-not-exists
                         put --region=default --key=empty --value=
                         get --region=default --key=a
                         get --region=default --key=empty
                         remove --region=default --key=a)"),
            "first\n\n");
  EXPECT_TRUE(is_refused("get --region=default --key=a", R"(no value for the key "a")"));
  EXPECT_TRUE(is_refused("remove --region=default --key=a", R"(no value for the key "a")"));
  EXPECT_TRUE(is_refused("get --region=defualt --key=a", R"(did you mean "default"?)"));
  EXPECT_TRUE(is_refused("remove --region=0 --all", "there is no region"));
  EXPECT_EQ(field(on_server("remove --region=default --all\ndescribe region --name=default"), "entries"), "0");
}

TEST_F(RegionCommands, AValueReachesTheTerminalAsTextUnlessItIsAskedForRaw) {
  const std::string value = "\x1b[2J\xc2\x9b\xff\xc3\xa9\n";
  output_of("headroom put --dir=server1 --region=default --key=k --value='" + value + "'");
  EXPECT_EQ(on_server("get --region=default --key=k"), "\\x1b[2J\\xc2\\x9b\\xff\xc3\xa9\\x0a\n");
  EXPECT_EQ(on_server("get --region=default --key=k --raw"), value);
}

TEST_F(RegionCommands, AThresholdThatIsLoweredRefusesAndOneThatIsRaisedRecovers) {
  EXPECT_TRUE(is_refused("alter runtime --eviction-off-heap-percentage=99 --log-level=error", "must be below"));
  EXPECT_EQ(field(on_server("describe member"), "log-level"), "warning");
  on_server("alter runtime --critical-process-percentage=0.001");
  EXPECT_TRUE(is_refused("put --region=default --key=k --value=v", "critical"));
  EXPECT_TRUE(is_refused("create region --name=r --type=LOCAL", "critical"));
  const std::string member = on_server(
      "alter runtime --critical-process-percentage=0 --eviction-process-percentage=0 --log-level=FINE\n"
      "put --region=default --key=k --value=v\ndescribe member");
  EXPECT_EQ(field(member, "log-level"), "debug");
}

TEST_F(RegionCommands, MetricsHaveGeodesNames) {
  const std::string metrics = on_server("show metrics --member=server1 --categories=offheap");
  EXPECT_EQ(field(metrics, "maxMemory"), "4194304");
  EXPECT_EQ(field(metrics, "freeMemory"), "4194304");
  for (const char* name : {"usedMemory", "objects", "fragmentation", "defragmentationTime"}) {
    EXPECT_EQ(field(metrics, name), "0") << name;
  }
  EXPECT_THAT(metrics, Not(HasSubstr("process")));
  EXPECT_TRUE(is_refused("show metrics --categories=jvm", "is not one of offheap, heap"));
  EXPECT_TRUE(is_refused("show metrics --member=other", R"(not "other")"));
}

using EmbeddedServer = ShellTest;

TEST_F(EmbeddedServer, TheShellWorksOnAServicesOwnCacheButCannotStopIt) {
  Cache cache = Cache::create().value();
  ASSERT_TRUE(cache.create_region("odd\x1b[2J"));
  const Server server = Server::start(cache, {.name = "service", .port = 0, .http_port = std::nullopt}).value();
  const std::string port = fmt::format(" --port={}", server.port());

  EXPECT_THAT(
      output_of("headroom run --file=-" + port,
                "create region --name=r --type=LOCAL\nput --region=r --key=k --value=v\nlist regions\nstatus server"),
      AllOf(HasSubstr("odd\\x1b[2J"), HasSubstr("service is online")));
  EXPECT_EQ(cache.region("r").value().get("k").value().view(), "v");
  EXPECT_TRUE(fails_with("headroom create region --name=p --type=LOCAL_PERSISTENT" + port, 1, "no disk stores"));
  EXPECT_TRUE(fails_with("headroom stop server" + port, 1, "not started by start server"));
}

}  // namespace
}  // namespace headroom::cli
