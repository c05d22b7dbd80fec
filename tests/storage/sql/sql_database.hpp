// A real database for the suites that run on both SQLite and PostgreSQL. Each test program defines `make_database`.
#pragma once

#include <chrono>
#include <cstddef>
#include <initializer_list>
#include <map>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

#include <headroom/data_source.hpp>

#include "tests/support/support.hpp"

namespace headroom::test {

using Rows = std::map<std::string, std::string>;

#if defined(__SANITIZE_THREAD__) || defined(__SANITIZE_ADDRESS__)
inline constexpr bool scaled_down = true;
#else
inline constexpr bool scaled_down = false;
#endif

/// Never reached unless a test is to fail.
inline constexpr std::chrono::milliseconds long_timeout{120'000};
/// A loaded machine can miss it at any time, so a call that is to succeed under it is made `patiently`.
inline constexpr std::chrono::milliseconds short_timeout{200};

struct SourceOptions {
  std::string table = "t";
  std::string key_column = "k";
  std::string value_column = "v";
  std::chrono::milliseconds timeout = long_timeout;
  std::size_t max_connections = 4;
  bool read_only = false;
};

/// Starts empty. Its own connection is apart from those of any source, and what fails on it throws.
class Database {
 public:
  virtual ~Database() = default;

  virtual Result<DataSource> source(const SourceOptions& options) = 0;
  /// Runs statements, and gives the first column of the last row as text.
  virtual std::string run(const std::string& sql) = 0;

  // What the dialects spell differently. The table is t(k, v).

  virtual std::string binary_type() = 0;
  virtual std::string caseless_type() = 0;
  /// Begins a transaction that keeps out readers and writers.
  virtual void lock_table() = 0;
  /// Has a trigger refuse to insert the value "bad", with the words "no bad values".
  virtual void refuse_bad_values() = 0;
  /// Has a trigger store "changed" in place of an inserted "change me".
  virtual void change_values() = 0;
  /// Has a trigger quietly skip every DELETE.
  virtual void ignore_deletes() = 0;
  /// Makes the table, with keys from 0. Each value is its key in 16 digits, repeated to `value_size`.
  virtual void make_numbered_table(std::size_t rows, std::size_t value_size) = 0;
};

std::unique_ptr<Database> make_database();

/// Repeats a call for as long as it times out.
template <typename Call>
auto patiently(Call call) {
  auto result = call();
  eventually([&] {
    if (result || result.error().code() != Errc::timeout) return true;
    result = call();
    return false;
  });
  return result;
}

class SqlTest : public CacheTest {
 protected:
  Database& database() { return *database_; }
  std::string run(const std::string& sql) { return database_->run(sql); }

  DataSource connect(const SourceOptions& options = {}) {
    Result<DataSource> source = patiently([&] { return database_->source(options); });
    if (!source) throw std::runtime_error(source.error().message());
    return std::move(*source);
  }
  /// Makes the table t, and a source for it.
  DataSource table(const std::string& columns = "k TEXT PRIMARY KEY, v TEXT", const SourceOptions& options = {}) {
    run("CREATE TABLE t (" + columns + ")");
    return connect(options);
  }

 private:
  std::unique_ptr<Database> database_ = make_database();
};

inline Result<> write(const DataSource& source, std::initializer_list<DataSource::Change> changes) {
  return source.write({changes.begin(), changes.size()});
}

/// The key's value, "<absent>", or the error in angle brackets.
inline std::string loaded(const DataSource& source, std::string_view key) {
  const auto value = patiently([&] { return source.load(key); });
  return value ? value->value_or("<absent>") : "<" + value.error().message() + ">";
}

/// The rows that `call` hands to its argument, each of which must come once.
template <typename Call>
Rows collect(const Call& call) {
  Rows rows;
  EXPECT_TRUE(succeeds(call([&](std::string_view key, std::string_view value) {
    EXPECT_TRUE(rows.emplace(key, value).second) << key << " came twice";
    return true;
  })));
  return rows;
}

inline Rows scanned(const DataSource& source) { return collect(source.scan); }

inline Rows loaded_all(const DataSource& source, const std::vector<std::string_view>& keys) {
  return collect([&](DataSource::Rows found) { return source.load_all(keys, found); });
}

}  // namespace headroom::test
