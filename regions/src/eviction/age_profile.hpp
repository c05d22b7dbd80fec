// When the entries of one region last joined the back of its eviction order. Not thread-safe, and allocates nothing.
//
// Entries carry no time. But they leave the order's front in the order in which they joined, so it is enough to know
// how many joined in each period. A *cohort* is those of one period.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <span>

namespace headroom::detail {

class AgeProfile {
 public:
  /// Since the last call `joined` entries have joined the back and `left` have left the front. Others may have left
  /// from anywhere, so that `entries` remain.
  void advance(double now, double joined, double left, double entries) noexcept {
    if (size_ == cohorts_.size()) merge_smallest_pair();
    if (joined > 0 || (size_ == 0 && entries > 0)) cohorts_.at(size_++) = {now - 1, now, joined > 0 ? joined : entries};
    // The newest cohort always stays, since the counts are not exact.
    std::size_t gone = 0;
    for (; gone + 1 < size_ && cohorts_.at(gone).count <= left; ++gone) left -= cohorts_.at(gone).count;
    erase(0, gone);
    if (Cohort& oldest = cohorts_[0]; size_ != 0 && left < oldest.count) {
      oldest.from += (oldest.to - oldest.from) * left / oldest.count;
      oldest.count -= left;
    }
    if (entries == 0) size_ = 0;
    const double known = joined_before(now);
    for (Cohort& cohort : std::span(cohorts_).first(size_)) cohort.count *= entries / known;
  }

  double joined_before(double time) const noexcept {
    double count = 0;
    for (const Cohort& cohort : std::span(cohorts_).first(size_)) {
      if (time <= cohort.from) break;
      count += time >= cohort.to ? cohort.count : cohort.count * (time - cohort.from) / (cohort.to - cohort.from);
    }
    return count;
  }

 private:
  struct Cohort {
    double from;
    double to;
    double count;
  };

  void merge_smallest_pair() noexcept {
    const auto pair_at = [&](std::size_t i) { return cohorts_.at(i).count + cohorts_.at(i + 1).count; };
    std::size_t best = 0;
    for (std::size_t i = 1; i + 1 < size_; ++i) best = pair_at(i) < pair_at(best) ? i : best;
    cohorts_.at(best) = {cohorts_.at(best).from, cohorts_.at(best + 1).to, pair_at(best)};
    erase(best + 1, 1);
  }
  void erase(std::size_t first, std::size_t count) noexcept {
    size_ -= count;
    for (std::size_t i = first; i < size_; ++i) cohorts_.at(i) = cohorts_.at(i + count);
  }

  std::array<Cohort, 32> cohorts_{};  // The oldest first.
  std::size_t size_ = 0;
};

}  // namespace headroom::detail
