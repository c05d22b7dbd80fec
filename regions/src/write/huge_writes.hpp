// Lets one huge write at a time allocate and link its entries. Thread-safe, and allocates nothing.
//
// An entry that is not linked yet can be neither evicted nor moved, so a few huge ones could use up all the room.
#pragma once

#include <chrono>

#include "base/src/threads/mutex.hpp"
#include "base/src/threads/wait_graph.hpp"

namespace headroom::detail {

class HugeWrites {
 public:
  /// A write is huge if it needs more than this fraction of a resource.
  static constexpr std::size_t divisor = 64;

  /// Each call of `enter` is followed by one of `leave`. A data source may be slow, or be waiting for this very write.
  /// So a write that is at its source holds up only a `patient` one, and only briefly.
  void enter(bool patient) noexcept {
    using std::chrono::steady_clock;
    const auto give_up_at = steady_clock::now() + source_patience;
    const Lock lock(mutex_);
    for (;;) {
      const auto left = std::chrono::ceil<std::chrono::milliseconds>(give_up_at - steady_clock::now());
      if (is_filling_) {
        changed_.wait(mutex_);
      } else if (at_source_ != 0 && patient && InCallback::depth() == 0 && left.count() > 0) {
        changed_.wait_for(mutex_, left);
      } else {
        break;
      }
    }
    is_filling_ = true;
  }
  /// For a write that is about to call its data source or its disk.
  void go_to_source() noexcept {
    const Lock lock(mutex_);
    is_filling_ = false;
    ++at_source_;
    changed_.notify_all();
  }
  void leave(bool went_to_source) noexcept {
    const Lock lock(mutex_);
    if (went_to_source) {
      --at_source_;
    } else {
      is_filling_ = false;
    }
    changed_.notify_all();
  }

 private:
  static constexpr std::chrono::milliseconds source_patience{100};

  Mutex mutex_;
  Condition changed_;
  bool is_filling_ HEADROOM_GUARDED_BY(mutex_) = false;
  std::size_t at_source_ HEADROOM_GUARDED_BY(mutex_) = 0;
};

}  // namespace headroom::detail
