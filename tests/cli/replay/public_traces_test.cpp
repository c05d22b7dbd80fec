// Replays published traces, which are not part of the project: HEADROOM_TEST_DATA names the folder above `traces`.
#include <fmt/format.h>
#include <gtest/gtest.h>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <map>
#include <nlohmann/json.hpp>

#include "tests/cli/program.hpp"

namespace headroom::cli {
namespace {

struct Reference {
  std::size_t entries = 0;
  double lru_percentage = 0;
  double clock_percentage = 0;
};

class PublicTraces : public testing::Test {
 protected:
  void SetUp() override {
    const char* data = std::getenv("HEADROOM_TEST_DATA");  // NOLINT(concurrency-mt-unsafe): no test sets a variable.
    if (data == nullptr || *data == '\0') GTEST_SKIP() << "HEADROOM_TEST_DATA is not set";
    folder_ = std::filesystem::path(data) / "traces";
  }

  [[nodiscard]] nlohmann::json replay(const std::string& trace, const std::string& options,
                                      bool is_quiet = true) const {
    const Finished finished =
        run_shell(fmt::format("xzcat '{}.txt.xz' | headroom replay - --json {}", (folder_ / trace).string(), options));
    EXPECT_EQ(finished.status, 0);
    EXPECT_TRUE(finished.err.empty() || !is_quiet) << finished.err;
    return nlohmann::json::parse(finished.out);
  }

  /// Each reference row, with its name and the percentage of hits that `order` reaches on it.
  [[nodiscard]] std::vector<std::tuple<std::string, Reference, double>> replay_every_row(const char* order) const {
    std::vector<std::tuple<std::string, Reference, double>> results;
    for (const auto& [trace, rows] : references()) {
      std::string sizes;
      for (const Reference& row : rows) sizes += fmt::format("{}{}", sizes.empty() ? "" : ",", row.entries);
      const nlohmann::json reports = replay(trace, fmt::format("--order={} --entries={}", order, sizes));
      for (std::size_t i = 0; i < rows.size(); ++i) {
        const nlohmann::json& report = reports.is_array() ? reports.at(i) : reports;
        results.emplace_back(fmt::format("{} with {} entries", trace, rows[i].entries), rows[i],
                             100 * report.at("hit_ratio").get<double>());
      }
    }
    EXPECT_FALSE(results.empty());
    return results;
  }

  [[nodiscard]] std::map<std::string, std::vector<Reference>> references() const {
    std::ifstream table(folder_ / "hit-ratios.tsv");
    std::string rest;
    std::getline(table, rest);
    EXPECT_TRUE(rest.starts_with("trace\tcapacity\tfifo\tlru\tclock\t")) << rest;

    std::map<std::string, std::vector<Reference>> by_trace;
    std::string trace;
    double other_policy = 0;
    for (Reference row; table >> trace >> row.entries >> other_policy >> row.lru_percentage >> row.clock_percentage;) {
      by_trace[trace].push_back(row);
      std::getline(table, rest);
    }
    EXPECT_TRUE(table.eof());
    return by_trace;
  }

 private:
  std::filesystem::path folder_;
};

TEST_F(PublicTraces, LruOrderIsAtMostOneAndAHalfPointsBelowClock) {
  for (const auto& [name, row, hits] : replay_every_row("lru")) EXPECT_GE(hits, row.clock_percentage - 1.5) << name;
}

TEST_F(PublicTraces, AdaptiveOrderAveragesSixtyThreePercentAndIsNeverThreePointsBelowLru) {
  const auto results = replay_every_row("adaptive");
  double mean = 0;
  for (const auto& [name, row, hits] : results) {
    EXPECT_GE(hits, row.lru_percentage - 3) << name;
    mean += hits / static_cast<double>(results.size());
  }
  EXPECT_GE(mean, 63.0);
}

TEST_F(PublicTraces, HitsPerByteOrderBeatsAdaptiveOnEachSizedTrace) {
  for (const auto& [trace, size] : {std::pair{"cdn-sized", 8}, {"kv-sized", 4}}) {
    const auto hits_in = [&, name = trace, mib = size](const char* order) {
      const std::string options =
          fmt::format("--order={} --off-heap-memory-size={} --eviction-off-heap-percentage=95", order, mib);
      return replay(name, options, false).at("hit_ratio").template get<double>();
    };
    EXPECT_GT(hits_in("hits-per-byte"), hits_in("adaptive") + 0.02) << trace;
  }
}

TEST_F(PublicTraces, CdnObjectsOfEverySizeAreNeverRefusedIn32MiBOnTwoThreads) {
  const nlohmann::json report = replay("cdn-sized", "--off-heap-memory-size=32m --threads=2");
  EXPECT_GT(report.at("evictions"), 0);
  EXPECT_EQ(report.at("refusals"), 0);
  EXPECT_EQ(report.at("too_large"), 0);
}

}  // namespace
}  // namespace headroom::cli
