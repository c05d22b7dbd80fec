// A thread that runs one task again and again, and sleeps in between.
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

  /// The task returns how long to sleep before its next run.
  using Task = std::function<std::chrono::milliseconds()>;

  Result<> start(const char* name, std::chrono::milliseconds first_pause, Task task) noexcept;
  /// Ends the present wait early, or else the next one.
  void wake() noexcept;
  /// Of several calls, only the first waits for the thread.
  void stop() noexcept;

 private:
  /// Returns false when it is time to stop.
  bool sleep(std::chrono::milliseconds interval) noexcept;

  Mutex mutex_;
  std::thread thread_ HEADROOM_GUARDED_BY(mutex_);
  Condition disturbed_;
  bool woken_ HEADROOM_GUARDED_BY(mutex_) = false;
  bool stopping_ HEADROOM_GUARDED_BY(mutex_) = false;
};

}  // namespace headroom::detail
