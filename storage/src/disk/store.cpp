#include "storage/src/disk/store.hpp"

#include <rocksdb/write_batch.h>

#include <limits>
#include <utility>

#include "regions/src/core/validation.hpp"
#include "storage/src/disk/errors.hpp"
#include "storage/src/disk/format.hpp"
#include "storage/src/disk/region.hpp"
#include "storage/src/disk/tuning.hpp"

namespace headroom {
namespace detail {

RocksStore::RocksStore(StoreDirectory directory, const rocksdb::Options& options, bool sync_writes)
    : directory_(std::move(directory)),
      persistent_(directory_, options,
                  sync_writes ? DiskDatabase::Durability::power : DiskDatabase::Durability::process),
      overflow_(directory_, options, DiskDatabase::Durability::none) {}

Result<std::shared_ptr<RocksStore>> RocksStore::open(const DiskStoreOptions& options, rocksdb::Env* env) {
  if (options.memory_size < min_disk_memory_size) {
    return fail(Errc::invalid_argument, "a disk store's memory_size is {B}, and must be at least {B}",
                options.memory_size, min_disk_memory_size);
  }
  if (Result<> usable = DiskDatabase::check_process(options.directory); !usable) return Failure(usable.error());
  Result<StoreDirectory> directory = StoreDirectory::lock(options.directory, true);
  if (!directory) return Failure(directory.error());
  rocksdb::Options tuning = database_options(options.memory_size);
  tuning.env = env;
  auto store = make_shared_for_this_process<RocksStore>(std::move(*directory), tuning, options.sync_writes);

  Result<> ready;
  if (store->directory_.has_store()) {
    ready = store->persistent_.open();
    if (ready) ready = store->regions().map([](const auto& /*readable*/) {});
  } else {
    ready = store->directory_.begin_creation();
    if (ready) ready = store->persistent_.create();
    if (ready) ready = store->directory_.finish_creation();
  }
  if (!ready) return Failure(ready.error());
  store->overflow_.discard();  // A crash leaves it behind.
  // This spares the first write the wait. On a full disk it fails, and the store opens all the same, to be read.
  store->persistent_.make_writable().PermitUncheckedError();
  return store;
}

Result<std::shared_ptr<RocksStore>> RocksStore::open_offline(std::string_view path) {
  if (Result<> usable = DiskDatabase::check_process(std::string(path)); !usable) return Failure(usable.error());
  Result<StoreDirectory> directory = StoreDirectory::lock(std::string(path), false);
  if (!directory) return Failure(directory.error());
  auto store = make_shared_for_this_process<RocksStore>(std::move(*directory),
                                                        database_options(DiskStoreOptions().memory_size), true);
  return store->persistent_.open().map([&] { return store; });
}

Result<std::vector<StoredRegion>> RocksStore::regions() const noexcept {
  if (home_.is_inherited()) return inherited();
  return guarded([&]() -> Result<std::vector<StoredRegion>> {
    std::vector<StoredRegion> found;
    Result<> decoded;
    const Result<> listed = persistent_.for_each(attributes_prefix, [&](std::string_view name, std::string_view bytes) {
      if (std::optional<RegionOptions> options = decode_attributes(bytes)) {
        found.push_back({std::string(name), std::move(*options)});
      } else {
        decoded = store_damaged(directory_.path(), "region \"" + std::string(name) + "\" has unreadable attributes");
      }
      return decoded.has_value();
    });
    return (listed ? decoded : listed).map([&] { return std::move(found); });
  });
}

Result<std::unique_ptr<RegionDisk>> RocksStore::attach(std::string_view name, const RegionOptions& options) noexcept {
  if (home_.is_inherited()) return inherited();
  return guarded([&]() -> Result<std::unique_ptr<RegionDisk>> {
    std::unique_ptr<AttachedRegion> region;
    {
      const Lock lock(mutex_);
      if (attached_.contains(name)) {
        return store_failure(directory_.path(), "already serves an open region named \"" + std::string(name) + "\"",
                             Errc::already_exists);
      }
      // All that can throw comes before the region exists, since its destructor would take the lock.
      std::set<std::string, std::less<>> claim{std::string(name)};
      std::string prefix = entries_prefix(options.persistent ? name : std::to_string(next_overflow_number_++));
      region = std::make_unique<AttachedRegion>(shared_from_this(), name, std::move(prefix), options.persistent);
      attached_.merge(claim);
      if (!options.persistent) ++overflow_regions_;
    }
    if (options.persistent) {
      if (const Result<> recorded = record_attributes(name, options); !recorded) return Failure(recorded.error());
    }
    return region;
  });
}

Result<> RocksStore::record_attributes(std::string_view name, const RegionOptions& options) {
  const std::string key = attributes_key(name);
  const std::string attributes = encode_attributes(options);
  // Writing only a change lets a region come back on a disk that is full.
  std::string stored;
  if (persistent_.read(key, stored).value_or(false) && stored == attributes) return {};
  rocksdb::WriteBatch batch;
  if (!batch.Put(key, attributes).ok()) return fail(Errc::too_large, "the region's name is too long for a disk store");
  return persistent_.write(batch);
}

bool RocksStore::discard_overflow_if_sole() {
  const Lock lock(mutex_);
  if (overflow_regions_ > 1) return false;
  overflow_.discard();
  return true;
}

void RocksStore::detach(std::string_view name, bool persistent) noexcept {
  const Lock lock(mutex_);
  attached_.erase(attached_.find(name));
  if (!persistent && --overflow_regions_ == 0) {
    static_cast<void>(guarded([&]() -> Result<> {
      overflow_.discard();
      return {};
    }));
  }
}

Result<DiskStoreDescription> RocksStore::describe() const {
  Result<std::vector<StoredRegion>> stored = regions();
  if (!stored) return Failure(stored.error());
  DiskStoreDescription description{.format_version = disk_format_version};
  for (auto& [name, options] : *stored) {
    std::size_t entries = 0;
    const Result<> counted = persistent_.for_each(entries_prefix(name), [&](std::string_view, std::string_view) {
      ++entries;
      return true;
    });
    if (!counted) return Failure(counted.error());
    description.regions.push_back({std::move(name), std::move(options), entries});
  }
  return description;
}

Result<> RocksStore::alter(std::string_view name, const RegionOptions& options) {
  RegionOptions altered = options;
  altered.disk_store = shared_from_this();
  altered.persistent = true;
  if (Result<> valid = validate(name, altered, std::numeric_limits<std::size_t>::max()); !valid) return valid;

  std::string stored;
  const Result<bool> found = persistent_.read(attributes_key(name), stored);
  if (!found) return Failure(found.error());
  if (!*found) {
    return store_failure(directory_.path(), "has no region named \"" + std::string(name) + "\"", Errc::not_found);
  }
  return record_attributes(name, altered);
}

}  // namespace detail

Result<std::shared_ptr<DiskStore>> open_disk_store(const DiskStoreOptions& options) noexcept {
  return detail::guarded([&]() -> Result<std::shared_ptr<DiskStore>> { return detail::RocksStore::open(options); });
}

Result<DiskStoreDescription> describe_disk_store(std::string_view directory) noexcept {
  return detail::guarded([&] {
    return detail::RocksStore::open_offline(directory).and_then([](const auto& store) { return store->describe(); });
  });
}

Result<> alter_stored_region(std::string_view directory, std::string_view name, const RegionOptions& options) noexcept {
  return detail::guarded([&] {
    return detail::RocksStore::open_offline(directory).and_then(
        [&](const auto& store) { return store->alter(name, options); });
  });
}

}  // namespace headroom
