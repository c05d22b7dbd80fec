// A thread that runs one task at an interval.
#pragma once

#include <chrono>
#include <functional>
#include <thread>

#include <headroom/error.hpp>

#include "base/src/threads/mutex.hpp"

namespace headroom::detail {

class PeriodicThread {
 public:
  PeriodicThread() = default;
  PeriodicThread(const PeriodicThread&) = delete;
  PeriodicThread& operator=(const PeriodicThread&) = delete;
  ~PeriodicThread() { stop(); }

  /// The task returns whether to run it again at once, after only a short pause.
  Result<> start(const char* name, std::chrono::milliseconds interval, std::function<bool()> task) noexcept;
  /// Ends the present wait early, or else the next one.
  void wake() noexcept;
  void stop() noexcept;

 private:
  /// Returns false when it is time to stop.
  bool sleep(std::chrono::milliseconds interval) noexcept;

  std::thread thread_;
  Mutex mutex_;
  Condition disturbed_;
  bool woken_ HEADROOM_GUARDED_BY(mutex_) = false;
  bool stopping_ HEADROOM_GUARDED_BY(mutex_) = false;
};

}  // namespace headroom::detail
