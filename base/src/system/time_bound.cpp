#include "base/src/system/time_bound.hpp"

#include <ctime>

#if defined(__x86_64__)
#include <cpuid.h>
#endif

namespace headroom::detail {
namespace {

// Longer than the coarse clock's lag plus the time that the trusted ticks take, on any counter of 100 MHz or more.
constexpr std::chrono::seconds bound_margin{1};

#if defined(__x86_64__)
// The counter of an old processor stops while it sleeps.
std::uint64_t trusted_ticks() noexcept {
  constexpr unsigned power_management_leaf = 0x80000007;
  constexpr unsigned invariant_counter = 1U << 8U;
  unsigned unused = 0;
  unsigned features = 0;
  __get_cpuid(power_management_leaf, &unused, &unused, &unused, &features);
  return (features & invariant_counter) != 0 ? std::uint64_t{1} << 25U : 0;
}
#endif

}  // namespace

TimePoint TimeBound::refresh() noexcept {
#if defined(__x86_64__)
  static const std::uint64_t trusted = trusted_ticks();
  cached.trusted_ticks = trusted;
  cached.ticks = __builtin_ia32_rdtsc();
#endif
  timespec time{};
  clock_gettime(CLOCK_MONOTONIC_COARSE, &time);
  cached.bound = TimePoint(std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec)) + bound_margin;
  return cached.bound;
}

}  // namespace headroom::detail
