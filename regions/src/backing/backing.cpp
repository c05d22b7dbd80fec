#include "regions/src/backing/backing.hpp"

#include <array>
#include <bit>

namespace headroom::detail {

bool Backing::is_needed_for(const RegionOptions& options) noexcept {
  const DataSource& source = options.source;
  return source.load || source.load_all || source.scan || source.write || source.clear || options.disk_store ||
         options.eviction_strategy;
}

Backing::Backing(Writer& writer, const RegionOptions& options, Absences& absences, Events& log)
    : path_(writer.path()),
      parts_{.source{options.source, path_}, .disk{options, path_.map, log}},
      remover_(path_.map, parts_),
      writer_(writer, parts_, remover_),
      loader_(path_, parts_, remover_, writer_) {
  if (options.eviction_strategy) parts_.strategy.emplace(path_.map.index(), log);
  if (options.remember_absence_for.count() != 0) parts_.loads.remember_absences(absences, options.remember_absence_for);
  path_.expiry.remove_through(remover_);
  if (parts_.evicts_under_lock()) path_.evictor.remove_through(remover_);
}

Result<> Backing::open(std::string_view region_name, const RegionOptions& options) {
  Result<> opened;
  if (parts_.strategy) opened = parts_.strategy->open(options.eviction_strategy, path_.map.limit().limit());
  if (opened && parts_.disk.is_used()) opened = parts_.disk.attach(region_name, options);
  // The cache may have closed meanwhile, before there was a disk to close.
  if (opened && path_.map.is_closed()) {
    parts_.disk.close();
    return path_.map.missing();
  }
  if (opened && parts_.disk.is_persistent()) opened = recover();
  return opened && parts_.source.scans() ? load_initial_rows(options) : opened;
}

void Backing::drop_callbacks() noexcept {
  if (parts_.strategy) parts_.strategy->close();
  parts_.source.close();
  loader_.refresher().stop();
}

Result<> Backing::lock_to_restore(KeyLock& lock, std::string_view key) noexcept {
  if (InStrategy::is_active()) return deadlock();
  return parts_.locks.lock(lock, key).map([&] {
    remover_.expire_if_due(key);
    parts_.loads.forget_absence(key);
  });
}

Result<> Backing::lock_and_store(std::string_view key, std::string_view value, const Traits& traits,
                                 Origin origin) noexcept {
  KeyLock lock;
  return parts_.locks.lock(lock, key).and_then([&] { return writer_.store(key, value, traits, origin); });
}

// Keys first, since all of them must fit. Values follow for as long as there is room, and the rest stay on the disk.
Result<> Backing::recover() {
  Result<> recovered;
  const Result<> read = parts_.disk.for_each([&](const DiskRecord& record) {
    recovered = recover_key(record);
    return recovered.has_value();
  });
  if (!read || !recovered) return read ? recovered : read;

  return parts_.disk.for_each([&](const DiskRecord& record) {
    if (!path_.admission.has_headroom(record.key, record.value)) return false;
    KeyLock lock;
    const Value held = parts_.locks.lock(lock, record.key) ? path_.map.hold(record.key) : Value();
    const Entry* entry = entry_of(held);
    if (entry == nullptr || !entry->has_value_only_on_disk()) return true;
    Traits traits = entry->traits();
    traits.overflowed = false;
    return writer_.store(record.key, record.value, traits, Origin::disk).has_value();
  });
}

Result<> Backing::recover_key(const DiskRecord& record) noexcept {
  const EntryDeadlines& deadlines = path_.map.deadlines();
  Traits traits = deadlines.traits_for_restored();
  traits.invalid = record.state == DiskRecord::State::invalidated;
  traits.overflowed = true;
  traits.on_disk = !traits.invalid;
  traits.expires_at = never;
  if (record.expires_at) {
    const auto now = std::chrono::system_clock::now();
    if (*record.expires_at <= now && deadlines.time_to_live().action == ExpiryAction::destroy) {
      parts_.disk.erase_leftover(record.key,
                                 record.value.size());  // If this fails, the next start finds it expired again.
      return {};
    }
    traits.expires_at = deadlines.clock().now() + (std::clamp(*record.expires_at, now, now + longest_duration) - now);
    if (Result<> started = path_.expiry.prepare(true); !started) return started;
  }
  const auto size = std::bit_cast<std::array<char, sizeof(std::uint64_t)>>(std::uint64_t{record.value.size()});
  return lock_and_store(record.key, {size.data(), size.size()}, traits, Origin::disk);
}

Result<> Backing::load_initial_rows(const RegionOptions& options) {
  const SizeLimit& limit = path_.map.limit();
  const double percentage = options.initial_load_percentage;
  if (percentage == 0) return {};
  const auto wanted = static_cast<std::size_t>(static_cast<double>(limit.limit()) * percentage / 100);
  Result<> stored;
  const Result<> scanned = parts_.source.scan([&](std::string_view key, std::string_view value) {
    const Traits traits = path_.map.deadlines().traits_for();
    if (options.initial_load_filter && !options.initial_load_filter(key, value)) return true;
    if (!path_.admission.check_sizes(key, value, traits) || path_.map.contains(key)) return true;
    const std::size_t weight = limit.weight_of_size(Entry::size_for(key, value, traits));
    if ((limit.applies() && limit.load() + weight > wanted) || !path_.admission.has_headroom(key, value)) return false;
    stored = lock_and_store(key, value, traits, Origin::source);
    return stored.has_value();
  });
  return scanned && !stored && stored.error().code() == Errc::disk_failed ? stored : scanned;
}

}  // namespace headroom::detail
