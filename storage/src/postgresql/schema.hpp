// Checks a PostgreSQL table, and writes the statements that suit it.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include <headroom/postgresql_source.hpp>

#include "storage/src/postgresql/connection.hpp"

namespace headroom::detail {

/// A bytea column is read and written as it is, and any other through its text.
struct PostgresqlColumn {
  enum class Kind : std::uint8_t { bytea, string, integer, numeric, uuid, other };

  bool is_binary() const noexcept { return kind == Kind::bytea; }
  /// False if no row's key reads as these bytes. If true, they cast without an error, which would fail a whole batch.
  bool can_hold_key(std::string_view bytes) const noexcept;

  Kind kind = Kind::other;
  std::string type;  ///< What the text is cast to. It has no length or precision, to which a cast would cut it.
};

/// Unless they say otherwise, the statements take an array of keys, and those that store take an array of values too.
struct PostgresqlSchema {
  static Result<PostgresqlSchema> read(PostgresqlConnection& connection, const PostgresqlOptions& options,
                                       const SqlDeadline& deadline);

  PostgresqlColumn key;
  PostgresqlColumn value;

  std::string select;      ///< Like the pages, it gives a key and a value.
  std::string first_page;  ///< Takes the number of rows, as text.
  std::string next_page;   ///< Takes that, and an array of the last key of the page before.
  std::string remove;
  std::string update;  ///< Gives the keys that it found.
  std::string upsert;
  std::string lock;  ///< Keeps out other writers. Like `clear`, it takes nothing.
  std::string clear;
};

}  // namespace headroom::detail
