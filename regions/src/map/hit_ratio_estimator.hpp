// Estimates what a region's hit ratio would be at other sizes. Thread-safe.
//
// It plays the uses of a sample of the keys on a Miniature of each size, scaled down by the sampling rate. A key is in
// the sample if its hash starts with enough zero bits. Only misses are counted, and set against all of the region's
// reads, so it does not matter whether the hottest keys happen to be sampled.
#pragma once

#include <array>
#include <deque>
#include <vector>

#include "regions/src/index/miniature.hpp"
#include "regions/src/map/region_counters.hpp"

namespace headroom::detail {

class HitRatioEstimator {
 public:
  /// It keeps `sampled_below` up to date. The caller reports the keys whose hash is below that.
  HitRatioEstimator(const RegionOptions& options, const RegionCounters& counters, std::atomic<Hash>& sampled_below,
                    const DeadlineClock& clock, KeyHash hash, EntryStore& store, DeadlineQueue& deadlines);

  /// `found` is null for a miss.
  void note_read(Hash hash, const Entry* found) noexcept;
  void note_write(Hash hash, const Entry& entry) noexcept;
  void note_removal(Hash hash) noexcept;
  void note_clear() noexcept;

  /// `region_bytes` is the size that the scales refer to.
  std::vector<HitRatioPoint> curve(std::size_t region_bytes);
  void limit_bytes(std::size_t most) noexcept;
  /// Its own memory.
  std::size_t bytes() noexcept;

 private:
  static constexpr std::array scales{0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 4.0};
  static constexpr std::size_t present = 3;  // The place of 1 among them.
  // With what may be added before the next refresh, they stay under 1 MiB.
  static constexpr std::size_t max_miniature_bytes = 900_KiB;

  std::uint32_t ticks(TimePoint time) const noexcept;
  Miniature::Record record_for(const Entry& entry) const noexcept;
  double keys_per_sample() const noexcept HEADROOM_REQUIRES(mutex_);
  /// Follows the region's size and counts, and changes the sampling rate if the miniatures are too large or small.
  void refresh() noexcept HEADROOM_REQUIRES(mutex_);
  void refresh_now_and_then() noexcept HEADROOM_REQUIRES(mutex_);
  void set_zero_bits(unsigned bits) noexcept HEADROOM_REQUIRES(mutex_);
  std::size_t miniature_bytes() const noexcept HEADROOM_REQUIRES(mutex_);

  const RegionCounters& counters_;
  std::atomic<Hash>& sampled_below_;
  const DeadlineClock& clock_;
  const TimePoint start_;
  const Miniature::Unit unit_;

  Mutex mutex_;
  std::deque<Miniature> miniatures_ HEADROOM_GUARDED_BY(mutex_);
  std::size_t max_bytes_ HEADROOM_GUARDED_BY(mutex_) = max_miniature_bytes;
  unsigned zero_bits_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::size_t until_refresh_ HEADROOM_GUARDED_BY(mutex_) = 0;
  Hash awaited_put_ HEADROOM_GUARDED_BY(mutex_) = 0;  // The last key that the region missed.
  bool has_deadlines_ HEADROOM_GUARDED_BY(mutex_) = false;
  // These counts are halved now and then, so that they follow a changing workload.
  std::array<double, scales.size()> estimated_misses_ HEADROOM_GUARDED_BY(mutex_){};
  double reads_ HEADROOM_GUARDED_BY(mutex_) = 0;
  double misses_ HEADROOM_GUARDED_BY(mutex_) = 0;
  // The region's own counts at the last refresh.
  std::uint64_t hits_seen_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::uint64_t misses_seen_ HEADROOM_GUARDED_BY(mutex_) = 0;
};

}  // namespace headroom::detail
