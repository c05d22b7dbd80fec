// Gives a time that the steady clock has certainly not reached, far more cheaply than reading the clock. Thread-safe.
//
// Reading the clock waits for every pending cache miss, so a read with a deadline could not overlap with the next. A
// time kept by a background thread would be wrong once the process had been stopped for a while. So each thread keeps
// its own, set a margin ahead of the clock. It renews that once the processor's cycle counter shows that the margin may
// have run out.
#pragma once

#include <chrono>
#include <cstdint>

#include <headroom/clock.hpp>

namespace headroom::detail {

class TimeBound {
 public:
  /// At most a second ahead, or the end of time if this thread's bound is too old to trust.
  static TimePoint cached_bound() noexcept {
#if defined(__x86_64__)
    // A counter that has gone backwards gives a huge difference.
    return __builtin_ia32_rdtsc() - cached.ticks < cached.trusted_ticks ? cached.bound : TimePoint::max();
#else
    return refresh();
#endif
  }
  /// Whether the clock is certainly before `time`. It refreshes the bound if it must.
  static bool is_before(TimePoint time) noexcept { return cached_bound() < time || refresh() < time; }

 private:
  struct Cached {
    std::uint64_t ticks;
    std::uint64_t trusted_ticks;
    TimePoint bound;
  };

  static TimePoint refresh() noexcept;

  [[gnu::tls_model("initial-exec")]] static inline thread_local constinit Cached cached{};
};

}  // namespace headroom::detail
