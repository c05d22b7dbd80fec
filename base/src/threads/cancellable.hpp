// What a Subscription holds.
#pragma once

#include "base/src/system/fork.hpp"

namespace headroom::detail {

class Cancellable {
 public:
  /// As `Subscription::cancel`. It may be called again, and after the cache is gone.
  virtual void cancel() noexcept = 0;

  HomeProcess home;

 protected:
  ~Cancellable() = default;
};

}  // namespace headroom::detail
