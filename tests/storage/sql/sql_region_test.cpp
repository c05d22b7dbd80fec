// A region in front of a real database.
#include <array>
#include <atomic>
#include <string>

#include "base/src/random.hpp"
#include "tests/storage/sql/sql_database.hpp"

namespace headroom::test {
namespace {

constexpr std::size_t region_limit = scaled_down ? 2_MiB : 64_MiB;
constexpr std::size_t row_size = 32_KiB;
constexpr std::size_t row_count = 10 * region_limit / row_size;

/// Version 0 is what `make_numbered_table` stores.
std::string row_value(std::size_t row, std::size_t version) {
  std::string value = std::to_string(version * row_count + row);
  value.insert(0, 16 - value.size(), '0');
  while (value.size() < row_size) value += value;
  return value;
}

/// Each row has one writer, so its versions only rise, and a read must give one that was current while it ran.
class Versions {
 public:
  void write(const Region& region, std::size_t row) {
    const std::size_t version = ++begun_[row];
    EXPECT_TRUE(succeeds(region.put(std::to_string(row), row_value(row, version))));
    done_[row] = version;
  }
  std::size_t done(std::size_t row) const { return done_[row]; }

  testing::AssertionResult is_current(std::size_t row, std::size_t done_before, std::string_view value) const {
    for (std::size_t version = done_before; version <= begun_[row]; ++version) {
      if (value == row_value(row, version)) return testing::AssertionSuccess();
    }
    return testing::AssertionFailure() << "row " << row << " at version " << done_before << " is "
                                       << value.substr(0, 32);
  }

 private:
  std::array<std::atomic<std::size_t>, row_count> begun_{};
  std::array<std::atomic<std::size_t>, row_count> done_{};
};

void read_two(const Region& region, const Versions& versions, std::size_t first, std::size_t second) {
  const std::size_t first_done = versions.done(first);
  const std::size_t second_done = versions.done(second);
  const auto values = region.get_all({std::to_string(first), std::to_string(second)});
  ASSERT_TRUE(succeeds(values));
  ASSERT_TRUE((*values)[0] && (*values)[1]);
  EXPECT_TRUE(versions.is_current(first, first_done, (*values)[0]->view()));
  EXPECT_TRUE(versions.is_current(second, second_done, (*values)[1]->view()));
}

using SqlRegion = SqlTest;

TEST_F(SqlRegion, ServesATableTenTimesItsLimitUnderConcurrentReadsAndWrites) {
  constexpr std::size_t threads = 4;
  database().make_numbered_table(row_count, row_size);
  ASSERT_EQ(run("SELECT sum(length(v)) FROM t"), std::to_string(10 * region_limit));
  const DataSource source = connect();
  const Region region = make_region({.eviction = Eviction::memory_size(region_limit), .source = source});
  EXPECT_GT(region.size(), 0U);

  // Between them the threads read every row. They write, and read again, mostly among a few, so that they collide.
  Versions versions;
  in_parallel(threads, [&](std::size_t thread) {
    detail::Random random(thread + 1);
    const auto some_row = [&] { return random() % (random() % 2 == 0 ? 16 : row_count); };
    for (std::size_t row = thread; row < row_count && !HasFailure(); row += threads) {
      const std::size_t done = versions.done(row);
      EXPECT_TRUE(versions.is_current(row, done, value_at(region, std::to_string(row))));
      switch (random() % 16) {
        case 0: versions.write(region, some_row() / threads * threads + thread); break;
        case 1: static_cast<void>(region.invalidate(std::to_string(some_row()))); break;
        case 2:
        case 3: read_two(region, versions, some_row(), some_row()); break;
        default: break;
      }
    }
  });

  std::size_t rows = 0;
  std::size_t cached = 0;
  EXPECT_TRUE(succeeds(source.scan([&](std::string_view key, std::string_view value) {
    const std::size_t row = std::stoul(std::string(key));
    EXPECT_TRUE(versions.is_current(row, versions.done(row), value));
    if (const Result<Value> copy = region.get(key, {.memory_only = true})) {
      EXPECT_TRUE(copy->view() == value) << "row " << row;
      ++cached;
    }
    ++rows;
    return !HasFailure();
  })));
  EXPECT_EQ(rows, row_count);
  EXPECT_LE(cached * row_size, region_limit);
  EXPECT_GT(cached * row_size, region_limit / 2);
}

TEST_F(SqlRegion, WritesGoThroughAndAVetoChangesNothing) {
  const DataSource source = table("k TEXT PRIMARY KEY, v TEXT CHECK (v <> 'bad')");
  const Region region = make_region({.source = source});
  run("INSERT INTO t VALUES ('a', '1'), ('b', '2')");
  EXPECT_EQ(value_at(region, "a"), "1");
  EXPECT_TRUE(succeeds(region.commit({Operation::put("c", "3"), Operation::remove("b")})));
  EXPECT_TRUE(fails(region.commit({Operation::put("a", "good"), Operation::put("c", "bad")}), Errc::vetoed));
  EXPECT_EQ(value_at(region, "a") + value_at(region, "b") + value_at(region, "c"), "1<not_found>3");
  EXPECT_EQ(scanned(source), (Rows{{"a", "1"}, {"c", "3"}}));
  EXPECT_TRUE(succeeds(region.clear()));
  EXPECT_EQ(run("SELECT count(*) FROM t"), "0");
}

TEST_F(SqlRegion, AgreesWithTheDatabaseAcrossATimeout) {
  const Region region = make_region(
      {.source = table("k TEXT PRIMARY KEY, v TEXT", {.timeout = short_timeout}), .initial_load_percentage = 0});
  ASSERT_TRUE(succeeds(patiently([&] { return region.put("a", "old"); })));
  database().lock_table();
  EXPECT_TRUE(fails(region.put("a", "new"), Errc::timeout));
  EXPECT_TRUE(fails(region.get("a"), Errc::timeout));
  run("COMMIT");
  EXPECT_EQ(patiently([&] { return region.get("a"); }).value().view(), "old");
  EXPECT_EQ(run("SELECT v FROM t"), "old");
}

}  // namespace
}  // namespace headroom::test
