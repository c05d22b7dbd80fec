// The database for the shared suites, and what is particular to SQLite.
#include <sqlite3.h>
#include <sys/resource.h>

#include <csignal>
#include <filesystem>
#include <string>

#include <headroom/sqlite_source.hpp>

#include "tests/storage/sql/sql_database.hpp"

namespace headroom::test {
namespace {

using namespace std::string_literals;

class SqliteDatabase final : public Database {
 public:
  SqliteDatabase() {
    sqlite3* opened = nullptr;
    sqlite3_open(path_.c_str(), &opened);
    connection_.reset(opened);
    sqlite3_busy_timeout(opened, static_cast<int>(long_timeout.count()));
    run("PRAGMA synchronous = OFF");
  }

  Result<DataSource> source(const SourceOptions& options) override {
    return sqlite_source({.path = path_,
                          .table = options.table,
                          .key_column = options.key_column,
                          .value_column = options.value_column,
                          .timeout = options.timeout,
                          .max_connections = options.max_connections,
                          .read_only = options.read_only});
  }

  std::string run(const std::string& sql) override {
    std::string last;
    const auto keep = [](void* kept, int, char** values, char**) {
      *static_cast<std::string*>(kept) = values[0] != nullptr ? values[0] : "";
      return 0;
    };
    if (sqlite3_exec(connection_.get(), sql.c_str(), keep, &last, nullptr) != SQLITE_OK)
      throw std::runtime_error(sql + ": " + sqlite3_errmsg(connection_.get()));
    return last;
  }

  std::string binary_type() override { return "BLOB"; }
  std::string caseless_type() override { return "TEXT COLLATE NOCASE"; }
  void lock_table() override { run("BEGIN EXCLUSIVE"); }
  void refuse_bad_values() override {
    run("CREATE TRIGGER refuse BEFORE INSERT ON t WHEN new.v = 'bad' BEGIN SELECT RAISE(FAIL, 'no bad values'); END");
  }
  void change_values() override {
    run("CREATE TRIGGER change AFTER INSERT ON t WHEN new.v = 'change me' "
        "BEGIN UPDATE t SET v = 'changed' WHERE k = new.k; END");
  }
  void ignore_deletes() override { run("CREATE TRIGGER keep BEFORE DELETE ON t BEGIN SELECT RAISE(IGNORE); END"); }
  void make_numbered_table(std::size_t rows, std::size_t value_size) override {
    run("CREATE TABLE t (k INTEGER PRIMARY KEY, v BLOB);"
        "WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n LIMIT " +
        std::to_string(rows) + ") INSERT INTO t SELECT i, CAST(replace(printf('%*s', " +
        std::to_string(value_size / 16) + ", ''), ' ', printf('%016d', i)) AS BLOB) FROM n; PRAGMA journal_mode = WAL");
  }

 private:
  TemporaryDirectory directory_;
  std::string path_ = directory_.path() + "/test.db";
  std::unique_ptr<sqlite3, decltype(&sqlite3_close)> connection_{nullptr, sqlite3_close};
};

using SqliteSource = SqlTest;

TEST_F(SqliteSource, AFileThatIsMissingOrNoDatabaseIsRefusedAndLeftAlone) {
  const TemporaryDirectory directory;
  const std::string path = directory.path() + "/shop.db";
  EXPECT_TRUE(fails(sqlite_source({.path = path, .table = "t"}), Errc::source_failed, path));
  EXPECT_FALSE(std::filesystem::exists(path));

  directory.write("/shop.db", std::string(5'000, 'x'));
  EXPECT_TRUE(fails(sqlite_source({.path = path, .table = "t"}), Errc::source_failed, "not a database"));
  EXPECT_EQ(std::filesystem::file_size(path), 5'000U);
  EXPECT_TRUE(fails(sqlite_source({.table = "t"}), Errc::invalid_argument, "path"));
}

TEST_F(SqliteSource, AUtf16DatabaseIsRefused) {
  run("PRAGMA encoding = 'UTF-16'; CREATE TABLE t (k TEXT PRIMARY KEY, v TEXT)");
  EXPECT_TRUE(fails(database().source({}), Errc::source_failed, "UTF-16"));
}

TEST_F(SqliteSource, ACollationThatOnlyAnotherProgramHasIsNamed) {
  run("CREATE TABLE t (k TEXT COLLATE NOCASE UNIQUE, v TEXT); PRAGMA writable_schema = ON;"
      "UPDATE sqlite_master SET sql = replace(sql, 'NOCASE', 'LOCALIZED')");
  EXPECT_TRUE(fails(database().source({}), Errc::source_failed, "LOCALIZED"));
}

TEST_F(SqliteSource, BytesThatAreNotTextGoIntoATextColumnAsBlobs) {
  const DataSource source = table();
  ASSERT_TRUE(succeeds(write(source, {{"a\0b"s, "\xff"}, {"a", "text"}})));
  EXPECT_EQ(scanned(source), (Rows{{"a\0b"s, "\xff"}, {"a", "text"}}));
  EXPECT_EQ(run("SELECT group_concat(typeof(k) || typeof(v)) FROM (SELECT * FROM t ORDER BY k)"), "texttext,blobblob");
}

TEST_F(SqliteSource, AKeyIsFoundWhateverTypeItWasStoredAs) {
  const DataSource source = table("k PRIMARY KEY, v");
  run("WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n LIMIT 4500) INSERT INTO t "
      "SELECT CASE i % 3 WHEN 0 THEN i WHEN 1 THEN CAST(i AS TEXT) ELSE CAST(i AS BLOB) END, i FROM n");
  EXPECT_EQ(scanned(source).size(), 4'500U);
  EXPECT_EQ(loaded_all(source, {"3", "4", "5", "03"}), (Rows{{"3", "3"}, {"4", "4"}, {"5", "5"}}));
  EXPECT_TRUE(succeeds(write(source, {{"3", "x"}, {"4", "x"}, {"5", "x"}, {"6", std::nullopt}, {"8", std::nullopt}})));
  EXPECT_EQ(run("SELECT count(*) || ' ' || sum(v = 'x') FROM t"), "4498 3");
}

TEST_F(SqliteSource, AStrictTableVetoesWhatItsTypesCannotHold) {
  run("CREATE TABLE t (k TEXT PRIMARY KEY, v TEXT) STRICT, WITHOUT ROWID");
  const DataSource source = connect({.table = "T", .key_column = "K"});
  EXPECT_TRUE(succeeds(write(source, {{"a", "1"}})));
  EXPECT_TRUE(fails(write(source, {{"a", "\xff"}}), Errc::vetoed, "BLOB"));
  EXPECT_EQ(loaded(source, "a"), "1");
}

TEST_F(SqliteSource, ATablesOwnConflictClauseCannotReplaceAnotherKeysRow) {
  const DataSource source = table("k TEXT COLLATE NOCASE PRIMARY KEY ON CONFLICT REPLACE, v TEXT");
  run("INSERT INTO t VALUES ('a', '1')");
  EXPECT_TRUE(fails(write(source, {{"A", "2"}}), Errc::vetoed));
  EXPECT_EQ(scanned(source), (Rows{{"a", "1"}}));
}

TEST_F(SqliteSource, APutNeverReplacesAnotherKeysRow) {
  const DataSource source = table("k TEXT PRIMARY KEY, v TEXT UNIQUE ON CONFLICT REPLACE");
  ASSERT_TRUE(succeeds(write(source, {{"a", "1"}, {"b", "2"}})));
  for (const char* name : {"b", "c"}) EXPECT_TRUE(fails(write(source, {{name, "1"}}), Errc::vetoed));
  EXPECT_EQ(scanned(source), (Rows{{"a", "1"}, {"b", "2"}}));
}

TEST_F(SqliteSource, TheUniqueIndexDecidesWhichKeysCanLiveTogether) {
  run("CREATE TABLE t (k TEXT COLLATE NOCASE, v TEXT); CREATE UNIQUE INDEX exact ON t (k COLLATE BINARY)");
  const DataSource source = connect();
  EXPECT_TRUE(succeeds(write(source, {{"a", "1"}, {"A", "2"}})));
  EXPECT_EQ(scanned(source), (Rows{{"a", "1"}, {"A", "2"}}));
}

TEST_F(SqliteSource, WithAWriteAheadLogReadsGoOnWhileAnotherProgramWrites) {
  run("PRAGMA journal_mode = WAL");
  const DataSource source = table();
  run("INSERT INTO t VALUES ('a', '1'); BEGIN EXCLUSIVE; UPDATE t SET v = '2'");
  EXPECT_EQ(loaded(source, "a"), "1");
  run("COMMIT");
  EXPECT_EQ(loaded(source, "a"), "2");
}

TEST_F(SqliteSource, ACommitThatAReaderHoldsUpIsRolledBack) {
  const DataSource source = table("k TEXT PRIMARY KEY, v TEXT", {.timeout = short_timeout});
  run("INSERT INTO t VALUES ('a', '1'); BEGIN; SELECT * FROM t");
  EXPECT_TRUE(fails(write(source, {{"a", "2"}}), Errc::timeout));
  run("COMMIT; BEGIN EXCLUSIVE; COMMIT");
  EXPECT_EQ(loaded(source, "a"), "1");
}

TEST_F(SqliteSource, AnIoErrorInACommitLeavesItsOutcomeUnknownAndTheSourceUsable) {
  const DataSource source = table();
  run("INSERT INTO t VALUES ('a', '1')");
  rlimit before{};
  getrlimit(RLIMIT_FSIZE, &before);
  const rlimit small{.rlim_cur = 64_KiB, .rlim_max = before.rlim_max};
  const auto handler = std::signal(SIGXFSZ, SIG_IGN);
  setrlimit(RLIMIT_FSIZE, &small);
  const Result<> outcome = write(source, {{"a", std::string(128_KiB, 'x')}});
  setrlimit(RLIMIT_FSIZE, &before);
  std::signal(SIGXFSZ, handler);

  EXPECT_TRUE(fails(outcome, Errc::disconnected, "I/O error"));
  EXPECT_EQ(loaded(source, "a"), "1");
  EXPECT_TRUE(succeeds(write(source, {{"a", "2"}})));
}

}  // namespace

std::unique_ptr<Database> make_database() { return std::make_unique<SqliteDatabase>(); }

}  // namespace headroom::test
