// One connection to a PostgreSQL server, for one thread at a time. Everything that it does ends by a deadline.
#pragma once

#include <libpq-fe.h>

#include <cstddef>
#include <initializer_list>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "storage/src/sql/deadline.hpp"

namespace headroom::detail {

/// A bound value, in the server's binary format.
struct PostgresqlArgument {
  static PostgresqlArgument text(std::string_view text);
  /// A bytea[] if `binary`, else a text[].
  static PostgresqlArgument array(std::span<const std::string_view> elements, bool binary);

  Oid type;
  std::string bytes;
};

/// Every column must be text or bytea, whose binary format is the bytes themselves.
class PostgresqlReply {
 public:
  explicit PostgresqlReply(PGresult* result) noexcept : result_(result, PQclear) {}

  int rows() const noexcept { return PQntuples(get()); }
  /// Empty for NULL.
  std::string_view at(int row, int column) const noexcept {
    return {PQgetvalue(get(), row, column), static_cast<std::size_t>(PQgetlength(get(), row, column))};
  }
  PGresult* get() const noexcept { return result_.get(); }

 private:
  std::unique_ptr<PGresult, decltype(&PQclear)> result_;
};

/// Refuses a connection string that libpq would quote in an error, password and all.
Result<> check_connection_string(const std::string& connection);

class PostgresqlConnection {
 public:
  using Arguments = std::initializer_list<const PostgresqlArgument*>;

  static Result<std::unique_ptr<PostgresqlConnection>> open(const std::string& connection, const SqlDeadline& deadline);

  Result<PostgresqlReply> query(const std::string& sql, Arguments arguments, const SqlDeadline& deadline);
  /// Runs statements that take no arguments, in one round trip. The reply is the last one's.
  Result<PostgresqlReply> run(const char* statements, const SqlDeadline& deadline);

  bool is_idle() const noexcept { return PQtransactionStatus(handle_.get()) == PQTRANS_IDLE; }
  /// Whether a transaction is open, and the server waits for its next statement.
  bool can_roll_back() const noexcept;

 private:
  explicit PostgresqlConnection(PGconn* handle) noexcept : handle_(handle, PQfinish) {}

  static Result<std::unique_ptr<PostgresqlConnection>> open_here(const std::string& connection,
                                                                 const SqlDeadline& deadline);
  Result<> wait_for(short events, const SqlDeadline& deadline);
  Result<> exchange_until_result(const SqlDeadline& deadline);
  Result<PostgresqlReply> receive(const SqlDeadline& deadline);
  Failure failure(const PGresult* error) const;

  std::unique_ptr<PGconn, decltype(&PQfinish)> handle_;
};

}  // namespace headroom::detail
