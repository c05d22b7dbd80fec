// What both SQL sources promise, tested on the DataSource itself.
#include <algorithm>
#include <optional>
#include <string>
#include <vector>

#include "tests/storage/sql/sql_database.hpp"

namespace headroom::test {
namespace {

using namespace std::string_literals;
using SqlSource = SqlTest;

Result<> write_all(const DataSource& source, const Rows& rows) {
  std::vector<DataSource::Change> changes;
  for (const auto& [key, value] : rows) changes.push_back({key, value});
  return source.write(changes);
}

void expect_round_trip(const DataSource& source, const Rows& rows) {
  ASSERT_TRUE(succeeds(write_all(source, rows)));
  std::vector<std::string_view> keys;
  for (const auto& [key, value] : rows) {
    EXPECT_EQ(loaded(source, key), value);
    keys.emplace_back(key);
  }
  EXPECT_EQ(loaded_all(source, keys), rows);
  EXPECT_EQ(scanned(source), rows);
  for (const auto& [key, value] : rows) {
    EXPECT_TRUE(succeeds(write(source, {{key, key}})));
    EXPECT_EQ(loaded(source, key), key);
    EXPECT_TRUE(succeeds(write(source, {{key, std::nullopt}})));
    EXPECT_EQ(loaded(source, key), "<absent>");
  }
}

TEST_F(SqlSource, ReadsWhatOthersWroteAndWritesWhatOthersCanRead) {
  const DataSource source = table("k VARCHAR(20) PRIMARY KEY, v TEXT");
  run("INSERT INTO t VALUES ('a', '1'), ('b', '2'), ('c', '3')");
  EXPECT_EQ(loaded(source, "a"), "1");
  EXPECT_EQ(loaded(source, "d"), "<absent>");
  EXPECT_EQ(loaded_all(source, {"c", "d", "a", "a"}), (Rows{{"a", "1"}, {"c", "3"}}));
  EXPECT_EQ(loaded_all(source, {}), Rows{});

  EXPECT_TRUE(succeeds(write(source, {{"a", "one"}, {"b", std::nullopt}, {"d", "four"}, {"e", std::nullopt}})));
  EXPECT_TRUE(succeeds(write(source, {})));
  EXPECT_EQ(run("SELECT k FROM t WHERE k = 'd' AND v = 'four'"), "d");
  EXPECT_EQ(scanned(source), (Rows{{"a", "one"}, {"c", "3"}, {"d", "four"}}));
  EXPECT_TRUE(succeeds(source.clear()));
  EXPECT_EQ(run("SELECT count(*) FROM t"), "0");
}

TEST_F(SqlSource, TextThatLooksLikeSqlIsOnlyText) {
  expect_round_trip(table(), {{"", "empty key"},
                              {"empty value", ""},
                              {"it's", "\"quoted\""},
                              {"'; DROP TABLE t; --", "'); DELETE FROM t; --"},
                              {"{a,b}", "\\x00\\"},
                              {"NULL", "NULL"},
                              {"$1 ?1 %", " padded "},
                              {"ключ", "値 🙂"}});
}

TEST_F(SqlSource, BinaryColumnsTakeAnyBytes) {
  const std::string binary = database().binary_type();
  const DataSource source = table("k " + binary + " PRIMARY KEY, v " + binary);
  expect_round_trip(source, {{"", ""},
                             {"\0"s, "\0\0"s},
                             {"a", "\xff\xfe"},
                             {"a\0b"s, "\\x41"},
                             {"a\0c"s, bytes(1, 3_MiB)},
                             {"\xc3\x28", "'"}});
  EXPECT_TRUE(succeeds(write(source, {{std::string_view(), std::string_view()}})));
  EXPECT_EQ(run("SELECT length(k) + length(v) FROM t"), "0");
}

TEST_F(SqlSource, AKeyThatIsNotTextNeverReachesTheRowOfItsPrefix) {
  const DataSource source = table();
  run("INSERT INTO t VALUES ('a', 'kept')");
  for (const std::string& key : {"a\0b"s, "a\xff"s}) {
    EXPECT_EQ(loaded(source, key), "<absent>");
    EXPECT_EQ(loaded_all(source, {key, "a"}), (Rows{{"a", "kept"}}));
    EXPECT_TRUE(succeeds(write(source, {{key, std::nullopt}})));
  }
  EXPECT_EQ(scanned(source), (Rows{{"a", "kept"}}));
}

TEST_F(SqlSource, NamesMayHoldAnything) {
  run(R"(CREATE TABLE "Odd ""table""; `x`.y" ("select" TEXT PRIMARY KEY, "it's $1 ?2 ""é""" TEXT))");
  const DataSource source =
      connect({.table = R"(Odd "table"; `x`.y)", .key_column = "select", .value_column = R"(it's $1 ?2 "é")"});
  expect_round_trip(source, {{"a", "1"}, {"b", "2"}});
  EXPECT_TRUE(succeeds(source.clear()));

  run("CREATE TABLE excluded (v TEXT PRIMARY KEY, place TEXT)");
  expect_round_trip(connect({.table = "excluded", .key_column = "v", .value_column = "place"}),
                    {{"a", "2"}, {"b", "1"}});
}

TEST_F(SqlSource, AnIntegerKeyHasOneSpelling) {
  const DataSource source = table("k INTEGER PRIMARY KEY, v TEXT");
  expect_round_trip(source, {{"-5", "a"}, {"0", "b"}, {"10", "c"}, {"9", "d"}});
  run("INSERT INTO t VALUES (1, 'one'), (0, 'zero')");
  for (const char* other : {"01", "+1", " 1", "1 ", "1.0", "1e0", "-0", "", "one", "99999999999999999999"}) {
    SCOPED_TRACE(other);
    EXPECT_EQ(loaded(source, other), "<absent>");
    EXPECT_EQ(loaded_all(source, {other, "1"}), (Rows{{"1", "one"}}));
    EXPECT_TRUE(fails(write(source, {{other, "x"}}), Errc::vetoed));
    EXPECT_TRUE(succeeds(write(source, {{other, std::nullopt}})));
  }
  EXPECT_TRUE(fails(write(source, {{"2", "x"}, {"02", "x"}}), Errc::vetoed));
  EXPECT_EQ(scanned(source), (Rows{{"0", "zero"}, {"1", "one"}}));
}

TEST_F(SqlSource, KeysThatDifferInCaseNeverShareARow) {
  const DataSource source = table("k " + database().caseless_type() + " PRIMARY KEY, v TEXT");
  ASSERT_TRUE(succeeds(write(source, {{"Ada", "1"}})));
  EXPECT_EQ(loaded(source, "ada"), "<absent>");
  EXPECT_EQ(loaded_all(source, {"ADA"}), Rows{});
  EXPECT_TRUE(fails(write(source, {{"ada", "2"}}), Errc::vetoed, "key as given"));
  EXPECT_TRUE(succeeds(write(source, {{"ada", std::nullopt}})));
  EXPECT_EQ(scanned(source), (Rows{{"Ada", "1"}}));

  EXPECT_TRUE(succeeds(write(source, {{"ADA", "3"}, {"Ada", std::nullopt}})));
  EXPECT_EQ(scanned(source), (Rows{{"ADA", "3"}}));
}

TEST_F(SqlSource, AValueThatItsColumnWouldChangeIsVetoed) {
  const DataSource source = table("k TEXT PRIMARY KEY, v INTEGER");
  EXPECT_TRUE(succeeds(write(source, {{"a", "7"}})));
  EXPECT_TRUE(fails(write(source, {{"a", "08"}}), Errc::vetoed, "value as given"));
  EXPECT_TRUE(fails(write(source, {{"b", "08"}}), Errc::vetoed, "value as given"));
  EXPECT_EQ(scanned(source), (Rows{{"a", "7"}}));
}

TEST_F(SqlSource, ANullValueIsAbsentAndANullKeyIsSkipped) {
  const DataSource source = table("k TEXT UNIQUE, v TEXT");
  run("INSERT INTO t VALUES ('a', NULL), ('b', NULL), (NULL, 'x'), ('c', '3')");
  EXPECT_EQ(loaded(source, "a"), "<absent>");
  EXPECT_EQ(loaded_all(source, {"a", "c", ""}), (Rows{{"c", "3"}}));
  EXPECT_EQ(scanned(source), (Rows{{"c", "3"}}));
  EXPECT_TRUE(succeeds(write(source, {{"a", "1"}, {"b", std::nullopt}})));
  EXPECT_EQ(run("SELECT count(*) FROM t"), "3");
  EXPECT_EQ(loaded(source, "a"), "1");
}

TEST_F(SqlSource, OtherColumnsKeepTheirValuesOrGetTheirDefaults) {
  const DataSource source = table("note TEXT DEFAULT 'new', v TEXT, k TEXT PRIMARY KEY");
  run("INSERT INTO t VALUES ('old', '1', 'a')");
  EXPECT_TRUE(succeeds(write(source, {{"a", "2"}, {"b", "3"}})));
  EXPECT_EQ(run("SELECT note || v FROM t WHERE k = 'a'"), "old2");
  EXPECT_EQ(run("SELECT note || v FROM t WHERE k = 'b'"), "new3");
}

TEST_F(SqlSource, ARequiredColumnStopsInsertsButNotUpdates) {
  const DataSource source = table("k TEXT PRIMARY KEY, v TEXT, owner TEXT NOT NULL");
  run("INSERT INTO t VALUES ('a', '1', 'me')");
  EXPECT_TRUE(succeeds(write(source, {{"a", "2"}})));
  EXPECT_TRUE(fails(write(source, {{"b", "3"}}), Errc::vetoed, "owner"));
  EXPECT_EQ(scanned(source), (Rows{{"a", "2"}}));
}

TEST_F(SqlSource, AConstraintOrATriggerVetoesTheWholeBatch) {
  const DataSource source = table("k TEXT PRIMARY KEY, v TEXT CONSTRAINT brief CHECK (length(v) < 10)");
  run("INSERT INTO t VALUES ('a', '1'), ('b', '2')");
  database().refuse_bad_values();
  EXPECT_TRUE(fails(write(source, {{"a", "x"}, {"b", std::nullopt}, {"c", "far too long"}}), Errc::vetoed, "brief"));
  EXPECT_TRUE(fails(write(source, {{"a", "x"}, {"b", std::nullopt}, {"c", "bad"}}), Errc::vetoed, "no bad values"));
  EXPECT_EQ(scanned(source), (Rows{{"a", "1"}, {"b", "2"}}));
  EXPECT_TRUE(succeeds(write(source, {{"c", "good"}})));
}

TEST_F(SqlSource, AConstraintThatWaitsForTheCommitVetoesToo) {
  const DataSource source = table();
  run("CREATE TABLE child (parent TEXT REFERENCES t (k) DEFERRABLE INITIALLY DEFERRED);"
      "INSERT INTO t VALUES ('a', '1'); INSERT INTO child VALUES ('a')");
  EXPECT_TRUE(fails(write(source, {{"a", std::nullopt}}), Errc::vetoed));
  EXPECT_TRUE(fails(source.clear(), Errc::vetoed));
  EXPECT_TRUE(succeeds(write(source, {{"b", "2"}})));
  EXPECT_EQ(scanned(source), (Rows{{"a", "1"}, {"b", "2"}}));
}

TEST_F(SqlSource, ATriggerThatQuietlyDoesOtherwiseIsAVeto) {
  const DataSource source = table();
  run("INSERT INTO t VALUES ('a', '1')");
  database().change_values();
  database().ignore_deletes();
  EXPECT_TRUE(fails(write(source, {{"b", "change me"}}), Errc::vetoed, "value as given"));
  EXPECT_TRUE(fails(write(source, {{"a", std::nullopt}}), Errc::vetoed, "kept a row"));
  EXPECT_TRUE(fails(source.clear(), Errc::vetoed, "kept a row"));
  EXPECT_EQ(scanned(source), (Rows{{"a", "1"}}));
}

TEST_F(SqlSource, BatchesMayBeLargerThanOneQuery) {
  const DataSource source = table();
  Rows rows;
  for (std::size_t n = 0; n < (scaled_down ? 1'200 : 12'000); ++n) rows.emplace(key(n), std::to_string(n));
  ASSERT_TRUE(succeeds(write_all(source, rows)));
  std::vector<std::string_view> keys{"absent"};
  for (const auto& row : rows) keys.emplace_back(row.first);
  EXPECT_TRUE(loaded_all(source, keys) == rows);
  EXPECT_TRUE(scanned(source) == rows);
}

TEST_F(SqlSource, FoundStopsARead) {
  database().make_numbered_table(3'000, 16);
  const DataSource source = connect();
  int calls = 0;
  const auto first_two = [&](std::string_view, std::string_view) { return ++calls % 2 != 0; };
  EXPECT_TRUE(succeeds(source.scan(first_two)));
  EXPECT_TRUE(succeeds(source.load_all(std::vector<std::string_view>{"1", "2", "3"}, first_two)));
  EXPECT_EQ(calls, 4);
}

TEST_F(SqlSource, FoundMayCallASourceThatHasOneConnection) {
  const DataSource source = table("k TEXT PRIMARY KEY, v TEXT", {.max_connections = 1});
  run("INSERT INTO t VALUES ('a', '1'), ('b', '2')");
  const auto append = [&](std::string_view key, std::string_view value) {
    EXPECT_EQ(loaded(source, key), value);
    database().lock_table();
    run("COMMIT");
    return write(source, {{key, std::string(value) + "!"}}).has_value();
  };
  EXPECT_TRUE(succeeds(source.scan(append)));
  EXPECT_TRUE(succeeds(source.load_all(std::vector<std::string_view>{"a", "b"}, append)));
  EXPECT_EQ(scanned(source), (Rows{{"a", "1!!"}, {"b", "2!!"}}));
}

TEST_F(SqlSource, AScanHoldsOnlyAPageOfLargeRows) {
  database().make_numbered_table(12, 1_MiB);
  const DataSource source = connect();
  // Whatever comes after the table is emptied was being held.
  const Rows held = collect([&](DataSource::Rows found) {
    return source.scan([&](std::string_view key, std::string_view) {
      run("DELETE FROM t");
      return found(key, "");
    });
  });
  EXPECT_EQ(held.size(), 4U);
}

TEST_F(SqlSource, WhatFoundThrowsComesBackAsAnError) {
  const DataSource source = table();
  run("INSERT INTO t VALUES ('a', '1')");
  const auto throws = [](std::string_view, std::string_view) -> bool { throw std::runtime_error("oops"); };
  EXPECT_TRUE(fails(source.scan(throws), Errc::callback_failed, "oops"));
  EXPECT_TRUE(fails(source.load_all(std::vector<std::string_view>{"a"}, throws), Errc::callback_failed, "oops"));
  EXPECT_EQ(loaded(source, "a"), "1");
}

TEST_F(SqlSource, CreationNamesWhatIsMissing) {
  run("CREATE TABLE t (k TEXT PRIMARY KEY, v TEXT)");
  EXPECT_TRUE(fails(database().source({.table = "nowhere"}), Errc::source_failed, "no table \"nowhere\""));
  EXPECT_TRUE(fails(database().source({.key_column = "id"}), Errc::source_failed, "no column \"id\""));
  EXPECT_TRUE(fails(database().source({.value_column = "body"}), Errc::source_failed, "no column \"body\""));
}

TEST_F(SqlSource, ImpossibleOptionsAreRefused) {
  run("CREATE TABLE t (k TEXT PRIMARY KEY, v TEXT)");
  const auto refused = [&](const SourceOptions& options, std::string_view words) {
    return fails(database().source(options), Errc::invalid_argument, words);
  };
  EXPECT_TRUE(refused({.table = ""}, "table"));
  EXPECT_TRUE(refused({.table = "t\0x"s}, "table"));
  EXPECT_TRUE(refused({.key_column = "\xff"}, "key_column"));
  EXPECT_TRUE(refused({.value_column = "k"}, "must differ"));
  EXPECT_TRUE(refused({.timeout = {}}, "timeout"));
  EXPECT_TRUE(refused({.timeout = std::chrono::milliseconds::max()}, "timeout"));
  EXPECT_TRUE(refused({.max_connections = 0}, "max_connections"));
}

TEST_F(SqlSource, WritesNeedAKeyThatIsUniqueByItself) {
  run("CREATE TABLE t (k TEXT, v TEXT, other TEXT, PRIMARY KEY (k, other)); CREATE INDEX plain ON t (k);"
      "CREATE UNIQUE INDEX partial ON t (k) WHERE v <> ''; CREATE UNIQUE INDEX computed ON t (lower(k))");
  EXPECT_TRUE(fails(database().source({}), Errc::source_failed, "not unique"));
  EXPECT_TRUE(succeeds(database().source({.read_only = true})));
  run("CREATE UNIQUE INDEX whole ON t (k)");
  EXPECT_TRUE(succeeds(database().source({})));
}

TEST_F(SqlSource, AReadOnlySourceServesAViewAndGivesARepeatedKeyOnce) {
  database().make_numbered_table(3'000, 16);
  run("CREATE VIEW thirds AS SELECT k / 3 AS k, 'some' AS v FROM t");
  EXPECT_TRUE(fails(database().source({.table = "thirds"}), Errc::source_failed, "read_only"));
  const DataSource source = connect({.table = "thirds", .read_only = true});
  EXPECT_FALSE(source.write);
  EXPECT_FALSE(source.clear);
  EXPECT_EQ(loaded_all(source, {"7", "1000"}), (Rows{{"7", "some"}}));
  EXPECT_EQ(scanned(source).size(), 1'000U);
}

TEST_F(SqlSource, AColumnThatGoesAwayFailsEachCallUntilItIsBack) {
  const DataSource source = table();
  ASSERT_TRUE(succeeds(write(source, {{"a", "1"}})));
  run("ALTER TABLE t RENAME COLUMN v TO w");
  EXPECT_TRUE(fails(source.load("a"), Errc::source_failed, "column"));
  EXPECT_TRUE(fails(write(source, {{"a", "2"}}), Errc::source_failed, "column"));
  run("ALTER TABLE t RENAME COLUMN w TO v");
  EXPECT_EQ(loaded(source, "a"), "1");
}

TEST_F(SqlSource, EveryCallTimesOutOnALockedTableAndChangesNothing) {
  const DataSource source = table("k TEXT PRIMARY KEY, v TEXT", {.timeout = short_timeout, .max_connections = 2});
  run("INSERT INTO t VALUES ('a', '1')");
  const auto any = [](std::string_view, std::string_view) { return true; };
  database().lock_table();
  // More callers than connections, so that some time out in the queue.
  in_parallel(6, [&](std::size_t caller) {
    switch (caller) {
      case 0: EXPECT_TRUE(fails(source.load("a"), Errc::timeout)); break;
      case 1: EXPECT_TRUE(fails(source.load_all(std::vector<std::string_view>{"a"}, any), Errc::timeout)); break;
      case 2: EXPECT_TRUE(fails(source.scan(any), Errc::timeout)); break;
      case 3: EXPECT_TRUE(fails(write(source, {{"a", "2"}}), Errc::timeout)); break;
      case 4: EXPECT_TRUE(fails(source.clear(), Errc::timeout)); break;
      default: EXPECT_TRUE(fails(database().source({.timeout = short_timeout}), Errc::timeout));
    }
  });
  run("COMMIT");
  EXPECT_EQ(loaded(source, "a"), "1");
  EXPECT_TRUE(succeeds(patiently([&] { return write(source, {{"a", "3"}}); })));
  EXPECT_EQ(run("SELECT v FROM t"), "3");
}

TEST_F(SqlSource, AQueryThatNeverEndsTimesOut) {
  run("CREATE VIEW t AS WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT 1 - i FROM n) SELECT i AS k, i AS v FROM n");
  EXPECT_TRUE(fails(connect({.timeout = short_timeout, .read_only = true}).load("2"), Errc::timeout));
}

TEST_F(SqlSource, ReadersSeeEachBatchWholeWhileTwoSourcesWriteTheSameKeys) {
  const DataSource first = table("k TEXT PRIMARY KEY, v TEXT", {.max_connections = 2});
  const DataSource second = connect();
  ASSERT_TRUE(succeeds(write(first, {{"a", "0"}, {"b", "0"}})));
  in_parallel(4, [&](std::size_t thread) {
    for (std::size_t round = 0; round < 15; ++round) {
      const std::string value = std::to_string(thread * 100 + round);
      if (thread < 2) {
        const DataSource& source = thread == 0 ? first : second;
        EXPECT_TRUE(succeeds(write(source, {{key(round), value}})));
        EXPECT_TRUE(succeeds(write(source, {{"a", value}, {"b", value}})));
      }
      Rows pair = loaded_all(first, {"a", "b"});
      EXPECT_EQ(pair["a"], pair["b"]);
    }
  });
  EXPECT_EQ(run("SELECT count(*) FROM t"), "17");
}

}  // namespace
}  // namespace headroom::test
