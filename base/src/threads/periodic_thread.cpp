#include "base/src/threads/periodic_thread.hpp"

#include "base/src/errors.hpp"
#include "base/src/threads/thread.hpp"

namespace headroom::detail {

Result<> PeriodicThread::start(const char* name, std::chrono::milliseconds first_pause, Task task) noexcept {
  auto run = [this, first_pause, task = std::move(task)] {
    for (std::chrono::milliseconds pause = first_pause; sleep(pause);) pause = task();
  };
  const Lock lock(mutex_);  // The task may stop its own thread.
  Result<std::thread> thread = guarded([&] { return start_thread(name, std::move(run)); });
  if (!thread) return Failure(thread.error());
  thread_ = std::move(*thread);
  return {};
}

void PeriodicThread::wake() noexcept {
  const Lock lock(mutex_);
  woken_ = true;
  disturbed_.notify_all();
}

void PeriodicThread::stop() noexcept {
  std::thread thread;
  {
    const Lock lock(mutex_);
    stopping_ = true;
    thread.swap(thread_);
    disturbed_.notify_all();
  }
  finish_thread(thread);
}

bool PeriodicThread::sleep(std::chrono::milliseconds interval) noexcept {
  const Lock lock(mutex_);
  if (!stopping_ && !woken_) disturbed_.wait_for(mutex_, interval);
  woken_ = false;
  return !stopping_;
}

}  // namespace headroom::detail
