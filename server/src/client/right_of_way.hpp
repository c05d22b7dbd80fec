// Lets a slow transaction get past quick writers of its keys, which would otherwise make it start again without end.
// Thread-safe.
//
// One transaction at a time claims its keys, and the server's other writes to them wait. It is only a courtesy: a write
// that slips through, or one of the host's, costs the transaction another attempt and nothing more.
#pragma once

#include <atomic>
#include <span>
#include <string_view>
#include <vector>

#include "base/src/threads/mutex.hpp"

namespace headroom::detail {

class RightOfWay {
 public:
  using Keys = std::span<const std::string_view>;

  /// Holds the right of way, from a successful `try_take` until it is destroyed.
  class Claim {
   public:
    explicit Claim(RightOfWay& right) noexcept : right_(right) {}
    Claim(const Claim&) = delete;
    Claim& operator=(const Claim&) = delete;
    ~Claim();

    /// Does nothing if another has it. Taking it again replaces the keys.
    void try_take(Keys keys);
    bool is_held() const noexcept { return is_held_; }

   private:
    RightOfWay& right_;
    bool is_held_ = false;
  };

  bool is_taken() const noexcept { return is_taken_.load(std::memory_order_relaxed); }
  bool covers_any(Keys keys);
  /// Returns when the present claim has ended.
  void wait();

 private:
  std::atomic<bool> is_taken_{false};  // Written under the lock.
  Mutex mutex_;
  Condition given_up_;
  std::vector<std::size_t> hashes_ HEADROOM_GUARDED_BY(mutex_);  // Sorted.
  std::uint64_t claims_ended_ HEADROOM_GUARDED_BY(mutex_) = 0;
};

}  // namespace headroom::detail
