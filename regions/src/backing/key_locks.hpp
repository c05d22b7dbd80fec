// Locks on single keys, for regions whose writes take more than one step. Thread-safe, and allocates nothing.
//
// A lock is held across calls to the data source and the disk. It covers exactly one key, so a slow call holds up no
// other key. A read that hits takes none.
#pragma once

#include <boost/intrusive/set.hpp>
#include <string_view>
#include <thread>

#include <headroom/error.hpp>

#include "base/src/threads/mutex.hpp"

namespace headroom::detail {

class KeyLocks;

/// Holds nothing at first. The key that it is given must outlive it.
class KeyLock : public boost::intrusive::set_base_hook<> {
 public:
  KeyLock() = default;
  KeyLock(const KeyLock&) = delete;
  KeyLock& operator=(const KeyLock&) = delete;
  ~KeyLock();

 private:
  friend class KeyLocks;

  KeyLocks* locks_ = nullptr;
  std::string_view key_;
  std::thread::id owner_;
  bool awaited_ = false;
};

class KeyLocks {
 public:
  /// Waits its turn. The only failure is `deadlock`.
  Result<> lock(KeyLock& key_lock, std::string_view key) noexcept;
  bool try_lock(KeyLock& key_lock, std::string_view key) noexcept;
  /// Locks every key, once those that are locked have been released.
  Result<> lock_all(KeyLock& key_lock) noexcept;
  std::size_t size() noexcept;

 private:
  friend class KeyLock;

  struct KeyOf {
    using type = std::string_view;
    type operator()(const KeyLock& key_lock) const noexcept { return key_lock.key_; }
  };

  /// Returns once `held` may have been released, or false at once if that would be a deadlock.
  bool wait_for(KeyLock& held) noexcept HEADROOM_REQUIRES(mutex_);
  /// The lock that keeps this thread from locking the key, or null.
  KeyLock* obstacle(std::string_view key) noexcept HEADROOM_REQUIRES(mutex_);
  void grant(KeyLock& key_lock, std::string_view key) noexcept HEADROOM_REQUIRES(mutex_);
  void release(KeyLock& key_lock) noexcept;

  Mutex mutex_;
  Condition released_;
  boost::intrusive::set<KeyLock, boost::intrusive::key_of_value<KeyOf>> held_ HEADROOM_GUARDED_BY(mutex_);
  KeyLock* all_ HEADROOM_GUARDED_BY(mutex_) = nullptr;  // In force once `held_` is empty.
  bool all_in_force_ HEADROOM_GUARDED_BY(mutex_) = false;
};

}  // namespace headroom::detail
