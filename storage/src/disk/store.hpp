// A store: a locked directory, a database for the persistent regions, and another for those that only overflow. They
// share no file, so overflow can be deleted at any time, and has no part in recovery.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include <headroom/open_disk_store.hpp>

#include "base/src/system/fork.hpp"
#include "base/src/threads/mutex.hpp"
#include "regions/src/backing/region_disk.hpp"
#include "storage/src/disk/database.hpp"
#include "storage/src/disk/directory.hpp"

namespace headroom::detail {

class RocksStore final : public DiskStore, public std::enable_shared_from_this<RocksStore> {
 public:
  /// Tests pass an `env` that fails.
  static Result<std::shared_ptr<RocksStore>> open(const DiskStoreOptions& options,
                                                  rocksdb::Env* env = rocksdb::Env::Default());
  /// Opens a store that must exist, and changes nothing before the first write.
  static Result<std::shared_ptr<RocksStore>> open_offline(std::string_view path);

  RocksStore(StoreDirectory directory, const rocksdb::Options& options, bool sync_writes);

  Result<std::vector<StoredRegion>> regions() const noexcept override;
  Result<std::unique_ptr<RegionDisk>> attach(std::string_view name, const RegionOptions& options) noexcept override;

  Result<DiskStoreDescription> describe() const;
  Result<> alter(std::string_view name, const RegionOptions& options);

  // For attached regions.
  DiskDatabase& database(bool persistent) noexcept { return persistent ? persistent_ : overflow_; }
  /// Deletes all overflow if only one region, the caller's, has any. Returns whether it did.
  bool discard_overflow_if_sole();
  void detach(std::string_view name, bool persistent) noexcept;
  Result<> record_attributes(std::string_view name, const RegionOptions& options);

 private:
  StoreDirectory directory_;  // First, so that the lock goes last.
  mutable DiskDatabase persistent_;
  DiskDatabase overflow_;
  HomeProcess home_;

  Mutex mutex_;  // Taken before the locks of a database.
  std::set<std::string, std::less<>> attached_ HEADROOM_GUARDED_BY(mutex_);
  std::size_t overflow_regions_ HEADROOM_GUARDED_BY(mutex_) = 0;
  /// Each attachment overflows under a new number, so it starts empty even if an earlier one could not be erased.
  std::uint64_t next_overflow_number_ HEADROOM_GUARDED_BY(mutex_) = 0;
};

}  // namespace headroom::detail
