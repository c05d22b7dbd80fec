// A resource's usage, from readings of its meter and the cache's count of its own bytes. Pure, and not thread-safe.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <utility>

namespace headroom::detail {

/// Usage is the host's bytes, as of the last reading, plus the cache's own bytes now. With no readings it is just the
/// latter.
///
/// With a meter that does not lag, the host's bytes are the reading less the cache's. One that lags may still include
/// anything up to the cache's peak, so a reading only gives a range for the host's bytes. The estimate moves as little
/// as it can to stay in that range. Eviction therefore lowers usage whether or not the meter falls, and noise in the
/// readings does not add up.
class UsageEstimate {
 public:
  UsageEstimate() = default;
  explicit UsageEstimate(bool meter_lags) noexcept : meter_lags_(meter_lags) {}

  void record(std::size_t reading, std::int64_t own) noexcept {
    const auto total = static_cast<std::int64_t>(reading);
    own_peak_ = meter_lags_ ? std::max(own_peak_, own) : own;
    host_ = std::clamp(host_, total - own_peak_, total - own);
    lag_ = total - own - host_;
    // Once the meter has fallen, the old peak must not hide later growth of the host. The margin allows for noise.
    own_peak_ = std::min(own_peak_, own + 2 * lag_);
    own_at_reading_ = own;
  }

  std::size_t used(std::int64_t own) const noexcept {
    return static_cast<std::size_t>(std::max<std::int64_t>(host_ + own, 0));
  }

  /// Bytes that the cache has freed and not used again, and that the meter has not shown as free.
  std::size_t lag(std::int64_t own) const noexcept {
    return static_cast<std::size_t>(std::max<std::int64_t>(lag_ + own_at_reading_ - own, 0));
  }

  std::int64_t host() const noexcept { return host_; }

  /// Counts the last reading's lag as the host's, since it will not come back. Returns how much that was.
  std::int64_t write_off_lag() noexcept {
    host_ += lag_;
    own_peak_ = own_at_reading_;
    return std::exchange(lag_, 0);
  }

  /// How much of the estimate no reading has confirmed.
  std::size_t drift(std::int64_t own) const noexcept {
    return static_cast<std::size_t>(std::abs(own - own_at_reading_));
  }

 private:
  bool meter_lags_ = false;
  std::int64_t host_ = 0;
  std::int64_t lag_ = 0;
  std::int64_t own_peak_ = 0;
  std::int64_t own_at_reading_ = 0;
};

}  // namespace headroom::detail
