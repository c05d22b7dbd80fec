#include <chrono>
#include <thread>

#include "base/src/threads/mutex.hpp"

namespace headroom::detail {
namespace {

constexpr unsigned spins = 100;
constexpr unsigned yields = 50;

void pause() noexcept {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("isb");
#endif
}

}  // namespace

void SpinLock::lock_slowly() noexcept {
  for (unsigned attempt = 0;; ++attempt) {
    if (!locked_.load(std::memory_order_relaxed) && !locked_.exchange(true, std::memory_order_acquire)) return;
    if (attempt < spins) {
      pause();
    } else if (attempt < spins + yields) {
      std::this_thread::yield();
    } else {
      // Yielding never lets a holder of lower priority run, but sleeping does.
      std::this_thread::sleep_for(std::chrono::microseconds(50));
    }
  }
}

}  // namespace headroom::detail
