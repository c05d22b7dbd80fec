#include "tests/storage/disk/disk_support.hpp"

#include <filesystem>
#include <fstream>
#include <sstream>

namespace headroom::test {

Result<> write_one(const Disk& disk, std::string_view key, std::string_view value) {
  const detail::DiskRecord record{.key = key, .value = value};
  return disk->write({&record, 1});
}

testing::AssertionResult write_range(const Disk& disk, std::size_t count, std::size_t size) {
  for (std::size_t n = 0; n < count; ++n) {
    if (const Result<> stored = write_one(disk, key(n), bytes(n, size)); !stored)
      return succeeds(stored) << " at " << n;
  }
  return testing::AssertionSuccess();
}

testing::AssertionResult has_range(const Disk& disk, std::size_t count, std::size_t size) {
  for (std::size_t n = 0; n < count; ++n) {
    const std::string value = stored_value(disk, key(n));
    if (value != bytes(n, size)) return testing::AssertionFailure() << key(n) << " is " << value.substr(0, 20);
  }
  return testing::AssertionSuccess();
}

std::string stored_value(const Disk& disk, std::string_view key) {
  std::string found;
  const Result<> read = disk->read(key, [&](std::string_view value) { found = value; });
  return read ? found : "<" + std::string(to_string(read.error().code())) + ">";
}

Contents records_of(const Disk& disk) {
  Contents records;
  EXPECT_TRUE(succeeds(disk->for_each([&](const detail::DiskRecord& record) {
    EXPECT_TRUE(records.emplace(record.key, record.value).second) << record.key << " came twice";
    return true;
  })));
  return records;
}

std::string read_file(const std::string& path) {
  std::ostringstream text;
  text << std::ifstream(path, std::ios::binary).rdbuf();
  return text.str();
}

void write_file(const std::string& path, std::string_view text) { std::ofstream(path, std::ios::binary) << text; }

Contents files_under(const std::string& directory) {
  Contents files;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(directory)) {
    const std::string text = entry.is_directory() ? "" : read_file(entry.path());
    files[entry.path()] =
        std::to_string(text.size()) + " bytes, hash " + std::to_string(std::hash<std::string>()(text));
  }
  return files;
}

std::size_t bytes_under(const std::string& directory) {
  std::size_t total = 0;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(directory)) {
    std::error_code gone;  // Or a directory.
    const std::size_t size = entry.file_size(gone);
    if (!gone) total += size;
  }
  return total;
}

FileSizeLimit::FileSizeLimit(std::size_t size) : previous_handler_(std::signal(SIGXFSZ, SIG_IGN)) {
  getrlimit(RLIMIT_FSIZE, &previous_);
  const rlimit lowered{.rlim_cur = size, .rlim_max = previous_.rlim_max};
  setrlimit(RLIMIT_FSIZE, &lowered);
}

FileSizeLimit::~FileSizeLimit() {
  setrlimit(RLIMIT_FSIZE, &previous_);
  std::signal(SIGXFSZ, previous_handler_);
}

const std::shared_ptr<detail::RocksStore>& DiskTest::store(rocksdb::Env* env) {
  if (!store_) store_ = must(detail::RocksStore::open(store_options(), env));
  return store_;
}

Disk DiskTest::attach(std::string_view name, const RegionOptions& options) {
  return must(store()->attach(name, options));
}

}  // namespace headroom::test
