#include "storage/src/sqlite/connection.hpp"

#include <chrono>
#include <new>
#include <thread>
#include <utility>

namespace headroom::detail {
namespace {

// Statements with more arguments are batches, of which there are too many sizes to keep.
constexpr std::size_t most_arguments_kept = 8;
constexpr int instructions_between_deadline_checks = 1'000;

int wait_for_lock(void* deadline, int /*attempts*/) {
  if (static_cast<const SqlDeadline*>(deadline)->passed()) return 0;
  std::this_thread::sleep_for(std::chrono::milliseconds(1));
  return 1;
}

int should_interrupt(void* deadline) { return static_cast<const SqlDeadline*>(deadline)->passed() ? 1 : 0; }

struct Binder {
  sqlite3_stmt* statement;
  int index;

  // SQLite takes a null pointer for NULL, whatever the length.
  static const char* start(std::string_view bytes) { return bytes.empty() ? "" : bytes.data(); }

  int operator()(std::monostate /*null*/) const { return sqlite3_bind_null(statement, index); }
  int operator()(std::int64_t number) const { return sqlite3_bind_int64(statement, index, number); }
  int operator()(const sqlite3_value* value) const { return sqlite3_bind_value(statement, index, value); }
  int operator()(std::string_view text) const {
    return sqlite3_bind_text64(statement, index, start(text), text.size(), SQLITE_STATIC, SQLITE_UTF8);
  }
  int operator()(SqliteBlob blob) const {
    return sqlite3_bind_blob64(statement, index, start(blob.bytes), blob.bytes.size(), SQLITE_STATIC);
  }
};

/// Releases the statement's locks, and the arguments that it borrowed.
struct Rewind {
  void operator()(sqlite3_stmt* statement) const noexcept {
    sqlite3_reset(statement);
    sqlite3_clear_bindings(statement);
  }
};

}  // namespace

std::string_view sqlite_bytes(sqlite3_stmt* row, int column) {
  const void* bytes = sqlite3_column_blob(row, column);
  if (bytes == nullptr && sqlite3_errcode(sqlite3_db_handle(row)) == SQLITE_NOMEM) throw std::bad_alloc();
  return {static_cast<const char*>(bytes), static_cast<std::size_t>(sqlite3_column_bytes(row, column))};
}

Result<std::unique_ptr<SqliteConnection>> SqliteConnection::open(const std::string& path, bool read_only,
                                                                 const SqlDeadline& deadline) {
  std::unique_ptr<SqliteConnection> connection(new SqliteConnection(deadline));
  // A shared cache would lock by table, and not wait.
  const int flags =
      (read_only ? SQLITE_OPEN_READONLY : SQLITE_OPEN_READWRITE) | SQLITE_OPEN_NOMUTEX | SQLITE_OPEN_PRIVATECACHE;
  sqlite3* database = nullptr;
  const int code = sqlite3_open_v2(path.c_str(), &database, flags, nullptr);
  connection->database_.reset(database);
  if (code != SQLITE_OK)
    return fail_with_text(Errc::source_failed, "SQLite cannot open " + path + ": " + sqlite3_errstr(code));
  if (!read_only && sqlite3_db_readonly(database, "main") == 1)
    return fail_with_text(Errc::source_failed, path + " cannot be written; mend its permissions, or set read_only");

  sqlite3_busy_handler(database, wait_for_lock, &connection->deadline_);
  sqlite3_progress_handler(database, instructions_between_deadline_checks, should_interrupt, &connection->deadline_);
  if (const Result<int> set = connection->execute("PRAGMA foreign_keys = ON"); !set) return Failure(set.error());
  return connection;
}

Result<> SqliteConnection::query(const std::string& sql, Arguments arguments, Visitor visitor) {
  if (const auto kept = prepared_.find(sql); kept != prepared_.end())
    return step_through(kept->second.get(), arguments, visitor);

  Result<Statement> prepared = prepare(sql);
  if (!prepared) return Failure(prepared.error());
  sqlite3_stmt* statement = prepared->get();
  if (arguments.size() <= most_arguments_kept) prepared_.emplace(sql, std::move(*prepared));
  return step_through(statement, arguments, visitor);
}

Result<int> SqliteConnection::execute(const std::string& sql, Arguments arguments) {
  const Result<> done = query(sql, arguments, [](sqlite3_stmt*) { return true; });
  if (!done) return Failure(done.error());
  return sqlite3_changes(database_.get());
}

Result<> SqliteConnection::transact(FunctionRef<Result<>()> body) {
  Result<> outcome = guarded([&]() -> Result<> {
    // A transaction that began as a reader could be refused the write lock without a wait.
    if (const Result<int> begun = execute("BEGIN IMMEDIATE"); !begun) return Failure(begun.error());
    if (Result<> done = body(); !done) return done;
    const Result<int> committed = execute("COMMIT");
    if (committed) return {};
    // An I/O error may come after the point of no return, so the outcome is unknown.
    if (sqlite3_errcode(database_.get()) == SQLITE_IOERR)
      return fail_with_text(Errc::disconnected, committed.error().message());
    return Failure(committed.error());
  });
  // If this fails too the connection is not idle, and closing it rolls back.
  if (!is_idle()) sqlite3_exec(database_.get(), "ROLLBACK", nullptr, nullptr, nullptr);
  return outcome;
}

Result<SqliteConnection::Statement> SqliteConnection::prepare(const std::string& sql) {
  sqlite3_stmt* statement = nullptr;
  const int code = sqlite3_prepare_v2(database_.get(), sql.c_str(), -1, &statement, nullptr);
  if (code != SQLITE_OK) return failure(code);
  return Statement(statement);
}

Result<> SqliteConnection::step_through(sqlite3_stmt* statement, Arguments arguments, Visitor visitor) {
  const std::unique_ptr<sqlite3_stmt, Rewind> in_use(statement);
  int index = 0;
  for (const SqliteArgument& argument : arguments) {
    if (const int code = std::visit(Binder{statement, ++index}, argument); code != SQLITE_OK) return failure(code);
  }
  while (true) {
    const int code = sqlite3_step(statement);
    if (code == SQLITE_DONE) return {};
    if (code != SQLITE_ROW) return failure(code);
    if (!visitor(statement)) return {};
    // A large row takes long, but few instructions.
    if (deadline_.passed()) return failure(SQLITE_INTERRUPT);
  }
}

Failure SqliteConnection::failure(int code) const {
  const char* cause = sqlite3_errmsg(database_.get());
  switch (code) {
    case SQLITE_BUSY:
      return deadline_.missed(
          "the SQLite database stayed locked for {} ms; shorten other transactions, or raise timeout");
    case SQLITE_INTERRUPT: return deadline_.missed("SQLite did not finish within {} ms; raise timeout");
    case SQLITE_CONSTRAINT:
    case SQLITE_MISMATCH: return fail_with_text(Errc::vetoed, std::string("SQLite refused the write: ") + cause);
    default:
      return fail_with_text(Errc::source_failed, std::string("SQLite failed on ") +
                                                     sqlite3_db_filename(database_.get(), "main") + ": " + cause);
  }
}

}  // namespace headroom::detail
