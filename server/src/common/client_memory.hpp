// The memory that clients share for large requests and replies. Thread-safe.
//
// A client that finds it used up waits. One at a time may overdraw, so that clients which each hold a part of what they
// need cannot all wait for each other.
#pragma once

#include <cstddef>
#include <functional>
#include <map>
#include <utility>

#include "base/src/system/deadline_clock.hpp"
#include "base/src/threads/mutex.hpp"

namespace headroom::detail {

class ClientMemory {
 public:
  /// One client's part. One thread at a time uses it.
  class Account {
   public:
    /// `wake` is called from any thread, once what was refused has been set aside. It must only post.
    Account(ClientMemory& memory, std::function<void()> wake) noexcept : memory_(memory), wake_(std::move(wake)) {}
    Account(const Account&) = delete;
    Account& operator=(const Account&) = delete;
    ~Account() { stop_waiting(); }

    /// A refusal puts it in the queue.
    [[nodiscard]] bool take(std::size_t bytes);
    void give_back(std::size_t bytes) noexcept;
    /// Leaves the queue, and gives back what was set aside and not taken.
    void stop_waiting() noexcept;
    /// Since when others have been waiting for its overdraft to end, or `never`. Any thread may ask.
    TimePoint blocks_others_since() noexcept;

   private:
    friend class ClientMemory;

    ClientMemory& memory_;
    const std::function<void()> wake_;
    std::size_t held_ = 0;
    bool was_refused_ = false;
    // These are under the memory's lock.
    std::size_t ticket_ = 0;  // Its place in the queue, or 0.
    std::size_t wanted_ = 0;
    std::size_t set_aside_ = 0;
  };

  explicit ClientMemory(std::size_t size) noexcept : size_(size) {}

  std::size_t used() noexcept {
    const Lock lock(mutex_);
    return used_;
  }

 private:
  bool grant(Account& account, std::size_t bytes) noexcept HEADROOM_REQUIRES(mutex_);
  void release(const Account& account, std::size_t bytes) noexcept HEADROOM_REQUIRES(mutex_);

  const std::size_t size_;
  Mutex mutex_;
  std::size_t used_ HEADROOM_GUARDED_BY(mutex_) = 0;
  const Account* overdrawn_ HEADROOM_GUARDED_BY(mutex_) = nullptr;
  TimePoint contended_since_ HEADROOM_GUARDED_BY(mutex_){};  // Since that began, or the queue did.
  std::size_t tickets_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::map<std::size_t, Account*> waiting_ HEADROOM_GUARDED_BY(mutex_);  // By ticket.
};

}  // namespace headroom::detail
