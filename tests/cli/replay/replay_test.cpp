#include <fmt/format.h>
#include <gmock/gmock.h>
#include <nlohmann/json.hpp>

#include <headroom/bytes.hpp>

#include "tests/cli/program.hpp"
#include "tests/cli/scratch_file.hpp"

namespace headroom::cli {
namespace {

using nlohmann::json;
using testing::AllOf;
using testing::ContainsRegex;
using testing::HasSubstr;

json replay(const std::string& options, std::string_view trace) {
  const Finished finished = run_shell("headroom replay - --json " + options, trace);
  EXPECT_EQ(finished.status, 0) << finished.err;
  return json::parse(finished.out);
}

std::string loop_over(int keys, int times) {
  std::string trace;
  for (int i = 0; i < keys * times; ++i) trace += fmt::format("{}\n", i % keys);
  return trace;
}

TEST(Replay, CountsHitsMissesAndEvictions) {
  const json report = replay("--entries=2 --order=fifo", "a\nb\na\nc\na\n");
  EXPECT_EQ(report["requests"], 5);
  EXPECT_EQ(report["hits"], 1);
  EXPECT_EQ(report["misses"], 4);
  EXPECT_EQ(report["hit_ratio"], 0.2);
  EXPECT_EQ(report["evictions"], 2);
  EXPECT_EQ(report["refusals"], 0);
  EXPECT_EQ(report["entries"], 2);
  EXPECT_GT(report["peak_rss_bytes"], 1_MiB);
}

TEST(Replay, GivesAnEntryThatWasReadASecondChanceByDefault) {
  const json report = replay("--entries=2", "a\nb\na\nc\na\n");
  EXPECT_EQ(report["order"], "lru");
  EXPECT_EQ(report["hits"], 2);
}

TEST(Replay, ComparesSeveralSizesInOnePassOverAPipe) {
  const json reports = replay("--entries=50,100", loop_over(100, 4));
  ASSERT_EQ(reports.size(), 2U);
  EXPECT_EQ(reports[0]["entry_limit"], 50);
  EXPECT_EQ(reports[0]["hits"], 0);
  EXPECT_EQ(reports[1]["hits"], 300);
  EXPECT_EQ(reports[1]["sizes_in_process"], 2);
}

TEST(Replay, PrintsARowForEachSizeAndNothingOnStandardError) {
  const ScratchFile trace(loop_over(1000, 4));
  const Finished finished = run_shell("headroom replay --entries=500,1000 " + trace.path());
  EXPECT_THAT(finished.out, AllOf(HasSubstr("4,000 requests"), ContainsRegex("500 entries +0.00%"),
                                  ContainsRegex("1,000 entries +75.00% +3,000"), HasSubstr("2 sizes together")));
  EXPECT_EQ(finished.err, "");
}

TEST(Replay, ReadsABareMemorySizeAsMebibytes) {
  const json reports = replay("--off-heap-memory-size=2,512k", "a\n");
  EXPECT_EQ(reports[0]["off_heap_memory_size"], 2_MiB);
  EXPECT_EQ(reports[1]["off_heap_memory_size"], 512_KiB);
}

TEST(Replay, PrefersTheSizeOnTheLineToTheDefault) {
  const json report = replay("--entries=9 --value-size=10k", "a 1000\nb\n");
  EXPECT_NEAR(report["off_heap_used_bytes"].get<double>(), 1000 + 10'240, 200);
}

TEST(Replay, SettlesAtTheEvictionPercentage) {
  const json report =
      replay("--off-heap-memory-size=4 --value-size=1k --eviction-off-heap-percentage=50", loop_over(10'000, 1));
  EXPECT_NEAR(report["off_heap_used_bytes"].get<double>() / 4_MiB, 0.49, 0.04);
  EXPECT_EQ(report["refusals"], 0);
}

TEST(Replay, CountsWhatCanNeverFitApartFromRefusals) {
  const json report = replay("--off-heap-memory-size=1", "a 2000000\nb 9000000000\nc 10\n" + std::string(70'000, 'k'));
  EXPECT_EQ(report["too_large"], 3);
  EXPECT_EQ(report["refusals"], 0);
  EXPECT_EQ(report["entries"], 1);
}

TEST(Replay, CountsRefusalsAndSaysWhy) {
  const Finished finished = run_shell(
      "headroom replay - --json --off-heap-memory-size=1 --eviction-off-heap-percentage=0 "
      "--critical-off-heap-percentage=50",
      loop_over(10'000, 1));
  const json report = json::parse(finished.out);
  EXPECT_GT(report["refusals"], 0);
  EXPECT_EQ(report["refusals"].get<int>() + report["entries"].get<int>(), 10'000);
  EXPECT_THAT(finished.err, AllOf(HasSubstr("refused"), HasSubstr("critical")));
}

TEST(Replay, WarnsThatTinyValuesEscapeAnOffHeapSize) {
  EXPECT_THAT(run_shell("headroom replay - --off-heap-memory-size=64k --value-size=8", loop_over(1000, 1)).err,
              HasSubstr("on the heap"));
}

TEST(Replay, PlaysEveryRequestOnceOnSeveralThreads) {
  const json report = replay("--entries=30000 --threads=3", loop_over(10'000, 3));
  EXPECT_EQ(report["requests"], 30'000);
  EXPECT_EQ(report["entries"], 10'000);
  // A thread that is descheduled between its miss and its put lets another miss the same key.
  EXPECT_NEAR(report["hits"].get<double>(), 20'000, 100);
}

TEST(Replay, RejectsAnImpossibleOptionByName) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"", "--entries=10000 or --off-heap-memory-size"},
      {"--entries=1 --off-heap-memory-size=1", "exactly one way"},
      {"--entries=0", "--entries: \"0\""},
      {"--entries=5,", "--entries: \"\""},
      {"--entries=10,000", "commas separate sizes"},
      {"--entries=1 --order=random", "lru|fifo"},
      {"--entries=1 --threads=-1", "--threads"},
      {"--entries=1 --value-size=3g", "--value-size"},
      {"--entries=1 --critical-off-heap-percentage=90", "give --off-heap-memory-size"},
      {"--entries=1 --critical-heap-percentage=nan", "--critical-heap-percentage"},
      {"--entries=1,2 --max-heap=1g", "one size at a time"},
      {"--off-heap-memory-size=lots", "--off-heap-memory-size"},
      {"--off-heap-memory-size=33554432", "a bare number means MiB"},
      {"--off-heap-memory-size=1 --eviction-off-heap-percentage=101", "from 0 to 100"},
      {"--off-heap-memory-size=1 --eviction-off-heap-percentage=90 --critical-off-heap-percentage=80", "critical"},
  };
  for (const auto& [options, message] : cases) {
    const Finished finished = run_shell("headroom replay - " + options, "a\n");
    EXPECT_EQ(finished.status, 1) << options;
    EXPECT_THAT(finished.err, HasSubstr(message)) << options;
  }
}

TEST(Replay, ReportsNothingButTheErrorForABadTrace) {
  const Finished finished = run_shell("headroom replay - --entries=9 --threads=2", loop_over(10'000, 1) + "a big\n");
  EXPECT_EQ(finished.status, 1);
  EXPECT_EQ(finished.out, "");
  EXPECT_THAT(finished.err, HasSubstr("standard input, line 10001: \"big\""));
}

TEST(Replay, FailsOnATraceThatIsEmptyMissingOrAFolder) {
  for (const auto& [trace, message] :
       {std::pair{"-", "has no requests"}, {"/no/such/trace", "cannot open /no/such"}, {"/", "cannot read /"}}) {
    const Finished finished = run_shell(fmt::format("headroom replay {} --entries=9", trace));
    EXPECT_EQ(finished.status, 1) << trace;
    EXPECT_THAT(finished.err, HasSubstr(message));
  }
}

TEST(Replay, TakesTheUsersWordOnTheHeader) {
  EXPECT_EQ(replay("--entries=9 --no-header", "key\nkey\n")["hits"], 1);
  EXPECT_EQ(replay("--entries=9 --header", "1\n1\n")["requests"], 1);
}

TEST(Replay, ShowsProgressOnATerminalAndErasesIt) {
  const Finished finished = run_on_terminal("echo a | headroom replay - --entries=9 >/dev/null", 80);
  EXPECT_THAT(finished.out, AllOf(HasSubstr("Replaying"), testing::EndsWith("\x1b[1A\x1b[J")));
}

}  // namespace
}  // namespace headroom::cli
