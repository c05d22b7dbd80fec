#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <filesystem>
#include <nlohmann/json.hpp>

#include "tests/cli/program.hpp"
#include "tests/cli/scratch_file.hpp"

namespace headroom::cli {
namespace {

constexpr std::string_view shop_xml = R"(<cache>
  <region name="${name}" refid="PARTITION_PERSISTENT">
    <region-attributes off-heap="true" scope="local">
      <entry-idle-time><expiration-attributes timeout="60"/></entry-idle-time>
      <eviction-attributes><lru-memory-size maximum="64" action="overflow-to-disk"/></eviction-attributes>
      <cache-loader><class-name>com.example.Loader</class-name></cache-loader>
    </region-attributes>
  </region>
</cache>)";

TEST(Check, ShowsWhatAFileCreatesNeedsAndIgnoresAndCreatesNothing) {
  const Finished run =
      run_shell("cd \"$(mktemp -d)\" && headroom check /dev/stdin -Dname=shop && rmdir \"$PWD\"", shop_xml);
  EXPECT_EQ(run.status, 0) << run.err;
  for (const char* line : {"Region /shop\n  buckets: 113\n  off_heap: true\n  persistent: true\n",
                           "  memory_limit: 64 MiB\n", "  entry-idle-time: 60 s, then invalidate\n",
                           "  off-heap-memory-size, for the off-heap regions and thresholds\n",
                           "  /dev/stdin:6: com.example.Loader, registered as the loader of /shop\n",
                           "Ignored\n  /dev/stdin:3: scope: "}) {
    EXPECT_THAT(run.out, testing::HasSubstr(line));
  }
}

TEST(Check, ShowsDiskStoresParametersAndASpacesSettingsButNoSecret) {
  const Finished xml = run_shell("headroom check /dev/stdin", R"(<cache>
    <disk-store name="unused"><disk-dirs><disk-dir>/data</disk-dir></disk-dirs></disk-store>
    <region name="r"><region-attributes><cache-loader><class-name>Loader</class-name>
      <parameter name="table"><string>users</string></parameter>
      <parameter name="password"><string>hunter2</string></parameter>
    </cache-loader></region-attributes></region></cache>)");
  EXPECT_THAT(xml.out, testing::HasSubstr("Disk store unused\n  directory: /data")) << xml.err;
  EXPECT_THAT(xml.out, testing::HasSubstr("    password: (hidden)\n    table: users\n"));
  const Finished space = run_shell(
      "headroom check /dev/stdin",
      "space-config.engine.cache_policy=0\nspace-config.engine.lruTouchThreshold=30\n"
      "space-config.engine.initial_load=20\nspace-config.engine.memory_usage.write_only_check_percentage=77\n");
  for (const char* line : {"touch_threshold: 30\n", "initial_load_percentage: 20\n", "write_only_check 77"}) {
    EXPECT_THAT(space.out, testing::HasSubstr(line)) << space.err;
  }
}

TEST(Check, TakesSeveralFilesAndPrintsJson) {
  const ScratchFile xml(shop_xml);
  const Finished run =
      run_shell("headroom check -D name=shop /dev/stdin '" + xml.path() + "' --json", "off-heap-memory-size=2G");
  const auto report = nlohmann::json::parse(run.out);
  EXPECT_EQ(report.at("cache").at("off_heap_memory_bytes"), 2ULL << 30U);
  EXPECT_EQ(report.at("regions").at(0).at("disk_directory"), "DEFAULT.store");
  EXPECT_EQ(report.at("needs").at(0).at("class"), "com.example.Loader");
  EXPECT_EQ(report.at("ignored").at(0).at("where"), xml.path() + ":3");
}

TEST(Check, ShowsTheServersSettingsButNotItsPassword) {
  const std::string properties = "name=east\nredis-port=7000\nhttp-service-port=0\nredis-password=sesame";
  EXPECT_THAT(run_shell("headroom check /dev/stdin", properties).out,
              testing::HasSubstr("Server\n  name: east\n  port: 7000\n  http_port: off\n  has_password: true\n"));
  EXPECT_THAT(run_shell("headroom check --json /dev/stdin", properties).out,
              testing::Not(testing::HasSubstr("sesame")));
}

TEST(Check, FailsAtAMistakeAndKeepsEscapeSequencesOffTheTerminal) {
  const Finished failed = run_shell("headroom check /dev/stdin", shop_xml);
  EXPECT_EQ(failed.status, 1);
  EXPECT_EQ(failed.out + failed.err, "headroom: /dev/stdin:2: the property \"name\" has no value\n");
  EXPECT_THAT(run_shell("headroom check /dev/stdin", "<cache><region name='&#27;[2J'/></cache>").out,
              testing::HasSubstr("Region /\\u001b[2J\n"));
}

TEST(PublicConfigs, EachOfGeodesFilesGivesItsExpectedResult) {
  const char* data = std::getenv("HEADROOM_TEST_DATA");  // NOLINT(concurrency-mt-unsafe): there is one thread.
  const std::string folder = std::string(data != nullptr ? data : "") + "/geode-configs/";
  if (data == nullptr || !std::filesystem::exists(folder)) GTEST_SKIP() << "HEADROOM_TEST_DATA has no geode-configs";
  const auto all = nlohmann::json::parse(std::ifstream(folder + "expected.json"));
  ASSERT_FALSE(all.empty());
  for (const auto& [name, expected] : all.items()) {
    SCOPED_TRACE(name);
    const Finished run = run_shell(std::string("headroom check --json '").append(folder).append(name).append("'"));
    ASSERT_EQ(run.status, expected.contains("error") ? 1 : 0) << run.err;
    if (expected.contains("error")) {
      // The reason's last two words, such as "declared twice".
      const auto reason = expected.at("error").get<std::string>();
      EXPECT_THAT(run.err, testing::HasSubstr(reason.substr(reason.rfind(' ', reason.rfind(' ') - 1) + 1)));
      continue;
    }
    const auto regions = nlohmann::json::parse(run.out).at("regions");
    ASSERT_EQ(regions.size(), expected.at("regions").size());
    for (std::size_t i = 0; i < regions.size(); ++i) {
      for (const auto& [field, value] : expected.at("regions").at(i).items())
        EXPECT_EQ(regions.at(i).at(field), value) << field;
    }
  }
}

}  // namespace
}  // namespace headroom::cli
