// Threads that wait for a key of one region to get a value. Thread-safe, and allocates nothing.
#pragma once

#include <atomic>
#include <boost/intrusive/set.hpp>
#include <chrono>
#include <string_view>

#include "base/src/threads/mutex.hpp"

namespace headroom::detail {

class Waiters {
 public:
  class Waiter : public boost::intrusive::set_base_hook<> {
   public:
    Waiter(Waiters& waiters, std::string_view key) noexcept : waiters_(waiters), key_(key) {
      const Lock lock(waiters_.mutex_);
      waiters_.waiting_.insert(*this);
      waiters_.any_.store(true, std::memory_order_relaxed);
    }
    Waiter(const Waiter&) = delete;
    Waiter& operator=(const Waiter&) = delete;
    ~Waiter() {
      const Lock lock(waiters_.mutex_);
      waiters_.waiting_.erase(waiters_.waiting_.iterator_to(*this));
      waiters_.any_.store(!waiters_.waiting_.empty(), std::memory_order_relaxed);
    }

    /// Returns whether it was woken since the last call, and false once the deadline has passed.
    bool wait_until(std::chrono::steady_clock::time_point deadline) noexcept {
      const Lock lock(waiters_.mutex_);
      for (;;) {
        const auto left = deadline - std::chrono::steady_clock::now();
        if (left.count() <= 0) return false;
        if (std::exchange(woken_, false)) return true;
        wakeup_.wait_for(waiters_.mutex_, std::chrono::ceil<std::chrono::milliseconds>(left));
      }
    }

   private:
    friend class Waiters;

    void wake() noexcept {
      woken_ = true;
      wakeup_.notify_all();
    }

    Waiters& waiters_;
    std::string_view key_;
    Condition wakeup_;
    bool woken_ = false;
  };

  /// Exact under the lock of the key's segment, since a new waiter takes that lock before it looks for the key.
  bool any() const noexcept { return any_.load(std::memory_order_relaxed); }

  void wake(std::string_view key) noexcept {
    const Lock lock(mutex_);
    for (auto [at, end] = waiting_.equal_range(key); at != end; ++at) at->wake();
  }
  void wake_all() noexcept {
    const Lock lock(mutex_);
    for (Waiter& waiter : waiting_) waiter.wake();
  }

 private:
  struct KeyOf {
    using type = std::string_view;
    type operator()(const Waiter& waiter) const noexcept { return waiter.key_; }
  };

  std::atomic<bool> any_{false};
  Mutex mutex_;
  boost::intrusive::multiset<Waiter, boost::intrusive::key_of_value<KeyOf>> waiting_ HEADROOM_GUARDED_BY(mutex_);
};

}  // namespace headroom::detail
