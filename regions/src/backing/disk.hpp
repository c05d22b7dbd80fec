// Calls a region's part of its disk store: converts entries to records, and counts and logs failures. Thread-safe.
#pragma once

#include <atomic>
#include <memory>
#include <optional>

#include "regions/src/backing/region_disk.hpp"
#include "regions/src/map/entry_map.hpp"

namespace headroom::detail {

class Disk {
 public:
  Disk(const RegionOptions& options, EntryMap& map, Events& log) noexcept
      : map_(map),
        log_(log),
        overflows_(options.eviction_action == EvictionAction::overflow_to_disk),
        is_persistent_(options.persistent) {}

  bool overflows() const noexcept { return overflows_; }
  bool is_persistent() const noexcept { return is_persistent_; }
  bool is_used() const noexcept { return overflows_ || is_persistent_; }

  /// Comes before the region has an entry.
  Result<> attach(std::string_view region_name, const RegionOptions& options);
  void close() noexcept;
  /// Erases a persistent region from its store.
  Result<> destroy() noexcept;

  // As RegionDisk's methods. A write comes before memory changes, which tells it the size of the records it replaces.
  Result<> write(std::span<const DiskRecord> records) noexcept;
  Result<> write(const DiskRecord& record) noexcept { return write({&record, 1}); }
  Result<> erase(std::string_view key) noexcept { return write({key, DiskRecord::State::erased}); }
  /// For a record that no entry in memory describes.
  void erase_leftover(std::string_view key, std::size_t value_size) noexcept;
  Result<> clear() noexcept { return checked(disk_.load()->clear()); }
  Result<> for_each(FunctionRef<bool(const DiskRecord&)> visit) noexcept {
    return checked(disk_.load()->for_each(visit));
  }
  Result<> record_options(const RegionOptions& options) noexcept {
    return checked(disk_.load()->record_options(options));
  }
  /// The value of an overflowed entry, as a copy that is in no index.
  Result<Value> read(const Entry& entry) noexcept;

  DiskRecord record_of(std::string_view key, std::string_view value, const Traits& traits) const noexcept;
  /// The last failure, unless a call has succeeded since.
  std::optional<Error> current_failure() noexcept;

 private:
  Result<> checked(Result<> result) noexcept;

  EntryMap& map_;
  Events& log_;
  const bool overflows_;
  const bool is_persistent_;
  std::atomic<RegionDisk*> disk_{nullptr};  // `close` may read it while `attach` sets it.
  std::atomic<bool> is_failing_{false};
  Mutex mutex_;
  std::unique_ptr<RegionDisk> owned_disk_ HEADROOM_GUARDED_BY(mutex_);
  std::optional<Error> last_failure_ HEADROOM_GUARDED_BY(mutex_);
};

}  // namespace headroom::detail
