#include "storage/src/postgresql/schema.hpp"

#include <algorithm>

#include "storage/src/sql/table.hpp"

namespace headroom::detail {
namespace {

using ColumnKind = PostgresqlColumn::Kind;

// The table's name in full, so that every connection finds the same one.
constexpr const char* table_query = R"(
  SELECT format('%I.%I', n.nspname, c.relname)
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
   WHERE c.oid = to_regclass($1) AND c.relkind IN ('r', 'p', 'v', 'm', 'f'))";

// The column's type beneath any domains, that type's category, and whether ON CONFLICT can rely on the column.
constexpr const char* column_query = R"(
  WITH RECURSIVE a AS (
    SELECT * FROM pg_attribute WHERE attrelid = to_regclass($1) AND attname = $2::name AND attnum > 0
  ), types(oid) AS (
    SELECT atttypid FROM a UNION ALL SELECT t.typbasetype FROM pg_type t JOIN types USING (oid) WHERE t.typtype = 'd'
  )
  SELECT format_type(t.oid, -1), t.typcategory::text,
         (SELECT bool_and(i.indimmediate) FROM pg_index i, a
           WHERE i.indrelid = a.attrelid AND i.indkey[0] = a.attnum AND i.indnkeyatts = 1
             AND i.indisunique AND i.indisvalid AND i.indpred IS NULL)::text
    FROM pg_type t JOIN types USING (oid) WHERE t.typtype <> 'd')";

PostgresqlColumn column_from(const PostgresqlReply& reply) {
  const std::string type(reply.at(0, 0));
  if (type == "bytea") return {ColumnKind::bytea, type};
  if (type == "uuid") return {ColumnKind::uuid, type};
  if (type == "numeric") return {ColumnKind::numeric, type};
  // An index on a narrower integer serves a bigint too, and a key beyond its range is then simply absent.
  if (type == "smallint" || type == "integer" || type == "bigint") return {ColumnKind::integer, "bigint"};
  return {reply.at(0, 1) == "S" ? ColumnKind::string : ColumnKind::other, type};
}

bool is_digits(std::string_view bytes) noexcept {
  return !bytes.empty() && bytes.find_first_not_of("0123456789") == std::string_view::npos;
}

bool is_decimal(std::string_view bytes) noexcept {
  constexpr std::size_t most_decimals = 16'383;
  if (bytes.starts_with('-')) bytes.remove_prefix(1);
  const std::size_t point = bytes.find('.');
  if (point == std::string_view::npos) return is_digits(bytes);
  return is_digits(bytes.substr(0, point)) && is_digits(bytes.substr(point + 1)) &&
         bytes.size() - point - 1 <= most_decimals;
}

bool is_printed_uuid(std::string_view bytes) noexcept {
  return std::ranges::equal(bytes, std::string_view("xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx"), [](char c, char shape) {
    return shape == '-' ? c == '-' : (c >= '0' && c <= '9') || (c >= 'a' && c <= 'f');
  });
}

void write_statements(PostgresqlSchema& schema, const std::string& table_name, const PostgresqlOptions& options) {
  const std::string table = table_name + " AS t";
  const std::string key_name = quote_name(options.key_column);
  const std::string value_name = quote_name(options.value_column);
  const std::string key = "t." + key_name;
  const std::string key_bytes = key + (schema.key.is_binary() ? "" : "::text");
  const std::string value_bytes = "t." + value_name + (schema.value.is_binary() ? "" : "::text");
  // IS NOT NULL would be false for a composite with a NULL field.
  const std::string has_value = " WHERE t." + value_name + " IS DISTINCT FROM NULL AND ";
  const std::string equal_key = key + " = ANY($1::" + schema.key.type + "[])";

  schema.select = "SELECT " + key_bytes + ", " + value_bytes + " FROM " + table + has_value + equal_key;

  // The server cuts the page, since a reply is held whole. Keys that tie stay together, as the next page starts after.
  const auto page = [&](const std::string& start) {
    return "SELECT k, v FROM (SELECT *, sum(octet_length(k) + octet_length(v)) OVER (ORDER BY place GROUPS BETWEEN "
           "UNBOUNDED PRECEDING AND 1 PRECEDING) AS earlier FROM (SELECT " +
           key + " AS place, " + key_bytes + " AS k, " + value_bytes + " AS v FROM " + table + has_value + key + start +
           " ORDER BY 1 FETCH FIRST ($1::bigint) ROWS WITH TIES) AS head) AS page WHERE coalesce(earlier, 0) < " +
           std::to_string(sql_page_bytes) + " ORDER BY place";
  };
  schema.first_page = page(" IS NOT NULL");
  schema.next_page = page(" > ($2)[1]::" + schema.key.type);

  // A put that reaches another spelling of its key does not read back, and so is undone. A removal would read back.
  schema.remove = "DELETE FROM " + table + " WHERE " + equal_key;
  if (!schema.key.is_binary()) schema.remove += " AND " + key_bytes + " COLLATE \"C\" = ANY($1)";

  const std::string puts = " FROM unnest($1, $2) AS put(k, v)";
  const std::string put_key = "put.k::" + schema.key.type;
  const std::string put_value = "put.v::" + schema.value.type;
  schema.update = "UPDATE " + table + " SET " + value_name + " = " + put_value + puts + " WHERE " + key + " = " +
                  put_key + " RETURNING " + key_bytes;
  schema.upsert = "INSERT INTO " + table + " (" + key_name + ", " + value_name + ") SELECT " + put_key + ", " +
                  put_value + puts + " ON CONFLICT (" + key_name + ") DO UPDATE SET " + value_name + " = excluded." +
                  value_name;
  schema.lock = "LOCK TABLE " + table_name + " IN SHARE ROW EXCLUSIVE MODE";
  // TRUNCATE would pass by the row triggers, and block readers.
  schema.clear = "DELETE FROM " + table;
}

}  // namespace

bool PostgresqlColumn::can_hold_key(std::string_view bytes) const noexcept {
  switch (kind) {
    case Kind::bytea: return true;
    case Kind::string: return is_sql_text(bytes);
    case Kind::integer: return as_sql_integer(bytes).has_value();
    case Kind::numeric: return is_decimal(bytes);
    case Kind::uuid: return is_printed_uuid(bytes);
    case Kind::other: break;
  }
  return false;
}

Result<PostgresqlSchema> PostgresqlSchema::read(PostgresqlConnection& connection, const PostgresqlOptions& options,
                                                const SqlDeadline& deadline) {
  const auto name = PostgresqlArgument::text((options.schema.empty() ? "" : quote_name(options.schema) + ".") +
                                             quote_name(options.table));
  const Result<PostgresqlReply> table = connection.query(table_query, {&name}, deadline);
  if (!table) return Failure(table.error());
  if (table->rows() == 0)
    return fail_with_text(Errc::source_failed,
                          "the database has no table " + name.bytes + "; check its schema and case");

  const auto describe = [&](const std::string& column) -> Result<PostgresqlReply> {
    const auto column_name = PostgresqlArgument::text(column);
    Result<PostgresqlReply> reply = connection.query(column_query, {&name, &column_name}, deadline);
    if (reply && reply->rows() == 0) return no_such_column(options.table, column);
    return reply;
  };
  const Result<PostgresqlReply> key = describe(options.key_column);
  if (!key) return Failure(key.error());
  const Result<PostgresqlReply> value = describe(options.value_column);
  if (!value) return Failure(value.error());

  PostgresqlSchema schema;
  schema.key = column_from(*key);
  schema.value = column_from(*value);
  if (schema.key.kind == ColumnKind::other) {
    return fail_with_text(Errc::source_failed, "the key column " + quote_name(options.key_column) + " is of type " +
                                                   schema.key.type +
                                                   "; a key must be a string, bytea, an integer, numeric or uuid");
  }
  if (!options.read_only && key->at(0, 2) != "true") return key_not_unique(options.table, options.key_column);
  write_statements(schema, std::string(table->at(0, 0)), options);

  // The catalogue is open to all, but the table may not be.
  const auto no_keys = PostgresqlArgument::array({}, schema.key.is_binary());
  const Result<PostgresqlReply> tried = connection.query(schema.select + " LIMIT 0", {&no_keys}, deadline);
  if (!tried) return Failure(tried.error());
  return schema;
}

}  // namespace headroom::detail
