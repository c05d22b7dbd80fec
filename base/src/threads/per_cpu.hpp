// One T for each processor, so that threads which run at the same time rarely share one.
#pragma once

#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <cstddef>
#include <vector>

namespace headroom::detail {

/// The processor that runs this thread. The thread may be on another by the time it uses the answer.
inline unsigned current_processor() noexcept { return static_cast<unsigned>(sched_getcpu()); }

/// A power of two that is at least the number of processors in the machine.
inline std::size_t processor_limit() noexcept {
  return std::bit_ceil(static_cast<std::size_t>(std::max<long>(sysconf(_SC_NPROCESSORS_CONF), 1)));
}

/// A thread can move to another processor at any time, so a T still needs a lock of its own.
template <typename T>
class PerCpu {
 public:
  PerCpu() : items_(processor_limit()), mask_(items_.size() - 1) {}

  T& of(unsigned processor) noexcept { return items_[processor & mask_]; }
  T& local() noexcept { return of(current_processor()); }

  std::size_t size() const noexcept { return items_.size(); }
  auto begin() noexcept { return items_.begin(); }
  auto end() noexcept { return items_.end(); }
  auto begin() const noexcept { return items_.begin(); }
  auto end() const noexcept { return items_.end(); }

 private:
  std::vector<T> items_;
  std::size_t mask_;
};

}  // namespace headroom::detail
