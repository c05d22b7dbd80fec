#include "base/src/threads/periodic_thread.hpp"

#include "base/src/errors.hpp"
#include "base/src/threads/thread.hpp"

namespace headroom::detail {

Result<> PeriodicThread::start(const char* name, std::chrono::milliseconds interval,
                               std::function<bool()> task) noexcept {
  auto run = [this, interval, task = std::move(task)] {
    const auto pause = std::min(interval, std::chrono::milliseconds(2));
    for (bool hurry = false; sleep(hurry ? pause : interval);) hurry = task();
  };
  return guarded(
      [&] { return start_thread(name, std::move(run)).map([&](std::thread thread) { thread_ = std::move(thread); }); });
}

void PeriodicThread::wake() noexcept {
  const Lock lock(mutex_);
  woken_ = true;
  disturbed_.notify_all();
}

void PeriodicThread::stop() noexcept {
  {
    const Lock lock(mutex_);
    stopping_ = true;
  }
  disturbed_.notify_all();
  finish_thread(thread_);
}

bool PeriodicThread::sleep(std::chrono::milliseconds interval) noexcept {
  const Lock lock(mutex_);
  if (!stopping_ && !woken_) disturbed_.wait_for(mutex_, interval);
  woken_ = false;
  return !stopping_;
}

}  // namespace headroom::detail
