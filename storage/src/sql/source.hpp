// Makes a DataSource of a SqlTable. Rows are fetched first and handed over after, so `found` may call the source.
#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "base/src/system/fork.hpp"
#include "storage/src/sql/table.hpp"

namespace headroom::detail {

inline Result<std::optional<std::string>> load_row(SqlTable& table, std::chrono::milliseconds timeout,
                                                   std::string_view key) {
  Result<SqlRows> rows = table.select({&key, 1}, SqlDeadline(timeout));
  if (!rows) return Failure(rows.error());
  const auto row = rows->find(key);
  if (row == rows->end()) return std::nullopt;
  return std::move(row->second);
}

inline Result<> load_rows(SqlTable& table, std::chrono::milliseconds timeout, SqlKeys keys, DataSource::Rows found) {
  for (std::size_t first = 0; first < keys.size(); first += sql_keys_per_query) {
    const SqlKeys part = keys.subspan(first, std::min(sql_keys_per_query, keys.size() - first));
    Result<SqlRows> rows = table.select(part, SqlDeadline(timeout));
    if (!rows) return Failure(rows.error());
    for (const std::string_view key : part) {
      const auto row = rows->find(key);
      if (row == rows->end()) continue;
      if (!found(key, row->second)) return {};
      rows->erase(row);
    }
  }
  return {};
}

inline Result<> scan_rows(SqlTable& table, std::chrono::milliseconds timeout, DataSource::Rows found) {
  const SqlTable::Pages next_page = table.pages();
  while (true) {
    const Result<SqlRows> page = next_page(SqlDeadline(timeout));
    if (!page) return Failure(page.error());
    if (page->empty()) return {};
    for (const auto& [key, value] : *page) {
      if (!found(key, value)) return {};
    }
  }
}

inline DataSource sql_source(const std::shared_ptr<SqlTable>& table, std::chrono::milliseconds timeout,
                             bool read_only) {
  const auto call = [home = HomeProcess()](auto body) -> decltype(body()) {
    if (home.is_inherited()) return inherited();
    return guarded(body);
  };
  DataSource source;
  source.load = [=](std::string_view key) { return call([&] { return load_row(*table, timeout, key); }); };
  source.load_all = [=](SqlKeys keys, DataSource::Rows found) {
    return call([&] { return load_rows(*table, timeout, keys, found); });
  };
  source.scan = [=](DataSource::Rows found) { return call([&] { return scan_rows(*table, timeout, found); }); };
  if (read_only) return source;

  source.write = [=](SqlChanges changes) {
    return call([&] { return changes.empty() ? Result<>() : table->write(changes, SqlDeadline(timeout)); });
  };
  source.clear = [=] { return call([&] { return table->clear(SqlDeadline(timeout)); }); };
  return source;
}

}  // namespace headroom::detail
