// Locks that clang's -Wthread-safety can check. docs/architecture.md gives the lock order.
#pragma once

#include <atomic>
#include <condition_variable>
#include <mutex>

#if defined(__clang__)
#define HEADROOM_THREAD_SAFETY(attribute) __attribute__((attribute))
#else
#define HEADROOM_THREAD_SAFETY(attribute)
#endif
#define HEADROOM_CAPABILITY HEADROOM_THREAD_SAFETY(capability("mutex"))
#define HEADROOM_SCOPED_CAPABILITY HEADROOM_THREAD_SAFETY(scoped_lockable)
#define HEADROOM_GUARDED_BY(lock) HEADROOM_THREAD_SAFETY(guarded_by(lock))
#define HEADROOM_REQUIRES(...) HEADROOM_THREAD_SAFETY(requires_capability(__VA_ARGS__))
#define HEADROOM_ACQUIRE(...) HEADROOM_THREAD_SAFETY(acquire_capability(__VA_ARGS__))
#define HEADROOM_RELEASE(...) HEADROOM_THREAD_SAFETY(release_capability(__VA_ARGS__))
#define HEADROOM_UNCHECKED_LOCKING HEADROOM_THREAD_SAFETY(no_thread_safety_analysis)

namespace headroom::detail {

/// For sections that may be long, or that wait on a condition.
class HEADROOM_CAPABILITY Mutex {
 public:
  void lock() HEADROOM_ACQUIRE() HEADROOM_UNCHECKED_LOCKING { mutex_.lock(); }
  bool try_lock() HEADROOM_UNCHECKED_LOCKING { return mutex_.try_lock(); }
  void unlock() HEADROOM_RELEASE() HEADROOM_UNCHECKED_LOCKING { mutex_.unlock(); }

 private:
  friend class Condition;
  std::mutex mutex_;
};

/// A wait may end early, so callers loop.
class Condition {
 public:
  void wait(Mutex& mutex) HEADROOM_REQUIRES(mutex) {
    std::unique_lock lock(mutex.mutex_, std::adopt_lock);
    condition_.wait(lock);
    lock.release();
  }
  void wait_for(Mutex& mutex, std::chrono::milliseconds timeout) HEADROOM_REQUIRES(mutex) {
    std::unique_lock lock(mutex.mutex_, std::adopt_lock);
    condition_.wait_for(lock, timeout);
    lock.release();
  }
  void notify_all() noexcept { condition_.notify_all(); }

 private:
  std::condition_variable condition_;
};

/// For short sections on the write path. Unlocking is a plain store, where a mutex would wait for every earlier store
/// to reach the cache. A waiter spins, then yields, then sleeps, so a preempted holder gets the processor back.
class HEADROOM_CAPABILITY SpinLock {
 public:
  /// Returns whether it had to wait.
  bool lock() noexcept HEADROOM_ACQUIRE() {
    if (!locked_.exchange(true, std::memory_order_acquire)) [[likely]] {
      return false;
    }
    lock_slowly();
    return true;
  }
  void unlock() noexcept HEADROOM_RELEASE() { locked_.store(false, std::memory_order_release); }

 private:
  void lock_slowly() noexcept;

  std::atomic<bool> locked_{false};
};

template <typename Lockable>
class HEADROOM_SCOPED_CAPABILITY Lock {
 public:
  explicit Lock(Lockable& lockable) HEADROOM_ACQUIRE(lockable) : lockable_(lockable) { lockable_.lock(); }
  Lock(const Lock&) = delete;
  Lock& operator=(const Lock&) = delete;
  ~Lock() HEADROOM_RELEASE() { lockable_.unlock(); }

 private:
  Lockable& lockable_;
};

/// Adds to an atomic that many threads read, but only one at a time writes. Cheaper than `fetch_add`.
template <typename T>
T add_as_sole_writer(std::atomic<T>& counter, std::type_identity_t<T> amount) noexcept {
  const T sum = counter.load(std::memory_order_relaxed) + amount;
  counter.store(sum, std::memory_order_relaxed);
  return sum;
}

}  // namespace headroom::detail
