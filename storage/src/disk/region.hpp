// A region's records: the keys under one prefix, in one of a store's databases.
#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <string>
#include <string_view>

#include "base/src/threads/mutex.hpp"
#include "regions/src/backing/region_disk.hpp"
#include "storage/src/disk/gate.hpp"
#include "storage/src/disk/store.hpp"

namespace headroom::detail {

class AttachedRegion final : public RegionDisk {
 public:
  AttachedRegion(std::shared_ptr<RocksStore> store, std::string_view name, std::string prefix, bool persistent);
  AttachedRegion(const AttachedRegion&) = delete;
  AttachedRegion& operator=(const AttachedRegion&) = delete;
  ~AttachedRegion() override { close(); }

  Result<> write(std::span<const DiskRecord> records) noexcept override;
  void note_garbage(std::size_t bytes) noexcept override;
  Result<> read(std::string_view key, FunctionRef<void(std::string_view value)> visit) noexcept override;
  Result<> for_each(FunctionRef<bool(const DiskRecord&)> visit) noexcept override;
  Result<> record_options(const RegionOptions& options) noexcept override;
  Result<> clear() noexcept override;
  Result<> destroy() noexcept override;
  void close() noexcept override;

 private:
  /// Runs `call` unless the region is closed, and keeps it from closing meanwhile.
  Result<> while_open(FunctionRef<Result<>()> call) noexcept;
  Result<> erase(bool with_attributes);
  Failure unreadable_record() const;

  std::shared_ptr<RocksStore> store_;  // Let go by close, once no call is left. So is database_.
  DiskDatabase& database_;
  const std::string name_;
  const std::string prefix_;
  const bool persistent_;

  DiskGate writes_;  // Owned by destroy, so that no write lands behind it. Taken before the store's locks.
  std::atomic<bool> destroyed_{false};

  Mutex mutex_;
  Condition idle_;
  std::size_t calls_ HEADROOM_GUARDED_BY(mutex_) = 0;
  bool closed_ HEADROOM_GUARDED_BY(mutex_) = false;
};

}  // namespace headroom::detail
