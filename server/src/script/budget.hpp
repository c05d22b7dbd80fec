// The time and the memory that the scripts of one request may take. One thread at a time uses it.
//
// Most scripts are brief, and run where the request is. One that turns out not to be starts again in the lane for
// scripts, which is harmless since it has written nothing yet.
#pragma once

#include <atomic>
#include <chrono>

#include <headroom/bytes.hpp>

#include "base/src/system/deadline_clock.hpp"
#include "server/src/common/lane.hpp"

namespace headroom::detail {

/// The scripts that are in their own lane, for all of a server. Thread-safe.
struct LongScripts {
  std::atomic<std::size_t> running{0};
  std::atomic<std::uint64_t> kills{0};  // Each rise ends those that are running, or waiting to.
  std::atomic<bool> must_stop{false};   // The server is stopping.
};

class ScriptBudget {
 public:
  static constexpr std::size_t max_memory = 32_MiB;
  static constexpr std::size_t max_brief_memory = 1_MiB;

  /// `kills_before` is what `others.kills` was when the request began.
  ScriptBudget(LongScripts& others, std::uint64_t kills_before, Lane lane, std::chrono::milliseconds max_time) noexcept;
  ScriptBudget(const ScriptBudget&) = delete;
  ScriptBudget& operator=(const ScriptBudget&) = delete;
  ~ScriptBudget();

  // These throw NeedsLane, or an Abort.
  void check_time() const;
  void check_memory(std::size_t bytes) const;

 private:
  LongScripts& others_;
  const bool is_long_;
  const std::chrono::milliseconds max_time_;
  const std::uint64_t kills_before_;
  const TimePoint started_ = steady_now();
  const std::chrono::nanoseconds thread_time_before_;
};

}  // namespace headroom::detail
