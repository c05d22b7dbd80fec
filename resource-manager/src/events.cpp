#include "resource-manager/src/events.hpp"

#include <string>
#include <utility>

#include <headroom/bytes.hpp>

#include "base/src/errors.hpp"
#include "base/src/threads/thread.hpp"
#include "base/src/threads/wait_graph.hpp"

namespace headroom::detail {
namespace {

constexpr std::size_t reserved_events = 1024;

LogLevel severity(const LevelChange& change) noexcept {
  return change.from == Level::critical || change.to == Level::critical ? LogLevel::error : LogLevel::info;
}

std::string describe(const LevelChange& change) {
  std::string line = std::string(change.resource == Resource::memory ? "cache" : to_string(change.resource)) +
                     " memory went from " + std::string(to_string(change.from)) + " to " +
                     std::string(to_string(change.to)) + ": " + format_bytes(change.used_memory) + " of " +
                     format_bytes(change.max_memory) + " used";
  if (change.to == Level::critical) line += "; writes are refused";
  return line;
}

template <typename MakeLine>
void write_line(const Logger& logger, LogLevel level, MakeLine make_line) noexcept {
  try {
    logger.write(level, make_line());
  } catch (const std::bad_alloc&) {
    logger.write(level, "a log line was lost for lack of heap memory");
  }
}

}  // namespace

Events::Events(LogLevel level, LogSink sink, std::function<void()> wake_monitor)
    : logger_(level, std::move(sink)), wake_monitor_(std::move(wake_monitor)) {
  queued_.reserve(reserved_events);
  delivering_.reserve(reserved_events);
}

Result<> Events::start_thread_once() noexcept {
  if (running_on_ != std::thread::id()) return {};
  Result<std::thread> thread =
      guarded([&] { return start_thread("headroom-events", [self = shared_from_this()] { self->run(true); }); });
  if (!thread) return Failure(thread.error());
  running_on_ = thread->get_id();
  thread_ = std::move(*thread);
  return {};
}

void Events::deliver_if_needed() noexcept {
  {
    const Lock lock(mutex_);
    if (stopping_ || (queued_.empty() && lines_.empty()) || start_thread_once()) return;
    running_on_ = std::this_thread::get_id();
  }
  run(false);
}

void Events::note_queued() noexcept {
  changed_.notify_all();
  if (!thread_.joinable()) wake_monitor_();
}

void Events::stop() noexcept {
  std::thread thread;
  bool delivers_here = false;
  {
    const Lock lock(mutex_);
    stopping_ = true;
    changed_.notify_all();
    while (running_on_ != std::thread::id() && running_on_ != std::this_thread::get_id()) changed_.wait(mutex_);
    thread.swap(thread_);
    delivers_here = !thread.joinable() && running_on_ == std::thread::id();
    if (delivers_here) running_on_ = std::this_thread::get_id();
  }
  if (delivers_here) run(false);
  finish_thread(thread);
}

void Events::post(const LevelChange& change) noexcept {
  const bool logged = logger_.accepts(severity(change));
  const Lock lock(mutex_);
  if (stopping_ || (!logged && subscribers_.empty())) return;
  try {
    if (queued_.size() < max_backlog) {
      queued_.push_back({change, posted_++, logged});
    } else {
      ++dropped_;
    }
  } catch (const std::bad_alloc&) {
    ++dropped_;
  }
  note_queued();
}

void Events::post_line(LogLevel level, std::string text) {
  const Lock lock(mutex_);
  if (stopping_) return;
  if (lines_.size() < max_backlog) {
    lines_.push_back({level, std::move(text)});
  } else {
    ++dropped_;
  }
  note_queued();
}

Result<std::shared_ptr<Subscriber>> Events::subscribe(std::function<void(const LevelChange&)> callback) noexcept {
  if (!callback) return fail(Errc::invalid_argument, "the subscriber is an empty function");
  return guarded([&]() -> Result<std::shared_ptr<Subscriber>> {
    auto subscriber = std::make_shared<Subscriber>();
    subscriber->callback = std::move(callback);
    Subscribers cancelled;  // Destroyed after the lock is released, since that runs the user's destructors.
    const Lock lock(mutex_);
    if (stopping_) return fail(Errc::closed, "the cache is closed");
    if (Result<> started = start_thread_once(); !started) return Failure(started.error());
    if (!busy_) cancelled = take_cancelled();
    subscriber->first_event = posted_;
    subscribers_.push_back(subscriber);
    return subscriber;
  });
}

Events::Subscribers Events::take_cancelled() noexcept {
  Subscribers cancelled;
  for (auto at = subscribers_.begin(); at != subscribers_.end();) {
    const auto current = at++;
    if ((*current)->cancelled) cancelled.splice(cancelled.end(), subscribers_, current);
  }
  return cancelled;
}

void Events::run(bool until_stopped) noexcept {
  const InCallback in_callback;  // A listener may be waiting for this thread to end.
  while (deliver_next_events(until_stopped)) {
  }
  // A callback may own a Region, and through it this object, so it must go even while its Subscription lives.
  Subscribers subscribers;
  {
    const Lock lock(mutex_);
    if (!stopping_) {
      running_on_ = {};
      return;
    }
    subscribers.swap(subscribers_);
  }
  for (const std::shared_ptr<Subscriber>& subscriber : subscribers) subscriber->callback = nullptr;
  logger_.drop_sink();
  const Lock lock(mutex_);
  running_on_ = {};
  changed_.notify_all();
}

bool Events::deliver_next_events(bool waits) noexcept {
  Subscribers cancelled;
  std::vector<Line> lines;
  std::uint64_t dropped = 0;
  {
    const Lock lock(mutex_);
    busy_ = false;
    while (waits && queued_.empty() && lines_.empty() && !stopping_) changed_.wait(mutex_);
    if (queued_.empty() && lines_.empty()) return false;
    lines.swap(lines_);
    busy_ = true;
    cancelled = take_cancelled();
    dropped = std::exchange(dropped_, 0);
    delivering_.swap(queued_);
  }
  for (const Event& event : delivering_) deliver(event);
  delivering_.clear();
  for (const Line& line : lines) logger_.write(line.level, line.text);
  if (dropped != 0 && logger_.accepts(LogLevel::error)) {
    write_line(logger_, LogLevel::error, [&] {
      return std::to_string(dropped) + " level changes or log lines were dropped; a subscriber or the log is too slow";
    });
  }
  return true;
}

void Events::deliver(const Event& event) noexcept {
  if (event.logged) write_line(logger_, severity(event.change), [&] { return describe(event.change); });
  mutex_.lock();
  for (const std::shared_ptr<Subscriber>& subscriber : subscribers_) {
    mutex_.unlock();
    call(*subscriber, event);
    mutex_.lock();
  }
  mutex_.unlock();
}

void Events::call(Subscriber& subscriber, const Event& event) noexcept {
  const std::lock_guard running(subscriber.running);
  if (subscriber.cancelled || event.number < subscriber.first_event) return;
  try {
    subscriber.callback(event.change);
  } catch (...) {
    if (!logger_.accepts(LogLevel::error)) return;
    write_line(logger_, LogLevel::error,
               [] { return "a subscriber failed: " + error_from_current_exception().message(); });
  }
}

}  // namespace headroom::detail
