#include "storage/src/sqlite/schema.hpp"

#include <optional>

#include "storage/src/sql/table.hpp"

namespace headroom::detail {
namespace {

/// What the catalogue says. Each field is a column of `facts_query`, and is empty for NULL.
struct TableFacts {
  std::optional<std::string> table, key_is_blob, value_is_blob, unique_collation, key_is_primary, encoding, journal;
};

constexpr const char* facts_query = R"(
  SELECT (SELECT 1 FROM pragma_table_xinfo(?1)),
         (SELECT type LIKE '%BLOB%' FROM pragma_table_xinfo(?1) WHERE name = ?2 COLLATE NOCASE),
         (SELECT type LIKE '%BLOB%' FROM pragma_table_xinfo(?1) WHERE name = ?3 COLLATE NOCASE),
         (SELECT c.coll FROM pragma_index_list(?1) i, pragma_index_xinfo(i.name) c
           WHERE i."unique" AND NOT i.partial AND c.key
           GROUP BY i.name HAVING count(*) = 1 AND c.name = ?2 COLLATE NOCASE),
         (SELECT count(*) = 1 AND name = ?2 COLLATE NOCASE FROM pragma_table_xinfo(?1) WHERE pk > 0),
         (SELECT encoding FROM pragma_encoding),
         (SELECT journal_mode FROM pragma_journal_mode))";

Result<TableFacts> read_facts(SqliteConnection& connection, const SqliteOptions& options) {
  TableFacts facts;
  const std::array<SqliteArgument, 3> names{options.table, options.key_column, options.value_column};
  const Result<> done = connection.query(facts_query, names, [&](sqlite3_stmt* row) {
    int column = 0;
    for (auto* fact : {&facts.table, &facts.key_is_blob, &facts.value_is_blob, &facts.unique_collation,
                       &facts.key_is_primary, &facts.encoding, &facts.journal}) {
      if (sqlite3_column_type(row, column) != SQLITE_NULL) *fact = sqlite_bytes(row, column);
      ++column;
    }
    return false;
  });
  if (!done) return Failure(done.error());
  return facts;
}

// In double quotes, the name of a column that is gone would be read as a string.
std::string backticked(std::string_view name) { return quote_name(name, '`'); }

SqliteSchema write_statements(const SqliteOptions& options, const TableFacts& facts) {
  const std::string table = backticked(options.table);
  const std::string key = backticked(options.key_column);
  const std::string value = backticked(options.value_column);
  // Under the collation of its unique index, a key is found by that index, and no two tie at the end of a page.
  const std::string ordered_key = key + " COLLATE " + backticked(facts.unique_collation.value_or("BINARY"));
  const std::string sought_key = facts.unique_collation ? ordered_key : key;

  const std::string rows = "SELECT " + key + ", " + value + " FROM " + table + " WHERE " + value + " IS NOT NULL AND ";
  const std::string page_end = " ORDER BY " + ordered_key + " LIMIT " + std::to_string(sql_page_rows);
  const std::string equal_key = " WHERE " + sought_key + " IN (?1, ?2, ?3)";
  const std::string same_key = equal_key + " AND CAST(" + key + " AS BLOB) = ?2";
  return {
      .select_start = rows + sought_key + " IN (",
      .first_page = rows + key + " IS NOT NULL" + page_end,
      .next_page = rows + ordered_key + " > ?1" + page_end,
      .remove = "DELETE FROM " + table + same_key,
      // A table's own ON CONFLICT REPLACE would delete other keys' rows.
      .update = "UPDATE OR ABORT " + table + " SET " + value + " = ?4" + same_key,
      .insert = "INSERT OR ABORT INTO " + table + " (" + key + ", " + value +
                ") SELECT ?5, ?4 WHERE NOT EXISTS (SELECT 1 FROM " + table + equal_key + ")",
      // Without a WHERE it is one instruction, which no deadline can interrupt.
      .clear = "DELETE FROM " + table + " WHERE 1",
      .blob_keys = facts.key_is_blob == "1",
      .blob_values = facts.value_is_blob == "1",
      .write_ahead_log = facts.journal == "wal",
  };
}

}  // namespace

std::array<SqliteArgument, 3> sqlite_key_forms(std::string_view key) noexcept {
  const std::optional<std::int64_t> number = as_sql_integer(key);
  return {key, SqliteBlob{key}, number ? SqliteArgument(*number) : SqliteArgument()};
}

Result<SqliteSchema> SqliteSchema::read(SqliteConnection& connection, const SqliteOptions& options) {
  const Result<TableFacts> facts = read_facts(connection, options);
  if (!facts) return Failure(facts.error());
  if (!facts->table)
    return fail_with_text(Errc::source_failed, options.path + " has no table " + quote_name(options.table));
  if (!facts->key_is_blob) return no_such_column(options.table, options.key_column);
  if (!facts->value_is_blob) return no_such_column(options.table, options.value_column);
  if (facts->encoding != "UTF-8")
    return fail_with_text(Errc::source_failed, options.path + " is in UTF-16; copy it into a UTF-8 database");
  if (!options.read_only && !facts->unique_collation && facts->key_is_primary != "1")
    return key_not_unique(options.table, options.key_column);
  SqliteSchema schema = write_statements(options, *facts);

  // The table may need a collation or a function that only another program defines.
  if (const Result<int> tried = connection.execute("EXPLAIN " + schema.next_page); !tried)
    return Failure(tried.error());
  return schema;
}

std::string SqliteSchema::select(std::size_t keys) const {
  std::string sql = select_start;
  for (std::size_t n = 0; n < keys; ++n) sql += n == 0 ? "?,?,?" : ",?,?,?";
  return sql += ')';
}

}  // namespace headroom::detail
