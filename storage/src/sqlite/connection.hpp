// One connection to a SQLite file, for one thread at a time. Everything that it runs ends by a deadline.
#pragma once

#include <sqlite3.h>

#include <cstdint>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <variant>

#include <headroom/function_ref.hpp>

#include "storage/src/sql/deadline.hpp"

namespace headroom::detail {

struct SqliteBlob {
  std::string_view bytes;
};
/// NULL, an integer, text, a blob, or a value that SQLite gave.
using SqliteArgument = std::variant<std::monostate, std::int64_t, std::string_view, SqliteBlob, const sqlite3_value*>;

/// A column of the statement's current row: a blob as it is, anything else as text. Valid until the next row.
std::string_view sqlite_bytes(sqlite3_stmt* row, int column);

class SqliteConnection {
 public:
  using Arguments = std::span<const SqliteArgument>;
  /// Returns whether it wants another row.
  using Visitor = FunctionRef<bool(sqlite3_stmt* row)>;

  static Result<std::unique_ptr<SqliteConnection>> open(const std::string& path, bool read_only,
                                                        const SqlDeadline& deadline);

  /// For all that runs from now on.
  void set_deadline(const SqlDeadline& deadline) noexcept { deadline_ = deadline; }

  Result<> query(const std::string& sql, Arguments arguments, Visitor visitor);
  /// Returns how many rows an INSERT, UPDATE or DELETE changed.
  Result<int> execute(const std::string& sql, Arguments arguments = {});
  /// Commits if `body` succeeds, and otherwise rolls back.
  Result<> transact(FunctionRef<Result<>()> body);

  bool is_idle() const noexcept { return sqlite3_get_autocommit(database_.get()) != 0; }

 private:
  struct Close {
    void operator()(sqlite3* database) const noexcept { sqlite3_close(database); }
    void operator()(sqlite3_stmt* statement) const noexcept { sqlite3_finalize(statement); }
  };
  using Statement = std::unique_ptr<sqlite3_stmt, Close>;

  explicit SqliteConnection(const SqlDeadline& deadline) noexcept : deadline_(deadline) {}

  Result<Statement> prepare(const std::string& sql);
  Result<> step_through(sqlite3_stmt* statement, Arguments arguments, Visitor visitor);
  Failure failure(int code) const;

  SqlDeadline deadline_;
  std::unique_ptr<sqlite3, Close> database_;
  std::map<std::string, Statement> prepared_;  // After database_, which cannot close while it has statements.
};

}  // namespace headroom::detail
