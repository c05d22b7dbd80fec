// Tells evictors when the defragmenter is holding entries that it moves, which then look as if a user held them.
// Thread-safe.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <thread>

namespace headroom::detail {

class Stashes {
 public:
  using Mark = std::uint64_t;

  void begin() noexcept { ++begun_; }
  void end() noexcept { ++ended_; }

  Mark mark() const noexcept { return ended_; }
  /// Whether any entry has been stashed at some moment since the mark was taken.
  bool any_since(Mark mark) const noexcept { return begun_ != mark; }
  /// Gives those under way a moment to end.
  void pause() const noexcept {
    if (any_since(mark())) std::this_thread::sleep_for(std::chrono::microseconds(100));
  }

 private:
  std::atomic<Mark> begun_{0};
  std::atomic<Mark> ended_{0};
};

}  // namespace headroom::detail
