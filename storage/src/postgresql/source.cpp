#include <algorithm>
#include <array>
#include <memory>
#include <optional>
#include <set>
#include <type_traits>
#include <utility>
#include <vector>

#include <headroom/postgresql_source.hpp>

#include "storage/src/postgresql/connection.hpp"
#include "storage/src/postgresql/doubts.hpp"
#include "storage/src/postgresql/schema.hpp"
#include "storage/src/sql/pool.hpp"
#include "storage/src/sql/source.hpp"

namespace headroom {
namespace detail {
namespace {

Result<SqlRows> rows_of(const Result<PostgresqlReply>& reply) {
  if (!reply) {
    // Only a write can be vetoed. Here a view has raised an error, or the text cannot be converted.
    if (reply.error().code() == Errc::vetoed) return fail_with_text(Errc::source_failed, reply.error().message());
    return Failure(reply.error());
  }
  SqlRows rows;
  for (int row = 0; row < reply->rows(); ++row) rows.emplace(reply->at(row, 0), reply->at(row, 1));
  return rows;
}

class PostgresqlTable final : public SqlTable {
 public:
  explicit PostgresqlTable(PostgresqlOptions options) : options_(std::move(options)), pool_(options_.max_connections) {}

  /// Must succeed before anything else is called.
  Result<> read_schema(const SqlDeadline& deadline) {
    Result<PostgresqlSchema> schema =
        read(deadline, [&](Connection& connection) { return PostgresqlSchema::read(connection, options_, deadline); });
    if (!schema) return Failure(schema.error());
    schema_ = std::move(*schema);
    return {};
  }

  Result<SqlRows> select(SqlKeys keys, const SqlDeadline& deadline) override {
    return read(deadline, [&](Connection& connection) { return select_on(connection, keys, deadline); });
  }

  Pages pages() override {
    return [this, cursor = Cursor()](const SqlDeadline& deadline) mutable {
      return read(deadline, [&](Connection& connection) { return next_page(connection, cursor, deadline); });
    };
  }

  Result<> write(SqlChanges changes, const SqlDeadline& deadline) override {
    std::vector<std::string_view> removed;
    std::vector<DataSource::Change> puts;
    for (const DataSource::Change& change : changes) {
      const bool possible = schema_.key.can_hold_key(change.key);
      if (!change.value) {
        if (possible) removed.push_back(change.key);
      } else if (possible) {
        puts.push_back(change);
      } else {
        return fail_with_text(Errc::vetoed, "the key is not a value of the type " + schema_.key.type +
                                                "; write the key as the database prints it");
      }
    }
    return transact(deadline, [&](Connection& connection) -> Result<> {
      const auto read_back = [&](SqlKeys keys) { return select_on(connection, keys, deadline); };
      // Removals go first, since they may make room for another spelling of a key.
      if (Result<> done = remove(connection, removed, deadline); !done) return done;
      if (Result<> done = put(connection, puts, deadline); !done) return done;
      Result<> checked = check_read_back(changes, read_back);
      if (checked || checked.error().code() != Errc::vetoed || removed.empty()) return checked;

      // Removing an absent key locks nothing, so the row that is there may be one that another client has just added.
      if (Result<> done = remove(connection, removed, deadline); !done) return done;
      return check_read_back(changes, read_back);
    });
  }

  Result<> clear(const SqlDeadline& deadline) override {
    return transact(deadline, [&](Connection& connection) -> Result<> {
      // Without the lock, a row that was added meanwhile would look like one that the table kept.
      for (const std::string* statement : {&schema_.lock, &schema_.clear}) {
        if (const auto done = connection.query(*statement, {}, deadline); !done) return Failure(done.error());
      }
      Cursor start{.rows = 1};
      const Result<SqlRows> left = next_page(connection, start, deadline);
      if (!left) return Failure(left.error());
      return left->empty() ? Result<>() : rows_not_removed();
    });
  }

 private:
  using Connection = PostgresqlConnection;
  using Lease = SqlPool<Connection>::Lease;

  struct Cursor {
    std::optional<std::string> last_key{};
    /// Twice what last fitted in a page, since the server reads the rows that it then cuts off.
    std::size_t rows = 64;
  };

  /// Runs `step` on the lease's connection, once nothing is in doubt. It must commit nothing: it may run twice.
  template <typename Step>
  std::invoke_result_t<Step, Connection&> attempt(Lease& lease, const SqlDeadline& deadline, const Step& step) {
    while (true) {
      const bool fresh = !lease.connection;
      if (fresh) {
        auto opened = Connection::open(options_.connection, deadline);
        if (!opened) return Failure(opened.error());
        lease.connection = std::move(*opened);
      }
      const Result<> settled = doubts_.settle(*lease.connection, deadline);
      auto outcome = settled ? step(*lease.connection) : Failure(settled.error());
      // That a pooled connection is dead says nothing of the server as it is now.
      if (outcome || fresh || outcome.error().code() != Errc::disconnected) return outcome;
      lease.connection.reset();
    }
  }

  template <typename Step>
  std::invoke_result_t<Step, Connection&> read(const SqlDeadline& deadline, const Step& step) {
    Result<Lease> lease = pool_.lease(deadline);
    if (!lease) return Failure(lease.error());
    return attempt(*lease, deadline, step);
  }

  // COMMIT is sent only once all else has been answered, so nothing but its own silence leaves a doubt.
  Result<> transact(const SqlDeadline& deadline, FunctionRef<Result<>(Connection&)> body) {
    Result<Lease> lease = pool_.lease(deadline);
    if (!lease) return Failure(lease.error());
    auto ready = attempt(*lease, deadline, [&](Connection& connection) -> Result<PostgresqlDoubts::Begun> {
      Result<PostgresqlDoubts::Begun> begun = PostgresqlDoubts::begin(connection, deadline);
      if (!begun) return begun;
      if (const Result<> done = body(connection); !done) return Failure(done.error());
      return begun;
    });
    Connection* connection = lease->connection.get();
    if (ready) return doubts_.commit(*connection, std::move(*ready), deadline);
    // Otherwise the connection is not idle, and closing it rolls back.
    if (connection != nullptr && connection->can_roll_back()) static_cast<void>(connection->run("ROLLBACK", deadline));
    return Failure(ready.error());
  }

  PostgresqlArgument key_array(SqlKeys keys) const { return PostgresqlArgument::array(keys, schema_.key.is_binary()); }

  Result<SqlRows> select_on(Connection& connection, SqlKeys keys, const SqlDeadline& deadline) const {
    std::vector<std::string_view> possible(keys.begin(), keys.end());
    std::erase_if(possible, [&](std::string_view key) { return !schema_.key.can_hold_key(key); });
    if (possible.empty()) return SqlRows();
    const PostgresqlArgument sought = key_array(possible);
    return rows_of(connection.query(schema_.select, {&sought}, deadline));
  }

  Result<SqlRows> next_page(Connection& connection, Cursor& cursor, const SqlDeadline& deadline) const {
    const auto rows = PostgresqlArgument::text(std::to_string(cursor.rows));
    const PostgresqlArgument after = key_array(std::array<std::string_view, 1>{cursor.last_key.value_or("")});
    const Result<PostgresqlReply> page = cursor.last_key
                                             ? connection.query(schema_.next_page, {&rows, &after}, deadline)
                                             : connection.query(schema_.first_page, {&rows}, deadline);
    if (page && page->rows() > 0) {
      cursor.last_key = page->at(page->rows() - 1, 0);
      cursor.rows = std::min(2 * static_cast<std::size_t>(page->rows()), sql_page_rows);
    }
    return rows_of(page);
  }

  Result<> remove(Connection& connection, SqlKeys keys, const SqlDeadline& deadline) const {
    if (keys.empty()) return {};
    const PostgresqlArgument removed = key_array(keys);
    const Result<PostgresqlReply> done = connection.query(schema_.remove, {&removed}, deadline);
    return done ? Result<>() : Failure(done.error());
  }

  Result<PostgresqlReply> store(Connection& connection, const std::string& statement, SqlChanges puts,
                                const SqlDeadline& deadline) const {
    std::vector<std::string_view> keys;
    std::vector<std::string_view> values;
    for (const auto& [key, value] : puts) {
      keys.push_back(key);
      values.push_back(*value);
    }
    const PostgresqlArgument put_keys = key_array(keys);
    const auto put_values = PostgresqlArgument::array(values, schema_.value.is_binary());
    return connection.query(statement, {&put_keys, &put_values}, deadline);
  }

  // An upsert alone would check the other columns' NOT NULL even where the row exists. An insert in its place would
  // fail if another client had just added the key.
  Result<> put(Connection& connection, std::vector<DataSource::Change> puts, const SqlDeadline& deadline) const {
    if (puts.empty()) return {};
    const Result<PostgresqlReply> updated = store(connection, schema_.update, puts, deadline);
    if (!updated) return Failure(updated.error());
    std::set<std::string_view> found;
    for (int row = 0; row < updated->rows(); ++row) found.insert(updated->at(row, 0));
    std::erase_if(puts, [&](const DataSource::Change& change) { return found.contains(change.key); });
    if (puts.empty()) return {};
    const Result<PostgresqlReply> inserted = store(connection, schema_.upsert, puts, deadline);
    return inserted ? Result<>() : Failure(inserted.error());
  }

  const PostgresqlOptions options_;
  PostgresqlSchema schema_;
  SqlPool<Connection> pool_;
  PostgresqlDoubts doubts_;
};

Result<DataSource> open_postgresql_source(const PostgresqlOptions& options) {
  if (const Result<> valid = check_sql_options(options); !valid) return Failure(valid.error());
  if (!is_sql_text(options.schema)) return fail(Errc::invalid_argument, "schema must be in UTF-8 and without a NUL");
  if (const Result<> valid = check_connection_string(options.connection); !valid) return Failure(valid.error());

  const auto table = make_shared_for_this_process<PostgresqlTable>(options);
  if (const Result<> read = table->read_schema(SqlDeadline(options.timeout)); !read) return Failure(read.error());
  return sql_source(table, options.timeout, options.read_only);
}

}  // namespace
}  // namespace detail

Result<DataSource> postgresql_source(const PostgresqlOptions& options) noexcept {
  return detail::guarded([&] { return detail::open_postgresql_source(options); });
}

}  // namespace headroom
