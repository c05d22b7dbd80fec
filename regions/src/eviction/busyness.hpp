// How far a region's entries are in use, from 0 to 1. Not thread-safe.
//
// It takes two signs, since each alone can mislead. Many hits may all be of a few hot keys among dead entries. And
// eviction goes on finding marks of use long after the last read.
#pragma once

#include <algorithm>

namespace headroom::detail {

class Busyness {
 public:
  /// The region's counts for one period. In a *lap*, eviction looks at every entry once.
  struct Period {
    double laps;  // The period's length.
    double entries;
    double hits;
    double looked_at;  // By eviction.
    double found_used;
  };

  void advance(const Period& period) noexcept {
    const double entries = std::max(period.entries, 1.0);
    hits_per_lap_ += (period.hits / entries - hits_per_lap_ * period.laps) / laps_averaged;
    hits_per_lap_ = std::min(hits_per_lap_, 1.0);  // So that it soon falls when the reads stop.
    used_share_ +=
        (period.found_used - used_share_ * period.looked_at) / std::max(entries * laps_averaged, period.looked_at);
  }

  double value() const noexcept { return std::min({hits_per_lap_, used_share_, fully_busy}) / fully_busy; }

 private:
  static constexpr double laps_averaged = 0.125;
  static constexpr double fully_busy = 0.25;

  double hits_per_lap_ = 0;  // For each entry.
  double used_share_ = 1;
};

}  // namespace headroom::detail
