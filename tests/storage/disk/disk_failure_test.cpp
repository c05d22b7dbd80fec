// A disk that fills up or fails, and then recovers.
#include <rocksdb/env.h>
#include <rocksdb/file_system.h>

#include <atomic>
#include <filesystem>

#include "tests/storage/disk/disk_support.hpp"

namespace headroom::test {
namespace {

/// Fails writes to the files of one kind, halfway through, and counts syncs of the log.
class FaultyFileSystem final : public rocksdb::FileSystemWrapper {
 public:
  std::atomic<const char*> failing_part{nullptr};
  std::atomic<bool> is_full{false};  // Which error to give.
  std::atomic<std::size_t> log_syncs{0};

  FaultyFileSystem() : FileSystemWrapper(FileSystem::Default()) {}
  const char* Name() const override { return "FaultyFileSystem"; }

  rocksdb::IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                                    std::unique_ptr<rocksdb::FSWritableFile>* file,
                                    rocksdb::IODebugContext* debug) override {
    rocksdb::IOStatus status = target()->NewWritableFile(path, options, file, debug);
    if (status.ok()) *file = std::make_unique<File>(std::move(*file), *this, std::filesystem::path(path).filename());
    return status;
  }

 private:
  class File final : public rocksdb::FSWritableFileOwnerWrapper {
   public:
    File(std::unique_ptr<FSWritableFile> file, FaultyFileSystem& system, std::string name)
        : FSWritableFileOwnerWrapper(std::move(file)), system_(system), name_(std::move(name)) {}

    using FSWritableFileOwnerWrapper::Append;
    rocksdb::IOStatus Append(const rocksdb::Slice& data, const rocksdb::IOOptions& options,
                             rocksdb::IODebugContext* debug) override {
      const char* const part = system_.failing_part;
      const bool failing = part != nullptr && name_.find(part) != std::string::npos;
      const rocksdb::Slice written(data.data(), failing ? data.size() / 2 : data.size());
      rocksdb::IOStatus status = FSWritableFileOwnerWrapper::Append(written, options, debug);
      if (!failing) return status;
      return system_.is_full ? rocksdb::IOStatus::NoSpace("injected") : rocksdb::IOStatus::IOError("injected");
    }
    rocksdb::IOStatus Sync(const rocksdb::IOOptions& options, rocksdb::IODebugContext* debug) override {
      if (name_.ends_with(".log")) ++system_.log_syncs;
      return FSWritableFileOwnerWrapper::Sync(options, debug);
    }

   private:
    FaultyFileSystem& system_;
    std::string name_;
  };
};

struct FaultyDisk {
  std::shared_ptr<FaultyFileSystem> files = std::make_shared<FaultyFileSystem>();
  std::unique_ptr<rocksdb::Env> env = rocksdb::NewCompositeEnv(files);
};

/// A base class, so that it outlasts the store.
class DiskFailure : protected FaultyDisk, public DiskTest {
 protected:
  static constexpr std::size_t size = 16_KiB;

  /// Writes from `key(next)` on until a write fails, and leaves `next` at that key.
  static Result<> write_until_refused(const Disk& disk, std::size_t& next) {
    for (const std::size_t end = next + 5000; next < end; ++next) {
      if (Result<> written = write_one(disk, key(next), bytes(next, size)); !written) return written;
    }
    return {};
  }

  void survives_failures_of(const char* part, bool persistent) {
    store(env.get());
    Disk disk = attach("r", {.persistent = persistent});
    std::size_t next = 10;
    ASSERT_TRUE(write_range(disk, next, size));
    for (const bool is_full : {true, false}) {
      files->is_full = is_full;
      files->failing_part = part;
      EXPECT_TRUE(fails(write_until_refused(disk, next), Errc::disk_failed, directory() + " cannot be written"));
      EXPECT_TRUE(has_range(disk, next, size));

      files->failing_part = nullptr;
      ASSERT_TRUE(eventually([&] { return write_one(disk, "later", "v").has_value(); }));
      EXPECT_TRUE(has_range(disk, next, size));
      EXPECT_EQ(stored_value(disk, key(next)), "<not_found>");
    }
    disk.reset();
    close_store();
    EXPECT_EQ(records_of(attach("r")).size(), persistent ? next + 1 : 0);
  }
};

TEST_F(DiskFailure, AFailingLogLosesNothing) { survives_failures_of(".log", true); }
TEST_F(DiskFailure, AFailingTableLosesNothing) { survives_failures_of(".sst", true); }
TEST_F(DiskFailure, AFailingManifestLosesNothing) { survives_failures_of("MANIFEST", true); }
TEST_F(DiskFailure, ADiskThatFailsEveryWriteLosesNoOverflow) { survives_failures_of("", false); }

TEST_F(DiskFailure, ReadersGoOnWhileTheDiskFillsAndRecovers) {
  const Disk disk = attach("r");
  ASSERT_TRUE(write_range(disk, 10, size));
  std::atomic<bool> done = false;
  in_parallel(3, [&](std::size_t thread) {
    if (thread > 0) {
      while (!done) ASSERT_TRUE(has_range(disk, 10, size));
      return;
    }
    std::size_t next = 10;
    for (int round = 0; round < 3; ++round) {
      {
        const FileSizeLimit limit(500_KiB);
        EXPECT_TRUE(fails(write_until_refused(disk, next), Errc::disk_failed, "File too large"));
      }
      EXPECT_TRUE(succeeds(write_one(disk, "at once", "v")));
    }
    EXPECT_TRUE(has_range(disk, next, size));
    done = true;
  });
}

TEST_F(DiskFailure, AStoreOnAFullDiskOpensToBeRead) {
  ASSERT_TRUE(write_range(attach("r"), 10, size));
  close_store();
  std::optional<FileSizeLimit> limit(std::in_place, 0);
  const Disk disk = attach("r");
  const std::size_t records = records_of(disk).size();
  const Result<> refused = write_one(disk, "k", "v");
  limit.reset();
  EXPECT_EQ(records, 10);
  EXPECT_TRUE(fails(refused, Errc::disk_failed, "File too large"));
  EXPECT_TRUE(succeeds(write_one(disk, "k", "v")));
}

TEST_F(DiskFailure, ClearingOverflowNeedsNoSpace) {
  const Disk disk = attach("r", {});
  ASSERT_TRUE(write_range(disk, 100, size));
  std::optional<FileSizeLimit> limit(std::in_place, 0);
  const Result<> cleared = disk->clear();
  limit.reset();
  EXPECT_TRUE(succeeds(cleared));
  EXPECT_LT(bytes_under(directory()), 100_KiB);
}

TEST_F(DiskFailure, ACreationThatFailsCanBeRepeated) {
  files->failing_part = "MANIFEST";
  EXPECT_TRUE(fails(detail::RocksStore::open(store_options(), env.get()), Errc::disk_failed, "cannot be created"));
  EXPECT_TRUE(succeeds(open_disk_store(store_options())));
}

TEST_F(DiskFailure, SyncWritesSyncsEachPersistentWriteAndNoOverflow) {
  for (const bool sync_writes : {false, true}) {
    const auto opened =
        must(detail::RocksStore::open({.directory = directory(), .sync_writes = sync_writes}, env.get()));
    for (const bool persistent : {false, true}) {
      const Disk disk = must(opened->attach("r", {.persistent = persistent}));
      ASSERT_TRUE(write_range(disk, 1, 10));
      files->log_syncs = 0;
      ASSERT_TRUE(write_range(disk, 5, 10));
      EXPECT_EQ(files->log_syncs, sync_writes && persistent ? 5 : 0);
    }
  }
}

}  // namespace
}  // namespace headroom::test
