// Stores the records of a snapshot's blocks in their regions. Not thread-safe: each loading thread has its own.
//
// Blocks come best first, and each entry goes in as the oldest of its region. So the eviction order ends up as it was
// saved, and what finds no room is what the old cache would have evicted first.
#pragma once

#include <map>

#include "regions/src/snapshot/reading.hpp"
#include "regions/src/snapshot/regions.hpp"

namespace headroom::detail::snapshot {

class alignas(128) Restorer {
 public:
  explicit Restorer(CacheCore& cache) noexcept : cache_(cache) {}

  Result<> restore(BlockReader& block);
  /// `skipped` and `file_bytes` are left at 0.
  const SnapshotStats& stats() const noexcept { return stats_; }

 private:
  /// The count in which a record ends up.
  using Fate = std::size_t SnapshotStats::*;

  Result<Fate> restore(RegionCore& region, BlockReader& block, const Record& record, Hash hash, const Moment& moment);
  static Result<> store(RegionCore& region, BlockReader& block, const Record& record, Step& step, const Traits& traits);
  /// Whether the record can be stored without evicting a better one.
  bool has_room(RegionCore& region, const Record& record, const Traits& traits) noexcept;

  CacheCore& cache_;
  SnapshotStats stats_;
  std::vector<Hash> hashes_;
  // Asking for room is slow, so within a block each answer is used for as long as it holds.
  std::size_t room_ = 0;
  // A refusal holds to the end. If eviction makes room later, that must not go to worse entries.
  std::map<RegionId, std::size_t> smallest_refused_;
};

}  // namespace headroom::detail::snapshot
