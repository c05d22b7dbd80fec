// The thread that delivers the events which no caller waits for: evictions and expiries. Thread-safe.
//
// Whoever evicts only posts the event, so a slow listener holds up no eviction until its region is backlogged. It is
// shared with its thread, because a listener may destroy the cache.
#pragma once

#include <memory>
#include <vector>

#include "base/src/threads/periodic_thread.hpp"
#include "regions/src/events/listeners.hpp"

namespace headroom::detail {

class Dispatcher : public std::enable_shared_from_this<Dispatcher> {
 public:
  /// The first call starts the thread. Serving the same listeners again changes nothing.
  Result<> serve(const std::shared_ptr<Listeners>& listeners);
  void wake() noexcept { thread_.wake(); }
  /// Ends the thread, and delivers what is left.
  void stop() noexcept;

 private:
  void deliver_all() noexcept;
  /// Null past the end.
  std::shared_ptr<Listeners> served(std::size_t index) noexcept;

  Mutex mutex_;
  std::vector<std::shared_ptr<Listeners>> served_ HEADROOM_GUARDED_BY(mutex_);
  bool started_ HEADROOM_GUARDED_BY(mutex_) = false;
  std::atomic<bool> stopped_{false};
  PeriodicThread thread_;
};

}  // namespace headroom::detail
