// A region's time to live and idle time for its entries, which can change while it is in use. Thread-safe.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>

#include <headroom/options.hpp>

namespace headroom::detail {

class EntryTimes {
 public:
  explicit EntryTimes(const RegionOptions& options) noexcept {
    set(options.entry_time_to_live, options.entry_idle_time);
  }

  void set(Expiry time_to_live, Expiry idle_time) noexcept {
    time_to_live_ = pack(time_to_live);
    idle_time_ = pack(idle_time);
    apply_ = time_to_live.after.count() != 0 || idle_time.after.count() != 0;
  }

  bool apply() const noexcept { return apply_.load(std::memory_order_relaxed); }
  Expiry time_to_live() const noexcept { return unpack(time_to_live_.load(std::memory_order_relaxed)); }
  Expiry idle_time() const noexcept { return unpack(idle_time_.load(std::memory_order_relaxed)); }

 private:
  static std::int64_t pack(Expiry expiry) noexcept {
    return expiry.after.count() * 2 + (expiry.action == ExpiryAction::invalidate ? 1 : 0);
  }
  static Expiry unpack(std::int64_t packed) noexcept {
    return {std::chrono::milliseconds(packed / 2), packed % 2 != 0 ? ExpiryAction::invalidate : ExpiryAction::destroy};
  }

  std::atomic<std::int64_t> time_to_live_{0};
  std::atomic<std::int64_t> idle_time_{0};
  std::atomic<bool> apply_{false};
};

}  // namespace headroom::detail
