// The moment by which a call to a database must have ended.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>

#include "base/src/errors.hpp"

namespace headroom::detail {

class SqlDeadline {
 public:
  explicit SqlDeadline(std::chrono::milliseconds timeout) noexcept
      : timeout_(timeout), end_(std::chrono::steady_clock::now() + timeout) {}

  std::chrono::milliseconds timeout() const noexcept { return timeout_; }
  /// Rounded up, so that a wait for this long ends after the deadline.
  std::chrono::milliseconds left() const noexcept {
    return std::max(std::chrono::ceil<std::chrono::milliseconds>(end_ - std::chrono::steady_clock::now()), {});
  }
  bool passed() const noexcept { return left().count() == 0; }

  /// The first placeholder in `pattern` is the timeout in milliseconds. Allocates nothing.
  Failure missed(Pattern pattern) const noexcept {
    return fail(Errc::timeout, pattern, static_cast<std::uint64_t>(timeout_.count()));
  }

 private:
  std::chrono::milliseconds timeout_;
  std::chrono::steady_clock::time_point end_;
};

}  // namespace headroom::detail
