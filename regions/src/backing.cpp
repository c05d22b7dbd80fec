// Opening and closing what is behind a region: recovery from the disk, and the initial load.
#include "regions/src/backing.hpp"

#include <array>
#include <bit>
#include <limits>

#include <headroom/disk_store.hpp>

#include "base/src/wait_graph.hpp"
#include "regions/src/cache_core.hpp"

namespace headroom::detail {

bool Backing::is_needed_for(const RegionOptions& options) noexcept {
  const DataSource& source = options.source;
  return source.load || source.load_all || source.scan || source.write || source.clear || options.disk_store ||
         options.eviction_strategy;
}

Backing::Backing(RegionCore& region, const RegionOptions& options)
    : region_(region),
      loads_rows_(options.source.load || options.source.load_all),
      loads_in_batches_(options.source.load_all),
      scans_rows_(options.source.scan),
      writes_rows_(options.source.write),
      overflows_(options.eviction_action == EvictionAction::overflow_to_disk),
      persistent_(options.persistent),
      uses_disk_(overflows_ || persistent_),
      source_(std::make_shared<DataSource>(options.source)) {
  if (options.eviction_strategy) strategy_.emplace(region.index_, region.resources_.events());
}

Result<> Backing::open(const RegionOptions& options) {
  if (strategy_) {
    if (Result<> ready = strategy_->open(options.eviction_strategy, region_.eviction_limit()); !ready) return ready;
  }
  if (uses_disk_) {
    Result<std::unique_ptr<RegionDisk>> attached = options.disk_store->attach(region_.name(), options);
    if (!attached) return Failure(attached.error());
    const Lock lock(mutex_);
    owned_disk_ = std::move(*attached);
    disk_ = owned_disk_.get();
  }
  // The cache may have closed meanwhile, and found nothing to let go of.
  if (region_.is_closed()) {
    close_disk();
    return region_.missing();
  }
  if (Result<> recovered = persistent_ ? recover() : Result<>(); !recovered) return recovered;
  return options.source.scan ? load_initial_rows(options) : Result<>();
}

Result<> Backing::destroy() noexcept {
  const Result<> erased = persistent_ ? checked(disk_.load()->destroy()) : Result<>();
  return !erased && erased.error().code() == Errc::closed ? Result<>() : erased;
}

void Backing::close_disk() noexcept {
  if (RegionDisk* disk = disk_) disk->close();
}

void Backing::drop_callbacks() noexcept {
  if (strategy_) strategy_->close();
  std::shared_ptr<const DataSource> source;  // Dropped after the lock.
  const Lock lock(mutex_);
  source.swap(source_);
}

std::shared_ptr<const DataSource> Backing::source() noexcept {
  const Lock lock(mutex_);
  return source_;
}

Result<> Backing::ask(const DataSource* source, FunctionRef<Result<>(const DataSource&)> call) noexcept {
  if (source == nullptr) return region_.missing();
  const InCallback in_callback;
  Result<> result = guarded([&] { return call(*source); });
  if (result) return result;
  region_.counters_.add(Counter::source_errors);
  // From a region, these two would say something about the key.
  const Errc code = result.error().code();
  if (code != Errc::conflict && code != Errc::not_found) return result;
  return fail_with_text(code == Errc::conflict ? Errc::vetoed : Errc::source_failed, result.error().message());
}

Result<> Backing::checked(Result<> result) noexcept {
  if (result) {
    if (disk_is_failing_) disk_is_failing_ = false;
    return result;
  }
  if (result.error().code() == Errc::closed) return result;
  region_.counters_.add(Counter::disk_errors);
  if (!disk_is_failing_.exchange(true)) {
    region_.resources_.events().log(LogLevel::error, [&] { return result.error().message(); });
  }
  const Lock lock(mutex_);
  disk_error_ = result.error();
  return result;
}

// The cache's clock starts anew with the process, so the disk has the time of day.
DiskRecord Backing::record_of(std::string_view key, std::string_view value, const Traits& traits) const noexcept {
  DiskRecord record{key, traits.invalid ? DiskRecord::State::invalidated : DiskRecord::State::has_value, value};
  if (traits.expires_at != never) {
    record.expires_at = std::chrono::system_clock::now() + (traits.expires_at - region_.clock_.now());
  }
  return record;
}

// Keys first, since all of them must fit. Values follow for as long as there is room, and the rest stay on the disk.
Result<> Backing::recover() {
  Result<> recovered;
  Result<> read = disk_.load()->for_each([&](const DiskRecord& record) {
    recovered = recover_key(record);
    return recovered.has_value();
  });
  if (!read || !recovered) return read ? recovered : checked(read);

  read = disk_.load()->for_each([&](const DiskRecord& record) {
    if (!region_.has_headroom(record.key, record.value)) return false;
    Claim claim;
    const Value held = claims_.acquire(claim, record.key) ? region_.hold(record.key) : Value();
    const Entry* entry = EntryStore::entry_of(held);
    if (entry == nullptr || !entry->has_value_only_on_disk()) return true;
    Traits traits = entry->traits();
    traits.overflowed = false;
    return store_claimed(record.key, record.value, traits, Origin::disk).has_value();
  });
  return checked(read);
}

Result<> Backing::recover_key(const DiskRecord& record) noexcept {
  Traits traits = region_.traits_for({});
  traits.invalid = record.state == DiskRecord::State::invalidated;
  traits.overflowed = true;
  traits.on_disk = !traits.invalid;
  traits.expires_at = never;
  if (record.expires_at) {
    const auto now = std::chrono::system_clock::now();
    if (*record.expires_at <= now && region_.entry_times().time_to_live().action == ExpiryAction::destroy) {
      const DiskRecord erased{record.key, DiskRecord::State::erased};
      checked(disk_.load()->write({&erased, 1}));  // If this fails, the next start finds it expired again.
      return {};
    }
    traits.expires_at = region_.clock_.now() + (std::clamp(*record.expires_at, now, now + longest_duration) - now);
    if (Result<> started = region_.cache_->expirer.start(); !started) return started;
  }
  const auto size = std::bit_cast<std::array<char, sizeof(std::uint64_t)>>(std::uint64_t{record.value.size()});
  Claim claim;
  return claims_.acquire(claim, record.key).and_then([&] {
    return store_claimed(record.key, {size.data(), size.size()}, traits, Origin::disk);
  });
}

Result<> Backing::load_initial_rows(const RegionOptions& options) {
  const SizeLimit& limit = region_.limit_;
  const double percentage = options.initial_load_percentage;
  if (percentage == 0) return {};
  const auto wanted = static_cast<std::size_t>(static_cast<double>(limit.limit()) * percentage / 100);
  Result<> stored;
  const auto take_row = [&](std::string_view key, std::string_view value) {
    const Traits traits = region_.traits_for({});
    if (options.initial_load_filter && !options.initial_load_filter(key, value)) return true;
    if (!region_.check_sizes(key, value, traits) || region_.contains(key)) return true;
    const std::size_t weight = limit.weight_of_size(Entry::size_for(key, value, traits));
    if ((limit.applies() && limit.load() + weight > wanted) || !region_.has_headroom(key, value)) return false;
    Claim claim;
    stored = claims_.acquire(claim, key).and_then([&] { return store_claimed(key, value, traits, Origin::source); });
    return stored.has_value();
  };
  if (Result<> scanned = ask_source([&](const DataSource& source) { return source.scan(take_row); }); !scanned) {
    return scanned;
  }
  return !stored && stored.error().code() == Errc::disk_failed ? stored : Result<>();
}

}  // namespace headroom::detail
