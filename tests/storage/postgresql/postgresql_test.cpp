// The database for the shared suites, and what is particular to PostgreSQL.
#include <libpq-fe.h>
#include <netdb.h>

#include <atomic>
#include <string>
#include <thread>

#include <headroom/postgresql_source.hpp>

#include "tests/storage/postgresql/postgresql_server.hpp"
#include "tests/storage/sql/sql_database.hpp"
#include "tests/support/replaced_function.hpp"

namespace {
std::atomic<bool> resolver_hangs{false};
}

// Takes the place of the C library's, for libpq. The name that hangs is never passed on.
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
extern "C" int getaddrinfo(const char* name, const char* service, const addrinfo* hints, addrinfo** found) {
  if (name == nullptr || std::string_view(name) != "hangs.invalid")
    return headroom::test::replaced_function(getaddrinfo, "getaddrinfo")(name, service, hints, found);
  resolver_hangs.wait(true);
  return EAI_AGAIN;
}

namespace headroom::test {
namespace {

using namespace std::string_literals;
using Stop = PostgresqlServer::Stop;

PostgresqlServer& server() { return PostgresqlServer::shared(); }

class PostgresqlDatabase final : public Database {
 public:
  PostgresqlDatabase() { run("DROP SCHEMA public CASCADE; CREATE SCHEMA public"); }

  Result<DataSource> source(const SourceOptions& options) override {
    return postgresql_source({.connection = connection_string_,
                              .table = options.table,
                              .key_column = options.key_column,
                              .value_column = options.value_column,
                              .timeout = options.timeout,
                              .max_connections = options.max_connections,
                              .read_only = options.read_only});
  }

  std::string run(const std::string& sql) override {
    std::unique_ptr<PGresult, decltype(&PQclear)> result(PQexec(connection_.get(), sql.c_str()), PQclear);
    if (PQstatus(connection_.get()) == CONNECTION_BAD) {  // The server was restarted.
      PQreset(connection_.get());
      result.reset(PQexec(connection_.get(), sql.c_str()));
    }
    const ExecStatusType status = PQresultStatus(result.get());
    if (status != PGRES_COMMAND_OK && status != PGRES_TUPLES_OK)
      throw std::runtime_error(sql + ": " + PQerrorMessage(connection_.get()));
    const int rows = PQntuples(result.get());
    return rows > 0 ? PQgetvalue(result.get(), rows - 1, 0) : "";
  }

  std::string binary_type() override { return "bytea"; }
  std::string caseless_type() override {
    run("CREATE EXTENSION citext");
    return "citext";
  }
  void lock_table() override { run("BEGIN; LOCK TABLE t"); }
  void refuse_bad_values() override {
    add_trigger("refuse", "INSERT",
                "IF new.v = 'bad' THEN RAISE 'no bad values' USING ERRCODE = 'U0001'; END IF; RETURN new");
  }
  void change_values() override {
    add_trigger("change", "INSERT", "IF new.v = 'change me' THEN new.v = 'changed'; END IF; RETURN new");
  }
  void ignore_deletes() override { add_trigger("keep", "DELETE", "RETURN NULL"); }
  void make_numbered_table(std::size_t rows, std::size_t value_size) override {
    // Uncompressed, so that the table is as large as its values.
    run("CREATE UNLOGGED TABLE t (k integer PRIMARY KEY, v bytea); ALTER TABLE t ALTER v SET STORAGE EXTERNAL;"
        "INSERT INTO t SELECT i, convert_to(repeat(lpad(i::text, 16, '0'), " +
        std::to_string(value_size / 16) + "), 'UTF8') FROM generate_series(0, " + std::to_string(rows - 1) + ") i");
  }

 private:
  void add_trigger(const std::string& name, const std::string& event, const std::string& body) {
    run("CREATE FUNCTION " + name + "() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN " + body + "; END $$;" +
        "CREATE TRIGGER " + name + " BEFORE " + event + " ON t FOR EACH ROW EXECUTE FUNCTION " + name + "()");
  }

  std::string connection_string_ = server().connection();
  std::unique_ptr<PGconn, decltype(&PQfinish)> connection_{
      PQconnectdb((connection_string_ + " application_name=test options=--client_min_messages=error").c_str()),
      PQfinish};
};

class PostgresqlSource : public SqlTest {
 protected:
  static Result<DataSource> source_with(const std::string& keywords) {
    return postgresql_source({.connection = server().connection() + " " + keywords,
                              .table = "t",
                              .key_column = "k",
                              .value_column = "v",
                              .timeout = long_timeout});
  }

  /// How many of the sources' server processes meet the condition.
  int processes(const std::string& condition) {
    return std::stoi(run("SELECT count(*) FROM pg_stat_activity WHERE application_name = 'headroom' AND " + condition));
  }

  /// Until `release_commits`, a transaction that wrote to t stops inside its COMMIT.
  void hold_commits() {
    run("CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS "
        "$$ BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN NULL; END $$;"
        "CREATE CONSTRAINT TRIGGER hold AFTER INSERT OR UPDATE ON t INITIALLY DEFERRED "
        "FOR EACH ROW EXECUTE FUNCTION hold(); SELECT pg_advisory_lock(1)");
  }
  bool a_commit_is_held() { return processes("wait_event = 'advisory'") > 0; }
  /// Returns once every transaction has ended.
  void release_commits() {
    run("SELECT pg_advisory_unlock(1)");
    EXPECT_TRUE(eventually([&] { return processes("backend_xid IS NOT NULL") == 0; }));
  }
  /// Repeats a write until it times out in its COMMIT, and not on the way there.
  void time_out_in_commit(const std::function<Result<>()>& write) {
    ASSERT_TRUE(eventually([&] {
      EXPECT_TRUE(fails(write(), Errc::timeout));
      return a_commit_is_held();
    }));
  }
};

TEST_F(PostgresqlSource, AUuidKeyHasOneSpelling) {
  const DataSource source = table("k uuid PRIMARY KEY, v text");
  const std::string id = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11";
  ASSERT_TRUE(succeeds(write(source, {{id, "1"}})));
  for (const char* other : {"A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11", "a0eebc999c0b4ef8bb6d6bb9bd380a11", "x", ""}) {
    EXPECT_EQ(loaded_all(source, {other, id}), (Rows{{id, "1"}}));
    EXPECT_TRUE(fails(write(source, {{other, "2"}}), Errc::vetoed, "uuid"));
    EXPECT_TRUE(succeeds(write(source, {{other, std::nullopt}})));
  }
  EXPECT_EQ(scanned(source), (Rows{{id, "1"}}));
}

TEST_F(PostgresqlSource, AKeyBeyondItsIntegerTypeOrItsDomainIsAbsent) {
  run("CREATE DOMAIN small AS smallint; CREATE DOMAIN positive AS small CHECK (VALUE > 0)");
  const DataSource source = table("k positive PRIMARY KEY, v text");
  ASSERT_TRUE(succeeds(write(source, {{"1", "one"}})));
  EXPECT_EQ(loaded_all(source, {"-1", "1", "70000"}), (Rows{{"1", "one"}}));
  EXPECT_TRUE(fails(write(source, {{"-1", "x"}}), Errc::vetoed, "positive"));
  EXPECT_TRUE(fails(write(source, {{"70000", "x"}}), Errc::vetoed, "out of range"));
}

TEST_F(PostgresqlSource, NumericsAreWrittenAsTheyPrint) {
  const DataSource source = table("k numeric(10) PRIMARY KEY, v numeric(6, 2)");
  EXPECT_TRUE(succeeds(write(source, {{"12", "1.50"}})));
  EXPECT_TRUE(fails(write(source, {{"12", "1.5"}}), Errc::vetoed, "value as given"));
  EXPECT_TRUE(fails(write(source, {{"12.0", "2.50"}}), Errc::vetoed, "key as given"));
  EXPECT_TRUE(fails(write(source, {{"12.2", "2.50"}}), Errc::vetoed, "key as given"));
  EXPECT_TRUE(succeeds(write(source, {{"12.0", std::nullopt}})));
  EXPECT_EQ(loaded_all(source, {"12", "12.0", "twelve"}), (Rows{{"12", "1.50"}}));
}

TEST_F(PostgresqlSource, JsonTakesAnySpacingAndJsonbOnlyItsOwn) {
  const DataSource json = table("k text PRIMARY KEY, v json, b jsonb");
  const DataSource jsonb = connect({.value_column = "b"});
  EXPECT_TRUE(succeeds(write(json, {{"a", R"({"y":1, "x":2})"}})));
  EXPECT_TRUE(fails(write(json, {{"a", "{"}}), Errc::vetoed, "json"));
  EXPECT_TRUE(fails(write(jsonb, {{"a", R"({"y":1, "x":2})"}}), Errc::vetoed, "value as given"));
  EXPECT_TRUE(succeeds(write(jsonb, {{"a", R"({"x": 2, "y": 1})"}})));
  EXPECT_EQ(loaded(json, "a"), R"({"y":1, "x":2})");
  EXPECT_EQ(loaded(jsonb, "a"), R"({"x": 2, "y": 1})");
}

TEST_F(PostgresqlSource, PaddedCharactersReadWithoutTheirPaddingAndNothingIsCutShort) {
  const DataSource source = table("k char(4) PRIMARY KEY, v varchar(3)");
  EXPECT_TRUE(succeeds(write(source, {{"ab", "1"}, {"abcd", "2"}})));
  EXPECT_EQ(loaded_all(source, {"ab  ", "abcde"}), Rows{});
  EXPECT_TRUE(fails(write(source, {{"ab ", "x"}}), Errc::vetoed, "key as given"));
  EXPECT_TRUE(fails(write(source, {{"abcde", "x"}}), Errc::vetoed, "too long"));
  EXPECT_TRUE(fails(write(source, {{"ab", "long"}}), Errc::vetoed, "too long"));
  EXPECT_TRUE(fails(write(source, {{"ab", "abc "}}), Errc::vetoed, "value as given"));
  EXPECT_TRUE(succeeds(write(source, {{"ab ", std::nullopt}})));
  EXPECT_EQ(scanned(source), (Rows{{"ab", "1"}, {"abcd", "2"}}));
}

TEST_F(PostgresqlSource, TextColumnsVetoBytesThatAreNotText) {
  const DataSource source = table();
  for (const std::string& binary : {"a\0b"s, "\xff"s}) {
    EXPECT_TRUE(fails(write(source, {{binary, "1"}}), Errc::vetoed, "key"));
    EXPECT_TRUE(fails(write(source, {{"a", binary}}), Errc::vetoed, "UTF8"));
  }
  EXPECT_EQ(run("SELECT count(*) FROM t"), "0");
}

TEST_F(PostgresqlSource, AGeneratedKeyStopsInsertsButNotUpdates) {
  const DataSource source = table("k bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, v text");
  run("INSERT INTO t (v) VALUES ('old')");
  EXPECT_TRUE(succeeds(write(source, {{"1", "new"}})));
  EXPECT_TRUE(fails(write(source, {{"2", "new"}}), Errc::vetoed));
  EXPECT_EQ(scanned(source), (Rows{{"1", "new"}}));
}

TEST_F(PostgresqlSource, AKeyOfAnotherTypeOrWithADeferrableConstraintIsRefused) {
  run("CREATE TABLE t (k text UNIQUE DEFERRABLE, v text, day date PRIMARY KEY)");
  EXPECT_TRUE(fails(database().source({}), Errc::source_failed, "deferrable"));
  EXPECT_TRUE(fails(database().source({.key_column = "day"}), Errc::source_failed, "of type date"));
}

TEST_F(PostgresqlSource, TheSchemaChoosesAmongTablesOfOneName) {
  run(R"(CREATE SCHEMA "My ""app"""; CREATE TABLE "My ""app""".t AS SELECT 'a' AS key, 'theirs' AS value;
         CREATE TABLE t AS SELECT 'a' AS key, 'public' AS value)");
  PostgresqlOptions options{
      .connection = server().connection(), .table = "t", .timeout = long_timeout, .read_only = true};
  EXPECT_EQ(loaded(postgresql_source(options).value(), "a"), "public");
  options.schema = R"(My "app")";
  EXPECT_EQ(loaded(postgresql_source(options).value(), "a"), "theirs");
  run(R"(DROP SCHEMA "My ""app""" CASCADE)");
  EXPECT_TRUE(fails(postgresql_source(options), Errc::source_failed, "no table"));
}

TEST_F(PostgresqlSource, AMissingPrivilegeIsNamed) {
  run("CREATE TABLE t (k text PRIMARY KEY, v text); CREATE ROLE reader LOGIN PASSWORD 'reader';"
      "GRANT USAGE ON SCHEMA public TO reader");
  EXPECT_TRUE(fails(source_with("user=reader password=reader"), Errc::source_failed, "permission denied"));
  run("GRANT SELECT ON t TO reader");
  const DataSource source = source_with("user=reader password=reader").value();
  EXPECT_TRUE(fails(write(source, {{"a", "1"}}), Errc::source_failed, "permission denied"));
  run("DROP OWNED BY reader; DROP ROLE reader");
}

TEST_F(PostgresqlSource, NoErrorShowsThePassword) {
  const auto expect_hidden = [](const Result<DataSource>& source, Errc code, std::string_view words) {
    ASSERT_TRUE(fails(source, code, words));
    EXPECT_THAT(source.error().message(), testing::Not(testing::HasSubstr("sesame")));
  };
  expect_hidden(source_with("password=sesame"), Errc::disconnected, "password authentication failed");
  expect_hidden(source_with("password=open sesame"), Errc::invalid_argument, "connection");
  const ReservedPort port;
  const std::string rest = "@127.0.0.1:" + port.number() + "/db?hostaddr=127.0.0.1";
  for (const char* start : {"postgresql://me:sesame%zz", "postgresql://me:open@sesame", "postgresql://me:sesame/x"})
    expect_hidden(postgresql_source({.connection = start + rest, .table = "t"}), Errc::invalid_argument, "connection");
  expect_hidden(
      postgresql_source({.connection = "postgresql://me:sesame" + rest, .table = "t", .timeout = long_timeout}),
      Errc::disconnected, port.number());
}

TEST_F(PostgresqlSource, ConnectingTimesOutOnASilentServerOrResolver) {
  const ReservedPort port;
  port.listen_in_silence();
  const auto connect_to = [&](const std::string& host) {
    return postgresql_source({.connection = host + " port=" + port.number(), .table = "t", .timeout = short_timeout});
  };
  EXPECT_TRUE(fails(connect_to("hostaddr=127.0.0.1"), Errc::timeout, "200 ms"));

  resolver_hangs = true;
  EXPECT_TRUE(fails(connect_to("host=hangs.invalid hostaddr=''"), Errc::timeout, "host name"));
  resolver_hangs = false;
  resolver_hangs.notify_all();
  EXPECT_TRUE(eventually([] { return threads_named("headroom-pg") == 0; }));
}

TEST_F(PostgresqlSource, ConnectionsAreBoundedReusedAndClosedWithTheLastCopy) {
  ASSERT_TRUE(eventually([&] { return processes("true") == 0; }));
  {
    const DataSource source = table("k text PRIMARY KEY, v text CHECK (v <> 'bad')", {.max_connections = 2});
    const std::string first = run("SELECT pid FROM pg_stat_activity WHERE application_name = 'headroom'");
    in_parallel(8, [&](std::size_t thread) {
      EXPECT_TRUE(fails(write(source, {{key(thread), "bad"}}), Errc::vetoed));
      EXPECT_TRUE(succeeds(write(source, {{key(thread), "good"}})));
    });
    EXPECT_LE(processes("true"), 2);
    EXPECT_EQ(processes("pid = " + first), 1);
  }
  EXPECT_TRUE(eventually([&] { return processes("true") == 0; }));
}

TEST_F(PostgresqlSource, ARowThatAnotherClientAddsInTheMiddleOfAWriteIsNoVeto) {
  const DataSource source = table();
  // The write has removed "gone", and found no "new", when it stops at the locked row.
  run("INSERT INTO t VALUES ('locked', '0'); BEGIN; SELECT k FROM t FOR UPDATE");
  std::jthread writer(
      [&] { EXPECT_TRUE(succeeds(write(source, {{"gone", std::nullopt}, {"locked", "1"}, {"new", "2"}}))); });
  EXPECT_TRUE(eventually([&] { return run("SELECT count(*) FROM pg_locks WHERE NOT granted") == "1"; }));
  run("INSERT INTO t VALUES ('gone', 'theirs'), ('new', 'theirs'); COMMIT");
  writer.join();
  EXPECT_EQ(scanned(source), (Rows{{"locked", "1"}, {"new", "2"}}));
}

TEST_F(PostgresqlSource, TheServerStopsWaitingForACallThatGaveUp) {
  const DataSource source = table("k text PRIMARY KEY, v text", {.timeout = short_timeout});
  database().lock_table();
  EXPECT_TRUE(fails(source.load("a"), Errc::timeout));
  EXPECT_TRUE(eventually([&] { return run("SELECT count(*) FROM pg_locks WHERE NOT granted") == "0"; }));
}

TEST_F(PostgresqlSource, ACommitThatTimedOutCannotLandAfterALoad) {
  const DataSource source = table("k text PRIMARY KEY, v text", {.timeout = short_timeout});
  run("INSERT INTO t VALUES ('a', 'old')");
  hold_commits();
  time_out_in_commit([&] { return write(source, {{"a", "new"}}); });
  EXPECT_EQ(loaded(source, "a"), "old");
  release_commits();
  EXPECT_EQ(run("SELECT v FROM t"), "old");
}

TEST_F(PostgresqlSource, ACommitThatTimedOutCannotLandAfterARemoval) {
  const DataSource source = table("k text PRIMARY KEY, v text", {.timeout = short_timeout});
  hold_commits();
  time_out_in_commit([&] { return write(source, {{"a", "new"}}); });
  EXPECT_TRUE(succeeds(patiently([&] { return write(source, {{"a", std::nullopt}}); })));
  release_commits();
  EXPECT_EQ(run("SELECT count(*) FROM t"), "0");
}

TEST_F(PostgresqlSource, AConnectionLostInACommitIsReportedAndTheWriteIsNotRepeated) {
  const DataSource source = table();
  hold_commits();
  std::jthread writer([&] { EXPECT_TRUE(fails(write(source, {{"a", "1"}}), Errc::disconnected)); });
  EXPECT_TRUE(eventually([&] { return a_commit_is_held(); }));
  run("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event = 'advisory'");
  writer.join();
  release_commits();
  EXPECT_EQ(loaded(source, "a"), "<absent>");
}

TEST_F(PostgresqlSource, AfterARestartNoStaleConnectionFailsACall) {
  const DataSource source = table("k text PRIMARY KEY, v text", {.max_connections = 3});
  PostgresqlServer& postgresql = server();
  for (const Stop manner : {Stop::cleanly, Stop::as_in_a_crash}) {
    // Three calls that wait together fill the pool.
    database().lock_table();
    std::jthread callers([&] { in_parallel(3, [&](std::size_t) { EXPECT_EQ(loaded(source, "b"), "<absent>"); }); });
    EXPECT_TRUE(eventually([&] { return run("SELECT count(*) FROM pg_locks WHERE NOT granted") == "3"; }));
    run("COMMIT");
    callers.join();

    postgresql.stop(manner);
    EXPECT_TRUE(fails(source.load("a"), Errc::disconnected, "cannot connect"));
    postgresql.start();
    in_parallel(3, [&](std::size_t thread) {
      EXPECT_TRUE(succeeds(write(source, {{key(thread), "1"}})));
      EXPECT_EQ(loaded(source, key(thread)), "1");
    });
  }
}

TEST_F(PostgresqlSource, ARegionAgreesWithACommitThatLandedAfterItsTimeout) {
  const Region region = make_region(
      {.source = table("k text PRIMARY KEY, v text", {.timeout = short_timeout}), .initial_load_percentage = 0});
  ASSERT_TRUE(succeeds(patiently([&] { return region.put("a", "old"); })));
  hold_commits();
  time_out_in_commit([&] { return region.put("a", "new"); });
  release_commits();
  EXPECT_EQ(patiently([&] { return region.get("a"); }).value().view(), run("SELECT v FROM t"));
}

TEST_F(PostgresqlSource, ARegionAgreesWithTheDatabaseAcrossACrashDuringWrites) {
  constexpr std::size_t writers = 3;
  constexpr std::size_t keys = 10 * writers;
  const DataSource source = table();
  const Region region = make_region({.source = source});
  PostgresqlServer& postgresql = server();

  std::atomic<std::size_t> acknowledged = 0;
  std::atomic<std::size_t> failed = 0;
  // For each key, the last value that was acknowledged, and those since whose outcome is unknown.
  std::vector<std::vector<std::string>> possible(keys, {"<absent>"});
  std::jthread traffic([&](const std::stop_token& stop) {
    in_parallel(writers, [&](std::size_t writer) {
      for (std::size_t n = writer; !stop.stop_requested(); n += writers) {
        const Result<> put = region.put(key(n % keys), std::to_string(n));
        if (put) {
          possible[n % keys].clear();
          ++acknowledged;
        } else {
          EXPECT_TRUE(fails(put, Errc::disconnected));
          ++failed;
          std::this_thread::sleep_for(std::chrono::milliseconds(5));
        }
        possible[n % keys].push_back(std::to_string(n));
        static_cast<void>(region.get(key((n + 1) % keys)));  // Another writer's, so that loads race with writes.
      }
    });
  });
  EXPECT_TRUE(eventually([&] { return acknowledged > 2 * keys; }));
  postgresql.stop(Stop::as_in_a_crash);
  EXPECT_TRUE(eventually([&] { return failed > writers; }));
  postgresql.start();
  const std::size_t before = acknowledged;
  EXPECT_TRUE(eventually([&] { return acknowledged > before + writers; }));
  traffic.request_stop();
  traffic.join();

  for (std::size_t n = 0; n < keys; ++n) {
    const std::string stored = loaded(source, key(n));
    EXPECT_THAT(possible[n], testing::Contains(stored));
    EXPECT_EQ(value_at(region, key(n)), stored == "<absent>" ? "<not_found>" : stored);
  }
}

}  // namespace

std::unique_ptr<Database> make_database() { return std::make_unique<PostgresqlDatabase>(); }

}  // namespace headroom::test
