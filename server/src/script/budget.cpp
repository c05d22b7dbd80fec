#include "server/src/script/budget.hpp"

#include <ctime>
#include <string>

#include "server/src/resp/reply.hpp"

namespace headroom::detail {
namespace {

std::chrono::nanoseconds thread_time() noexcept {
  timespec time{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

}  // namespace

ScriptBudget::ScriptBudget(LongScripts& others, std::uint64_t kills_before, Lane lane,
                           std::chrono::milliseconds max_time) noexcept
    : others_(others),
      is_long_(lane == Lane::scripts),
      max_time_(max_time),
      kills_before_(kills_before),
      thread_time_before_(thread_time()) {
  if (is_long_) ++others_.running;
}

ScriptBudget::~ScriptBudget() {
  if (is_long_) --others_.running;
}

void ScriptBudget::check_time() const {
  const auto elapsed = steady_now() - started_;
  if (elapsed < time_per_turn) return;
  if (elapsed > max_time_) {
    throw Abort("ERR the script ran past script_timeout, which is " + std::to_string(max_time_.count()) +
                " ms, and wrote nothing");
  }
  if (others_.must_stop || (is_long_ && others_.kills != kills_before_))
    throw Abort("ERR the script was killed, and wrote nothing");
  // A script that has only waited, for a processor or a data source, is still brief.
  if (!is_long_ && thread_time() - thread_time_before_ > time_per_turn) throw NeedsLane(Lane::scripts);
}

void ScriptBudget::check_memory(std::size_t bytes) const {
  if (bytes <= max_brief_memory) return;
  if (!is_long_) throw NeedsLane(Lane::scripts);
  if (bytes > max_memory)
    throw Abort("ERR the script needed more than " + format_bytes(max_memory) + " of memory, and wrote nothing");
}

}  // namespace headroom::detail
