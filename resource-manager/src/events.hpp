// Calls the subscribers to level changes, and writes the log. It has a thread of its own, so that neither runs under a
// lock or delays the monitor. Thread-safe.
#pragma once

#include <cstdint>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include <headroom/resource_manager.hpp>

#include "base/src/logger.hpp"
#include "base/src/threads/cancellable.hpp"
#include "base/src/threads/mutex.hpp"

namespace headroom::detail {

struct Subscriber final : Cancellable {
  void cancel() noexcept override {
    const std::lock_guard lock(running);
    cancelled = true;
  }

  std::function<void(const LevelChange&)> callback;
  std::uint64_t first_event = 0;
  std::recursive_mutex running;  // Held around each call, so that cancelling can wait for one, or come from one.
  std::atomic<bool> cancelled{false};
};

/// Shared with its thread, because a subscriber may destroy the cache.
class Events : public std::enable_shared_from_this<Events> {
 public:
  /// If a stuck subscriber lets this many events pile up, later ones are dropped, and the log says how many.
  static constexpr std::size_t max_backlog = 65'536;

  /// The thread starts with the first subscriber, or when there is a line to write. `wake_monitor` then asks for a
  /// call of `deliver_if_needed`.
  Events(LogLevel level, LogSink sink, std::function<void()> wake_monitor);

  /// If something is queued and there is no thread, starts it. If it cannot, delivers on the calling thread.
  void deliver_if_needed() noexcept;
  /// Delivers what is queued, drops the subscribers and ends the thread. Waits for that, unless it is that thread.
  void stop() noexcept;

  /// Allocates nothing while subscribers keep up.
  void post(const LevelChange& change) noexcept;
  Result<std::shared_ptr<Subscriber>> subscribe(std::function<void(const LevelChange&)> callback) noexcept;

  /// Queues `make_line()`, if the log takes that level. Without memory the line is lost.
  template <typename MakeLine>
  void log(LogLevel level, MakeLine make_line) noexcept {
    if (!logger_.accepts(level)) return;
    try {
      post_line(level, make_line());
    } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch)
    }
  }

  Logger& logger() noexcept { return logger_; }

 private:
  struct Event {
    LevelChange change;
    std::uint64_t number;
    bool logged;
  };
  struct Line {
    LogLevel level;
    std::string text;
  };
  using Subscribers = std::list<std::shared_ptr<Subscriber>>;

  void post_line(LogLevel level, std::string text);
  Result<> start_thread_once() noexcept HEADROOM_REQUIRES(mutex_);
  void note_queued() noexcept HEADROOM_REQUIRES(mutex_);
  /// Delivers until the queue is empty, or with `until_stopped` until `stop`.
  void run(bool until_stopped) noexcept;
  /// Returns false if there were none.
  bool deliver_next_events(bool waits) noexcept;
  void deliver(const Event& event) noexcept;
  void call(Subscriber& subscriber, const Event& event) noexcept;
  Subscribers take_cancelled() noexcept HEADROOM_REQUIRES(mutex_);

  Logger logger_;
  const std::function<void()> wake_monitor_;
  std::vector<Event> delivering_;  // Only the thread uses it.

  Mutex mutex_;
  Condition changed_;
  std::thread thread_ HEADROOM_GUARDED_BY(mutex_);
  std::thread::id running_on_ HEADROOM_GUARDED_BY(mutex_);  // The thread that is in `run`, if any.
  std::vector<Event> queued_ HEADROOM_GUARDED_BY(mutex_);
  std::vector<Line> lines_ HEADROOM_GUARDED_BY(mutex_);
  Subscribers subscribers_ HEADROOM_GUARDED_BY(mutex_);  // Nothing is erased while busy_.
  std::uint64_t posted_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::uint64_t dropped_ HEADROOM_GUARDED_BY(mutex_) = 0;
  bool busy_ HEADROOM_GUARDED_BY(mutex_) = false;
  bool stopping_ HEADROOM_GUARDED_BY(mutex_) = false;
};

}  // namespace headroom::detail
