// Cache::save_snapshot. It walks each region once, and holds only the entry that it is writing.
#include <cmath>

#include "regions/src/snapshot/regions.hpp"
#include "regions/src/snapshot/writing.hpp"

namespace headroom {
namespace detail::snapshot {
namespace {

std::size_t band_of(const EntryMap& map, const Entry& entry, Rank rank) noexcept {
  if (!map.evicts()) return 0;
  if (entry.is_overflowed()) return bands - 1;
  // Of the bands between, used entries have the first half, whichever region and segment they are in. The root makes
  // the best bands of each half the narrowest, for a cache that has room for only a few of them.
  constexpr std::size_t half = (bands - 2) / 2;
  return 1 + (rank.is_used ? 0 : half) + static_cast<std::size_t>(std::sqrt(rank.share_ahead) * half);
}

/// Returns whether the entry had a value to save.
Result<bool> save_entry(RegionCore& region, const Entry& entry, Rank rank, const Moment& moment, BlockWriter& writer) {
  if (!region.map().deadlines().is_live(entry)) return false;
  const Result<Value> from_disk =
      entry.is_overflowed() ? region.backing()->loader().find_in_region(entry.key(), false) : Value();
  if (!from_disk) {
    const Errc code = from_disk.error().code();
    return code == Errc::not_found || code == Errc::closed ? Result<bool>(false) : Failure(from_disk.error());
  }
  const Entry& whole = entry.is_overflowed() ? *entry_of(*from_disk) : entry;
  Record record{.key = entry.key(), .value = whole.value(), .uses = entry.uses(), .is_cold = rank.is_cold};
  if (const TimePoint deadline = whole.expires_at(); deadline != never)
    record.deadline = moment.unix_milliseconds(deadline);
  // Invalidating an entry takes its deadline away.
  if (whole.is_invalid()) return false;
  return writer.add(record, band_of(region.map(), entry, rank)).map([] { return true; });
}

Result<> save_region(RegionCore& region, BlockWriter& writer, SnapshotStats& stats) {
  EntryMap& map = region.map();
  region.expiry().note_access(Access::look);
  Result<Position> position = writer.begin_region(region.name()).map([] { return Position{0}; });
  while (position && *position < map.index().end()) {
    const Moment moment(map.deadlines().clock());
    position = map.for_each_by_rank(*position, [&](const Entry& entry, Rank rank) {
      return save_entry(region, entry, rank, moment, writer).map([&](bool is_saved) {
        if (is_saved) ++stats.entries;
        return true;
      });
    });
  }
  return position.map([](Position) {});
}

Result<SnapshotStats> save(CacheCore& cache, const std::filesystem::path& path) {
  SnapshotStats stats;
  const Result<std::filesystem::path> target = cache.check_open().and_then([&] { return resolve_for_writing(path); });
  if (!target) return Failure(target.error());
  // The file's own lock would do, but only this one can tell a callback that waiting would be a deadlock.
  KeyLock turn;
  OutputFile file(*target);
  BlockWriter writer(file);
  Result<> saved =
      cache.snapshot_files.lock(turn, target->native()).and_then([&] { return file.open(); }).and_then([&] {
        return writer.begin_file();
      });
  if (!saved) return Failure(saved.error());
  for (const std::shared_ptr<RegionCore>& region : cache.regions.all()) {
    if (saved && takes_part(*region)) saved = save_region(*region, writer, stats);
  }
  // Closing empties the regions, and what is left must not replace a good snapshot.
  return saved.and_then([&] { return cache.check_open(); })
      .and_then([&] { return writer.end_file(); })
      .and_then([&] { return file.commit(); })
      .map([&] {
        stats.file_bytes = file.size();
        return stats;
      });
}

}  // namespace
}  // namespace detail::snapshot

Result<SnapshotStats> Cache::save_snapshot(const std::filesystem::path& file) const noexcept {
  return detail::guarded([&, core = core_] { return detail::snapshot::save(*core, file); });
}

}  // namespace headroom
