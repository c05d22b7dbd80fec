// Checks a SQLite table, and writes the statements that suit it.
#pragma once

#include <array>
#include <cstddef>
#include <string>
#include <string_view>

#include <headroom/sqlite_source.hpp>

#include "storage/src/sqlite/connection.hpp"

namespace headroom::detail {

/// Any column can hold any type, and values of different types are never equal. So a key is sought in three forms:
/// as text, as a blob and as an integer.
std::array<SqliteArgument, 3> sqlite_key_forms(std::string_view key) noexcept;

struct SqliteSchema {
  static Result<SqliteSchema> read(SqliteConnection& connection, const SqliteOptions& options);

  /// Takes the forms of each key. Like the pages, it gives a key and a value.
  std::string select(std::size_t keys) const;

  std::string select_start;
  std::string first_page;
  std::string next_page;  ///< Takes the last key of the page before.
  std::string remove;     ///< Takes the key's forms.
  std::string update;     ///< Takes the key's forms, and the value.
  std::string insert;     ///< Takes the key's forms, the value, and the key as it is to be stored.
  std::string clear;

  bool blob_keys = false;
  bool blob_values = false;
  bool write_ahead_log = false;
};

}  // namespace headroom::detail
