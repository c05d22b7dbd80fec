// Limits a costly task, which is requested again and again, to a share of the time. Not thread-safe.
#pragma once

#include <chrono>

namespace headroom::detail {

class Throttle {
 public:
  /// Runs `task` unless it is backing off. The task returns how long to back off, as a multiple of its own duration.
  /// Returns whether it ran.
  template <typename F>
  bool run(F task) noexcept {
    const auto start = std::chrono::steady_clock::now();
    if (start < resumes_at_) return false;
    const int back_off = task();
    const auto end = std::chrono::steady_clock::now();
    resumes_at_ = end + back_off * (end - start);
    return true;
  }

 private:
  std::chrono::steady_clock::time_point resumes_at_;
};

}  // namespace headroom::detail
