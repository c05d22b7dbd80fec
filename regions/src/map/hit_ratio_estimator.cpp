#include "regions/src/map/hit_ratio_estimator.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>

namespace headroom::detail {
namespace {

constexpr std::size_t max_refresh_interval = 64;
// With fewer of the region's keys than this in the sample, the sampling rate is doubled.
constexpr double fewest_sampled_entries = 256;
// The counts are halved after this many reads, and this many more for each entry.
constexpr double reads_per_halving = 2'000'000;
constexpr double reads_per_entry = 32;

constexpr unsigned max_zero_bits = 31;
constexpr unsigned zero_bits_shift = 27;
constexpr std::uint32_t no_deadline = std::numeric_limits<std::uint32_t>::max();

// The number of leading zeros, which decides at which rates the key is sampled, and then the hash's lowest bits.
Miniature::Key key_for(Hash hash) noexcept {
  const unsigned zeros = std::min(static_cast<unsigned>(std::countl_zero(hash)), max_zero_bits);
  return zeros << zero_bits_shift | static_cast<std::uint32_t>(hash) % (1U << zero_bits_shift);
}

}  // namespace

HitRatioEstimator::HitRatioEstimator(const RegionOptions& options, const RegionCounters& counters,
                                     std::atomic<Hash>& sampled_below, const DeadlineClock& clock, KeyHash hash,
                                     EntryStore& store, DeadlineQueue& deadlines)
    : counters_(counters),
      sampled_below_(sampled_below),
      clock_(clock),
      start_(clock.now()),
      unit_(options.eviction.kind() == Eviction::Kind::entry_count ? Miniature::Unit::entries
                                                                   : Miniature::Unit::bytes) {
  const Lock lock(mutex_);
  while (miniatures_.size() < scales.size())
    miniatures_.emplace_back(options.eviction_order, unit_, hash, store, deadlines);
  set_zero_bits(0);
}

// Tenths of a second, which last for 13 years.
std::uint32_t HitRatioEstimator::ticks(TimePoint time) const noexcept {
  if (time == never) return no_deadline;
  return static_cast<std::uint32_t>(
      std::clamp<std::int64_t>((time - start_) / std::chrono::milliseconds(100), 0, no_deadline - 1));
}

Miniature::Record HitRatioEstimator::record_for(const Entry& entry) const noexcept {
  return {.size = static_cast<std::uint32_t>(entry.size()), .deadline = ticks(entry.deadline())};
}

double HitRatioEstimator::keys_per_sample() const noexcept {
  return static_cast<double>(std::uint64_t{1} << zero_bits_);
}

void HitRatioEstimator::note_read(Hash hash, const Entry* found) noexcept HEADROOM_UNCHECKED_LOCKING {
  // Hits that contend are mostly of hot keys, which would hit at every size. They need not wait.
  if (!mutex_.try_lock()) {
    if (found != nullptr) return;
    mutex_.lock();
  }
  const std::uint32_t now = has_deadlines_ ? ticks(clock_.now()) : 0;
  // A miniature that misses would be refilled. If the region misses too, the put that follows gives the size.
  const Miniature::Record record = found != nullptr ? record_for(*found) : Miniature::Record();
  for (std::size_t i = 0; i < scales.size(); ++i) {
    if (!miniatures_[i].use(key_for(hash), now, found != nullptr ? &record : nullptr))
      estimated_misses_[i] += keys_per_sample();
  }
  awaited_put_ = found == nullptr ? hash : awaited_put_;
  refresh_now_and_then();
  mutex_.unlock();
}

void HitRatioEstimator::note_write(Hash hash, const Entry& entry) noexcept {
  const Lock lock(mutex_);
  refresh_now_and_then();
  has_deadlines_ = has_deadlines_ || entry.is_timed();
  const Miniature::Record record = record_for(entry);
  // A miniature that had the key would not have been given this put, so it is not a second use there.
  const bool is_refill = std::exchange(awaited_put_, 0) == hash;
  for (Miniature& miniature : miniatures_) miniature.use(key_for(hash), 0, &record, !is_refill);
}

void HitRatioEstimator::note_removal(Hash hash) noexcept {
  const Lock lock(mutex_);
  for (Miniature& miniature : miniatures_) miniature.remove(key_for(hash));
}

void HitRatioEstimator::note_clear() noexcept {
  const Lock lock(mutex_);
  for (Miniature& miniature : miniatures_) miniature.remove_if([](Miniature::Key) { return true; });
  set_zero_bits(0);
  until_refresh_ = 0;
}

void HitRatioEstimator::refresh_now_and_then() noexcept {
  if (until_refresh_-- == 0) refresh();
}

void HitRatioEstimator::refresh() noexcept {
  const std::uint64_t hits = counters_.total(Counter::hits);
  const std::uint64_t misses = counters_.total(Counter::misses);
  const auto new_misses = static_cast<double>(misses - std::exchange(misses_seen_, misses));
  misses_ += new_misses;
  reads_ += new_misses + static_cast<double>(hits - std::exchange(hits_seen_, hits));
  const std::size_t keys = counters_.entries();
  const auto entries = static_cast<double>(keys - std::min(keys, counters_.total(Counter::overflowed_entries)));
  if (reads_ > reads_per_halving + reads_per_entry * entries) {
    reads_ /= 2;
    misses_ /= 2;
    for (double& count : estimated_misses_) count /= 2;
  }

  if (miniature_bytes() > max_bytes_ && zero_bits_ < max_zero_bits) {
    set_zero_bits(zero_bits_ + 1);
    const auto is_unsampled = [bits = zero_bits_](Miniature::Key key) { return key >> zero_bits_shift < bits; };
    for (Miniature& miniature : miniatures_) miniature.remove_if(is_unsampled);
  } else if (zero_bits_ != 0 && entries < fewest_sampled_entries * keys_per_sample() &&
             miniature_bytes() < max_bytes_ / 3) {
    set_zero_bits(zero_bits_ - 1);
  }

  const double size =
      unit_ == Miniature::Unit::entries
          ? entries
          : static_cast<double>(counters_.total(Counter::heap_bytes) + counters_.total(Counter::off_heap_bytes));
  // A region that has never evicted is still growing, and miniatures of its size or more must not evict either.
  const bool is_full = counters_.total(Counter::evictions) + counters_.total(Counter::overflows) != 0;
  for (std::size_t i = 0; i < scales.size(); ++i) {
    miniatures_[i].set_capacity(is_full || i < present ? scales.at(i) * size / keys_per_sample() : HUGE_VAL,
                                !is_full && i < present);
  }
  until_refresh_ = std::min(miniatures_[present].entries() / 8, max_refresh_interval);
}

void HitRatioEstimator::set_zero_bits(unsigned bits) noexcept {
  zero_bits_ = bits;
  sampled_below_ = std::numeric_limits<Hash>::max() >> bits;
}

std::size_t HitRatioEstimator::miniature_bytes() const noexcept {
  std::size_t total = 0;
  for (const Miniature& miniature : miniatures_) total += miniature.bytes();
  return total;
}

void HitRatioEstimator::limit_bytes(std::size_t most) noexcept {
  const Lock lock(mutex_);
  max_bytes_ = std::min(most, max_miniature_bytes);
}

std::size_t HitRatioEstimator::bytes() noexcept {
  const Lock lock(mutex_);
  return miniature_bytes();
}

std::vector<HitRatioPoint> HitRatioEstimator::curve(std::size_t region_bytes) {
  std::vector<HitRatioPoint> points(scales.size());
  const Lock lock(mutex_);
  refresh();
  // The truth is known at the present size. A sample that errs there errs the same way at the others.
  const double correction = estimated_misses_[present] != 0 ? misses_ / estimated_misses_[present] : 1;
  for (std::size_t i = 0; i < scales.size(); ++i) {
    points[i] = {.scale = scales.at(i),
                 .bytes = static_cast<std::size_t>(scales.at(i) * static_cast<double>(region_bytes)),
                 .hit_ratio = reads_ != 0 ? std::max(1 - correction * estimated_misses_.at(i) / reads_, 0.0) : 0};
  }
  // Each size has a sample of its own, whose noise could make more memory seem to bring fewer hits.
  for (std::size_t i = present + 1; i < points.size(); ++i)
    points[i].hit_ratio = std::max(points[i].hit_ratio, points[i - 1].hit_ratio);
  for (std::size_t i = present; i != 0; --i)
    points[i - 1].hit_ratio = std::min(points[i - 1].hit_ratio, points[i].hit_ratio);
  return points;
}

}  // namespace headroom::detail
