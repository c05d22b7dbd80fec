#include "storage/src/disk/region.hpp"

#include <rocksdb/write_batch.h>

#include <array>
#include <utility>

#include "storage/src/disk/errors.hpp"
#include "storage/src/disk/format.hpp"

namespace headroom::detail {
namespace {

Failure region_disk_closed() noexcept { return fail(Errc::closed, "the region is closed or destroyed"); }
Failure too_large_for_disk() noexcept { return fail(Errc::too_large, "the record is too large for a disk store"); }

rocksdb::Status add_to_batch(rocksdb::WriteBatch& batch, std::string_view prefix, const DiskRecord& record) {
  const std::array<rocksdb::Slice, 2> key{prefix, record.key};
  if (record.state == DiskRecord::State::erased) return batch.Delete(rocksdb::SliceParts(key.data(), 2));
  const std::string header = encode_record_header(record);
  const std::array<rocksdb::Slice, 2> value{header, record.value};
  const int parts = record.state == DiskRecord::State::has_value ? 2 : 1;
  return batch.Put(rocksdb::SliceParts(key.data(), 2), rocksdb::SliceParts(value.data(), parts));
}

}  // namespace

AttachedRegion::AttachedRegion(std::shared_ptr<RocksStore> store, std::string_view name, std::string prefix,
                               bool persistent)
    : store_(std::move(store)),
      database_(store_->database(persistent)),
      name_(name),
      prefix_(std::move(prefix)),
      persistent_(persistent) {}

Result<> AttachedRegion::while_open(FunctionRef<Result<>()> call) noexcept {
  {
    const Lock lock(mutex_);
    if (closed_ || destroyed_) return region_disk_closed();
    ++calls_;
  }
  Result<> result = guarded(call);
  const Lock lock(mutex_);
  if (--calls_ == 0 && closed_) idle_.notify_all();
  return result;
}

Failure AttachedRegion::unreadable_record() const {
  return store_damaged(database_.store_path(), "region \"" + name_ + "\" has an unreadable record");
}

Result<> AttachedRegion::write(std::span<const DiskRecord> records) noexcept {
  return while_open([&]() -> Result<> {
    if (records.empty()) return {};
    rocksdb::WriteBatch batch;
    for (const DiskRecord& record : records) {
      if (!add_to_batch(batch, prefix_, record).ok()) return too_large_for_disk();
    }
    const auto shared = writes_.share();
    if (destroyed_) return region_disk_closed();
    return database_.write(batch);
  });
}

void AttachedRegion::note_garbage(std::size_t bytes) noexcept {
  static_cast<void>(while_open([&] {
    database_.note_garbage(bytes);
    return Result<>();
  }));
}

Result<> AttachedRegion::record_options(const RegionOptions& options) noexcept {
  return while_open([&]() -> Result<> {
    const auto shared = writes_.share();
    if (destroyed_) return region_disk_closed();
    return store_->record_attributes(name_, options);
  });
}

Result<> AttachedRegion::read(std::string_view key, FunctionRef<void(std::string_view value)> visit) noexcept {
  return while_open([&]() -> Result<> {
    std::string bytes;
    const Result<bool> found = database_.read(std::string(prefix_) += key, bytes);
    if (!found) return Failure(found.error());
    if (*found) {
      const std::optional<DiskRecord> record = decode_record(key, bytes);
      if (!record) return unreadable_record();
      if (record->state == DiskRecord::State::has_value) {
        visit(record->value);
        return {};
      }
    }
    return fail(Errc::not_found, "the key has no value on the disk");
  });
}

Result<> AttachedRegion::for_each(FunctionRef<bool(const DiskRecord&)> visit) noexcept {
  return while_open([&]() -> Result<> {
    bool readable = true;
    Result<> visited = database_.for_each(prefix_, [&](std::string_view key, std::string_view bytes) {
      const std::optional<DiskRecord> record = decode_record(key, bytes);
      readable = record.has_value();
      return readable && visit(*record);
    });
    if (!readable) return unreadable_record();
    return visited;
  });
}

Result<> AttachedRegion::erase(bool with_attributes) {
  // This way needs no space, so it also frees a disk that overflow has filled.
  if (!persistent_ && store_->discard_overflow_if_sole()) return {};

  bool has_records = false;
  const Result<> looked = database_.for_each(prefix_, [&](std::string_view, std::string_view) {
    has_records = true;
    return false;
  });
  rocksdb::WriteBatch batch;
  if (has_records || !looked) {
    if (!batch.DeleteRange(prefix_, end_of_prefix(prefix_)).ok()) return too_large_for_disk();
  }
  if (with_attributes && persistent_) {
    if (!batch.Delete(attributes_key(name_)).ok()) return too_large_for_disk();
  }
  if (batch.Count() == 0) return {};
  if (Result<> erased = database_.write(batch); !erased) return erased;

  // The records are gone, whatever becomes of this.
  static_cast<void>(guarded([&]() -> Result<> {
    database_.reclaim(prefix_);
    return {};
  }));
  return {};
}

Result<> AttachedRegion::clear() noexcept {
  return while_open([&] { return erase(false); });
}

Result<> AttachedRegion::destroy() noexcept {
  return while_open([&]() -> Result<> {
    const auto owned = writes_.own();
    if (destroyed_) return region_disk_closed();
    Result<> erased = erase(true);
    destroyed_ = erased.has_value();
    return erased;
  });
}

void AttachedRegion::close() noexcept {
  // The lock is held to the end, so that a second closer returns no sooner than the name is free.
  const Lock lock(mutex_);
  closed_ = true;
  while (calls_ > 0) idle_.wait(mutex_);
  if (!store_) return;
  if (!persistent_) static_cast<void>(guarded([&] { return erase(false); }));
  store_->detach(name_, persistent_);
  store_.reset();
}

}  // namespace headroom::detail
