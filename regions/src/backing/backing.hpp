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
  Backing(Writer& writer, const RegionOptions& options, Events& log);

  /// Recovers what the disk has, and runs the source's initial load.
  Result<> open(std::string_view region_name, const RegionOptions& options);
  /// Closes the strategy, and lets go of the source without waiting for calls to it.
  void drop_callbacks() noexcept;

  const Source& source() const noexcept { return parts_.source; }
  Disk& disk() noexcept { return parts_.disk; }
  BackedRemover& remover() noexcept { return remover_; }
  WriteThrough& writer() noexcept { return writer_; }
  Loader& loader() noexcept { return loader_; }
  void note_read(std::string_view key) noexcept {
    if (parts_.strategy) parts_.strategy->note_read(key);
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
