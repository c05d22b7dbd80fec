// What the disk store's tests share: a store in a temporary directory, and ways to look at its records and files.
#pragma once

#include <sys/resource.h>

#include <csignal>
#include <map>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>

#include <headroom/open_disk_store.hpp>

#include "storage/src/disk/store.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {

using Contents = std::map<std::string, std::string>;
using Disk = std::unique_ptr<detail::RegionDisk>;

/// The value, for steps that a test takes for granted.
template <typename T>
T must(Result<T> result) {
  if (!result) throw std::runtime_error(result.error().message());
  return std::move(*result);
}

Result<> write_one(const Disk& disk, std::string_view key, std::string_view value);
/// Writes `bytes(n, size)` at `key(n)` for n below `count`, and stops at a failure.
testing::AssertionResult write_range(const Disk& disk, std::size_t count, std::size_t size);
/// Whether all that `write_range` wrote reads back.
testing::AssertionResult has_range(const Disk& disk, std::size_t count, std::size_t size);
/// The key's value, or the name of the error in angle brackets.
std::string stored_value(const Disk& disk, std::string_view key);
Contents records_of(const Disk& disk);

std::string read_file(const std::string& path);
void write_file(const std::string& path, std::string_view text);
/// Everything under a directory, by path, with the size and a hash of each file.
Contents files_under(const std::string& directory);
std::size_t bytes_under(const std::string& directory);

/// While it lives, no file of this process can grow past `size`, as if the disk were full.
class FileSizeLimit {
 public:
  explicit FileSizeLimit(std::size_t size);
  FileSizeLimit(const FileSizeLimit&) = delete;
  FileSizeLimit& operator=(const FileSizeLimit&) = delete;
  ~FileSizeLimit();

 private:
  rlimit previous_{};
  sighandler_t previous_handler_;
};

class DiskTest : public CacheTest {
 protected:
  const std::string& directory() const { return directory_; }
  std::string beside_store(const std::string& name) const { return scratch_.path() + "/" + name; }
  /// The smallest budget, so that little data is enough for flushes and compactions.
  DiskStoreOptions store_options() const { return {.directory = directory_, .memory_size = 8_MiB}; }

  /// Opens the store, unless it is open.
  const std::shared_ptr<detail::RocksStore>& store(rocksdb::Env* env = rocksdb::Env::Default());
  void close_store() { store_.reset(); }
  Disk attach(std::string_view name, const RegionOptions& options = {.persistent = true});

 private:
  TemporaryDirectory scratch_;
  std::string directory_ = scratch_.path() + "/store";
  std::shared_ptr<detail::RocksStore> store_;
};

}  // namespace headroom::test
