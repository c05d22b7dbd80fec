// A reader-writer lock in which a waiting writer goes first. With std::shared_mutex, steady readers would starve it.
#pragma once

#include <mutex>
#include <shared_mutex>

namespace headroom::detail {

/// Not recursive, even for sharers.
class DiskGate {
 public:
  [[nodiscard]] std::shared_lock<std::shared_mutex> share() { return pass<std::shared_lock<std::shared_mutex>>(); }
  [[nodiscard]] std::unique_lock<std::shared_mutex> own() { return pass<std::unique_lock<std::shared_mutex>>(); }

 private:
  template <typename Guard>
  Guard pass() {
    const std::lock_guard queue(turnstile_);
    return Guard(mutex_);
  }

  std::mutex turnstile_;
  std::shared_mutex mutex_;
};

}  // namespace headroom::detail
