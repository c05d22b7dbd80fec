// What is behind a region's memory: a data source, a disk store, an eviction strategy, or several. Thread-safe.
//
// This class opens and closes them. Writes go through a WriteThrough, misses through a Loader, and evictions and
// expiries through a BackedRemover. Each of those locks a key before it changes it. A region with only a source
// evicts without the remover, since that just drops a copy.
#pragma once

#include "regions/src/backing/loader.hpp"

namespace headroom::detail {

class Backing {
 public:
  static bool is_needed_for(const RegionOptions& options) noexcept;
  /// Takes over the region's expiries, and its evictions if the disk or a strategy must know of them.
  Backing(Writer& writer, const RegionOptions& options, Absences& absences, Events& log);

  /// Recovers what the disk has, and runs the source's initial load.
  Result<> open(std::string_view region_name, const RegionOptions& options);
  /// Closes the strategy, and lets go of the source. It waits for reloads, but not for callers' calls to the source.
  void drop_callbacks() noexcept;

  const Source& source() const noexcept { return parts_.source; }
  Disk& disk() noexcept { return parts_.disk; }
  BackedRemover& remover() noexcept { return remover_; }
  WriteThrough& writer() noexcept { return writer_; }
  Loader& loader() noexcept { return loader_; }
  /// Locks a key that is about to get a value from a snapshot.
  Result<> lock_to_restore(KeyLock& lock, std::string_view key) noexcept;
  /// The next miss of the key asks the source.
  void forget_absence(std::string_view key) noexcept { parts_.loads.forget_absence(key); }
  void note_read(const Entry& entry) noexcept {
    if (parts_.strategy) parts_.strategy->note_read(entry.key());
    loader_.refresh_if_old(entry);
  }

 private:
  Result<> recover();
  Result<> recover_key(const DiskRecord& record) noexcept;
  Result<> load_initial_rows(const RegionOptions& options);
  Result<> lock_and_store(std::string_view key, std::string_view value, const Traits& traits, Origin origin) noexcept;

  const WritePath& path_;
  BackingParts parts_;
  BackedRemover remover_;
  WriteThrough writer_;
  Loader loader_;
};

}  // namespace headroom::detail
