// What a database must do to be a data source, and the rules that all of them share.
//
// A database has its own idea of equality, in which "01" may be 1 and "A" may be "a", and it may store something other
// than it was given. A cache knows only bytes. So a row counts for a key only if its key reads as the same bytes, and
// a write commits only if it reads back as it was given.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <headroom/bytes.hpp>
#include <headroom/data_source.hpp>

#include "base/src/errors.hpp"
#include "storage/src/sql/deadline.hpp"
#include "storage/src/sql/text.hpp"

namespace headroom::detail {

/// Values by key. Rows with a NULL key or value are left out.
using SqlRows = std::map<std::string, std::string, std::less<>>;
using SqlKeys = std::span<const std::string_view>;
using SqlChanges = std::span<const DataSource::Change>;

/// SQLite takes 32,766 parameters by default, and a key needs three.
inline constexpr std::size_t sql_keys_per_query = 10'000;
/// A page of a scan ends with the row that reaches either limit.
inline constexpr std::size_t sql_page_rows = 1'000;
inline constexpr std::size_t sql_page_bytes = 4_MiB;

/// Thread-safe. No call keeps a connection or a lock once it returns.
class SqlTable {
 public:
  /// Each call gives the rows that follow those of the last one, in key order. An empty page is the end.
  using Pages = std::function<Result<SqlRows>(const SqlDeadline&)>;

  virtual ~SqlTable() = default;

  /// The rows of up to `sql_keys_per_query` keys, and perhaps others that the database takes for equal.
  virtual Result<SqlRows> select(SqlKeys keys, const SqlDeadline& deadline) = 0;
  virtual Pages pages() = 0;
  virtual Result<> write(SqlChanges changes, const SqlDeadline& deadline) = 0;
  virtual Result<> clear(const SqlDeadline& deadline) = 0;
};

template <typename Options>
Result<> check_sql_options(const Options& options) {
  for (const auto& [field, name] : {std::pair{"table", &options.table}, std::pair{"key_column", &options.key_column},
                                    std::pair{"value_column", &options.value_column}}) {
    if (name->empty() || !is_sql_text(*name))
      return fail_with_text(Errc::invalid_argument, std::string(field) + " must be a name, in UTF-8 and without a NUL");
  }
  if (options.key_column == options.value_column)
    return fail(Errc::invalid_argument, "key_column and value_column must differ");
  if (options.timeout.count() < 1 || options.timeout > std::chrono::hours(24))
    return fail(Errc::invalid_argument, "timeout must be from 1 ms to 24 hours");
  if (options.max_connections < 1 || options.max_connections > 4'096)
    return fail(Errc::invalid_argument, "max_connections must be from 1 to 4096");
  return {};
}

inline Failure no_such_column(std::string_view table, std::string_view column) {
  return fail_with_text(Errc::source_failed, "the table " + quote_name(table) + " has no column " + quote_name(column));
}

inline Failure key_not_unique(std::string_view table, std::string_view column) {
  return fail_with_text(Errc::source_failed, "the column " + quote_name(column) + " of " + quote_name(table) +
                                                 " is not unique, as writes need; give it a unique index of its own, "
                                                 "neither partial nor deferrable, or set read_only");
}

inline Failure rows_not_removed() noexcept {
  return fail(Errc::vetoed, "the table kept a row that was to be removed; look at its triggers, rules and policies");
}

/// Vetoes changes that do not read back as they were given. `select` must read inside their transaction.
inline Result<> check_read_back(SqlChanges changes, FunctionRef<Result<SqlRows>(SqlKeys)> select) {
  for (std::size_t first = 0; first < changes.size(); first += sql_keys_per_query) {
    const SqlChanges part = changes.subspan(first, std::min(sql_keys_per_query, changes.size() - first));
    std::vector<std::string_view> keys(part.size());
    std::ranges::transform(part, keys.begin(), &DataSource::Change::key);
    const Result<SqlRows> rows = select(keys);
    if (!rows) return Failure(rows.error());

    for (const auto& [key, value] : part) {
      const auto row = rows->find(key);
      if (!value) {
        if (row != rows->end()) return rows_not_removed();
      } else if (row == rows->end()) {
        return fail(Errc::vetoed,
                    "the table would not keep the key as given: it spells it another way, or a trigger dropped the "
                    "row; write the key as the database prints it");
      } else if (row->second != *value) {
        return fail(Errc::vetoed,
                    "the table would not keep the value as given: its column's type or a trigger changes it; write "
                    "the value as the database prints it, or use a text or binary column");
      }
    }
  }
  return {};
}

}  // namespace headroom::detail
