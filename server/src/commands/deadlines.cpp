#include "server/src/commands/deadlines.hpp"

#include <algorithm>
#include <chrono>
#include <string>

namespace headroom::detail {
namespace {

using namespace std::chrono_literals;

/// The Unix epoch, by the cache's clock. It is kept until one of the clocks jumps, so that a time comes back exactly as
/// it was given.
TimePoint epoch(const Call& call) {
  const DeadlineClock& clock = call.state.member().cache.clock();
  std::atomic<TimePoint>& known = call.state.shared().epoch;
  for (int tries = 1;; ++tries) {
    const TimePoint before = clock.now();
    const auto time_of_day = std::chrono::system_clock::now().time_since_epoch();
    const TimePoint after = clock.now();
    const TimePoint kept = known;
    if (kept >= before - time_of_day - 1ms && kept <= after - time_of_day + 1ms) return kept;
    // A thread that was preempted between the readings takes them again.
    if (after - before < 100us || tries == 8) return known = before - time_of_day;
  }
}

}  // namespace

void refuse_time(const Call& call) {
  throw Refusal("ERR invalid expire time in '" + std::string(find_command(call[0])->name) + "' command");
}

TimePoint deadline_at(const Call& call, std::int64_t count, TimeUnit unit) {
  const TimePoint now = call.data().now();
  const TimePoint start = epoch(call);
  const std::int64_t today = (now - start) / 1ms;
  std::int64_t when = 0;
  if (__builtin_mul_overflow(count, unit.milliseconds, &when) ||
      __builtin_add_overflow(when, unit.since_epoch ? 0 : today, &when)) {
    refuse_time(call);
  }
  when = std::clamp(when, today - 1, today + longest_duration.count());
  return unit.since_epoch ? start + when * 1ms : now + (when - today) * 1ms;
}

std::int64_t time_in(const Call& call, TimePoint deadline, TimeUnit unit) {
  const TimePoint start = unit.since_epoch ? epoch(call) : call.data().now();
  return (std::max<std::int64_t>((deadline - start) / 1ms, 0) + unit.milliseconds / 2) / unit.milliseconds;
}

}  // namespace headroom::detail
