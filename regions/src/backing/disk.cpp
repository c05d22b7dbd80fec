#include "regions/src/backing/disk.hpp"

#include <headroom/disk_store.hpp>

namespace headroom::detail {
namespace {

// About what a record takes on the disk, beyond its key and value.
constexpr std::size_t record_overhead = 32;

}  // namespace

Result<> Disk::attach(std::string_view region_name, const RegionOptions& options) {
  return options.disk_store->attach(region_name, options).map([&](std::unique_ptr<RegionDisk> attached) {
    const Lock lock(mutex_);
    owned_disk_ = std::move(attached);
    disk_ = owned_disk_.get();
  });
}

void Disk::close() noexcept {
  if (RegionDisk* disk = disk_) disk->close();
}

Result<> Disk::destroy() noexcept {
  const Result<> erased = is_persistent_ ? checked(disk_.load()->destroy()) : Result<>();
  return !erased && erased.error().code() == Errc::closed ? Result<>() : erased;
}

Result<> Disk::write(std::span<const DiskRecord> records) noexcept {
  if (Result<> written = checked(disk_.load()->write(records)); !written) return written;
  std::size_t garbage = 0;
  for (const DiskRecord& record : records) {
    const Value held = map_.hold(record.key);
    const Entry* old = entry_of(held);
    if (old != nullptr && (is_persistent_ || old->is_on_disk()))
      garbage += record_overhead + record.key.size() + old->disk_bytes();
  }
  if (garbage != 0) disk_.load()->note_garbage(garbage);
  return {};
}

void Disk::erase_leftover(std::string_view key, std::size_t value_size) noexcept {
  if (erase(key)) disk_.load()->note_garbage(record_overhead + key.size() + value_size);
}

Result<Value> Disk::read(const Entry& entry) noexcept {
  Traits traits = entry.traits();
  traits.overflowed = false;
  Result<Value> copy;
  map_.counters().add(Counter::disk_reads);
  Result<> read = disk_.load()->read(
      entry.key(), [&](std::string_view bytes) { copy = map_.store().detached(entry.key(), bytes, traits); });
  if (!read && read.error().code() == Errc::not_found) {
    read = fail(Errc::disk_failed, "the disk store has lost the value of an overflowed key");
  }
  if (!read) return Failure(checked(read).error());
  return copy;
}

// The cache's clock starts anew with the process, so a record has the time of day.
DiskRecord Disk::record_of(std::string_view key, std::string_view value, const Traits& traits) const noexcept {
  DiskRecord record{key, traits.invalid ? DiskRecord::State::invalidated : DiskRecord::State::has_value, value};
  if (traits.expires_at != never) {
    record.expires_at = std::chrono::system_clock::now() + (traits.expires_at - map_.deadlines().clock().now());
  }
  return record;
}

std::optional<Error> Disk::current_failure() noexcept {
  const Lock lock(mutex_);
  return is_failing_ ? last_failure_ : std::nullopt;
}

Result<> Disk::checked(Result<> result) noexcept {
  if (result) {
    if (is_failing_) is_failing_ = false;
    return result;
  }
  if (result.error().code() == Errc::closed) return result;
  map_.counters().add(Counter::disk_errors);
  if (!is_failing_.exchange(true)) log_.log(LogLevel::error, [&] { return result.error().message(); });
  const Lock lock(mutex_);
  last_failure_ = result.error();
  return result;
}

}  // namespace headroom::detail
