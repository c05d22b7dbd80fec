// Which thread waits for which, across all caches, so that callbacks that call back cannot deadlock. Thread-safe, and
// allocates nothing.
#pragma once

#include <thread>
#include <utility>

#include "base/src/errors.hpp"

namespace headroom::detail {

/// Records, while it lives, that this thread waits for something that `owner` holds.
class Waiting {
 public:
  Waiting(const void* awaited, std::thread::id owner) noexcept;
  Waiting(const Waiting&) = delete;
  Waiting& operator=(const Waiting&) = delete;
  ~Waiting();

  /// The owner is this thread, or waits for it. Nothing was recorded, and the caller must not wait.
  bool would_deadlock() const noexcept { return would_deadlock_; }
  /// The owner calls this as it releases `awaited`. Its waiters may be slow to wake, and no longer count as waiting.
  static void end_all_for(const void* awaited) noexcept;

 private:
  const void* awaited_;  // Null once the wait has ended.
  const std::thread::id waiter_ = std::this_thread::get_id();
  const std::thread::id owner_;
  Waiting* next_ = nullptr;
  bool would_deadlock_ = false;
};

inline Failure deadlock() noexcept {
  return fail(Errc::deadlock, "a callback asked for a key that cannot be had until the callback returns");
}

/// Marks the thread as inside a user's callback, where it must not wait for listeners.
class InCallback {
 public:
  InCallback() noexcept { ++nesting; }
  InCallback(const InCallback&) = delete;
  InCallback& operator=(const InCallback&) = delete;
  ~InCallback() { --nesting; }

  static unsigned depth() noexcept { return nesting; }

 private:
  [[gnu::tls_model("initial-exec")]] static inline thread_local constinit unsigned nesting = 0;
};

/// Marks the thread as inside an eviction strategy. A lock is held there, so it may read the cache but not change it.
class InStrategy {
 public:
  InStrategy() noexcept : was_active_(std::exchange(active, true)) {}
  InStrategy(const InStrategy&) = delete;
  InStrategy& operator=(const InStrategy&) = delete;
  ~InStrategy() { active = was_active_; }

  static bool is_active() noexcept { return active; }

 private:
  [[gnu::tls_model("initial-exec")]] static inline thread_local constinit bool active = false;
  const InCallback in_callback_;
  const bool was_active_;
};

}  // namespace headroom::detail
