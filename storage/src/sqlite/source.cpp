#include <algorithm>
#include <array>
#include <filesystem>
#include <iterator>
#include <memory>
#include <new>
#include <system_error>
#include <utility>
#include <vector>

#include <headroom/sqlite_source.hpp>

#include "storage/src/sql/pool.hpp"
#include "storage/src/sql/source.hpp"
#include "storage/src/sqlite/connection.hpp"
#include "storage/src/sqlite/schema.hpp"

namespace headroom {
namespace detail {
namespace {

/// Text where it can be, so that other programs' queries match it.
SqliteArgument stored_form(std::string_view bytes, bool blob_column) noexcept {
  if (blob_column || !is_sql_text(bytes)) return SqliteBlob{bytes};
  return bytes;
}

class SqliteTable final : public SqlTable {
 public:
  explicit SqliteTable(SqliteOptions options) : options_(std::move(options)), pool_(options_.max_connections) {}

  /// Must succeed before anything else is called.
  Result<> read_schema(const SqlDeadline& deadline) {
    Result<Lease> lease = connect(deadline);
    if (!lease) return Failure(lease.error());
    Result<SqliteSchema> schema = SqliteSchema::read(*lease->connection, options_);
    if (!schema) return Failure(schema.error());
    schema_ = std::move(*schema);
    return {};
  }

  Result<SqlRows> select(SqlKeys keys, const SqlDeadline& deadline) override {
    Result<Lease> lease = connect(deadline);
    if (!lease) return Failure(lease.error());
    return select_on(*lease->connection, keys);
  }

  Pages pages() override {
    return [this, last_key = OwnedValue()](const SqlDeadline& deadline) mutable -> Result<SqlRows> {
      Result<Lease> lease = connect(deadline);
      if (!lease) return Failure(lease.error());
      return page_after(*lease->connection, last_key);
    };
  }

  Result<> write(SqlChanges changes, const SqlDeadline& deadline) override {
    return transact(deadline, [&](SqliteConnection& connection) -> Result<> {
      // Removals go first, since they may make room for another spelling of a key.
      for (const bool puts : {false, true}) {
        for (const DataSource::Change& change : changes) {
          if (change.value.has_value() != puts) continue;
          if (const Result<int> applied = apply(connection, change); !applied) return Failure(applied.error());
        }
      }
      return check_read_back(changes, [&](SqlKeys keys) { return select_on(connection, keys); });
    });
  }

  Result<> clear(const SqlDeadline& deadline) override {
    return transact(deadline, [&](SqliteConnection& connection) -> Result<> {
      if (const Result<int> cleared = connection.execute(schema_.clear); !cleared) return Failure(cleared.error());
      OwnedValue start;
      const Result<SqlRows> left = page_after(connection, start);
      if (!left) return Failure(left.error());
      return left->empty() ? Result<>() : rows_not_removed();
    });
  }

 private:
  using Lease = SqlPool<SqliteConnection>::Lease;
  using OwnedValue = std::shared_ptr<sqlite3_value>;

  Result<Lease> connect(const SqlDeadline& deadline, bool alone = false) {
    Result<Lease> lease = pool_.lease(deadline, alone);
    if (!lease) return lease;
    if (!lease->connection) {
      auto opened = SqliteConnection::open(options_.path, options_.read_only, deadline);
      if (!opened) return Failure(opened.error());
      lease->connection = std::move(*opened);
    }
    lease->connection->set_deadline(deadline);
    return lease;
  }

  // SQLite's own locks are polled, so a waiter can starve. This source's calls queue here for them instead: a writer
  // behind other writers, and without a write-ahead log, behind readers too.
  Result<> transact(const SqlDeadline& deadline, FunctionRef<Result<>(SqliteConnection&)> body) {
    const SqlPermits::Held turn = writer_.take(1, deadline);
    if (!turn) return deadline.missed("earlier writes to the SQLite database took over {} ms; raise timeout");
    Result<Lease> lease = connect(deadline, !schema_.write_ahead_log);
    if (!lease) return Failure(lease.error());
    return lease->connection->transact([&] { return body(*lease->connection); });
  }

  Result<SqlRows> select_on(SqliteConnection& connection, SqlKeys keys) const {
    std::vector<SqliteArgument> arguments;
    arguments.reserve(3 * keys.size());
    for (const std::string_view key : keys) std::ranges::copy(sqlite_key_forms(key), std::back_inserter(arguments));
    SqlRows rows;
    const Result<> done = connection.query(schema_.select(keys.size()), arguments, [&](sqlite3_stmt* row) {
      rows.emplace(sqlite_bytes(row, 0), sqlite_bytes(row, 1));
      return true;
    });
    if (!done) return Failure(done.error());
    return rows;
  }

  /// Moves `last_key` on to the end of the page.
  Result<SqlRows> page_after(SqliteConnection& connection, OwnedValue& last_key) const {
    SqlRows rows;
    std::size_t bytes = 0;
    const auto add = [&](sqlite3_stmt* row) {
      // Its type is part of its place in the order, so it is copied before it is read as bytes.
      last_key.reset(sqlite3_value_dup(sqlite3_column_value(row, 0)), sqlite3_value_free);
      if (!last_key) throw std::bad_alloc();
      const auto& [key, value] = *rows.emplace(sqlite_bytes(row, 0), sqlite_bytes(row, 1)).first;
      bytes += key.size() + value.size();
      return bytes < sql_page_bytes;
    };
    const Result<> done = last_key
                              ? connection.query(schema_.next_page, std::array{SqliteArgument(last_key.get())}, add)
                              : connection.query(schema_.first_page, {}, add);
    if (!done) return Failure(done.error());
    return rows;
  }

  // Not an upsert, which would check the other columns' NOT NULL even where the row exists.
  Result<int> apply(SqliteConnection& connection, const DataSource::Change& change) const {
    const std::array forms = sqlite_key_forms(change.key);
    if (!change.value) return connection.execute(schema_.remove, forms);
    const std::array arguments{forms[0], forms[1], forms[2], stored_form(*change.value, schema_.blob_values),
                               stored_form(change.key, schema_.blob_keys)};
    Result<int> updated = connection.execute(schema_.update, std::span(arguments).first(4));
    if (!updated || *updated > 0) return updated;
    return connection.execute(schema_.insert, arguments);
  }

  const SqliteOptions options_;
  SqliteSchema schema_;
  SqlPool<SqliteConnection> pool_;
  SqlPermits writer_{1};  // Taken before a lease, so that waiting writers leave the connections to readers.
};

Result<DataSource> open_sqlite_source(SqliteOptions options) {
  if (const Result<> valid = check_sql_options(options); !valid) return Failure(valid.error());
  if (options.path.empty() || options.path.find('\0') != std::string::npos)
    return fail(Errc::invalid_argument, "path must name a SQLite database file");
  // Later connections must open the same file, wherever the process has moved to. Nor is it then taken for a URI.
  std::error_code error;
  options.path = std::filesystem::absolute(options.path, error);
  if (error) return fail_with_text(Errc::source_failed, "cannot find the current directory: " + error.message());

  const auto table = make_shared_for_this_process<SqliteTable>(options);
  if (const Result<> read = table->read_schema(SqlDeadline(options.timeout)); !read) return Failure(read.error());
  return sql_source(table, options.timeout, options.read_only);
}

}  // namespace
}  // namespace detail

Result<DataSource> sqlite_source(const SqliteOptions& options) noexcept {
  return detail::guarded([&] { return detail::open_sqlite_source(options); });
}

}  // namespace headroom
