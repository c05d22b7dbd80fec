#include "base/src/threads/thread_slot.hpp"

#include <pthread.h>

#include <array>
#include <atomic>

namespace headroom::detail {
namespace {

constinit std::array<std::atomic<bool>, ThreadSlot::capacity> taken{};
constinit std::atomic<std::size_t> claimed_end{ThreadSlot::shared + 1};
[[gnu::tls_model("initial-exec")]] thread_local constinit bool has_asked = false;

constinit pthread_key_t exit_hook{};
constinit std::atomic<bool> has_exit_hook{false};

// When a plugin is unloaded, threads that outlive it must not call its code as they end.
[[gnu::destructor]] void remove_exit_hook() noexcept {
  if (has_exit_hook.exchange(false)) pthread_key_delete(exit_hook);
}

}  // namespace

std::size_t ThreadSlot::end() noexcept { return claimed_end.load(std::memory_order_acquire); }

void ThreadSlot::forgo() noexcept { has_asked = true; }

std::size_t ThreadSlot::claim() noexcept {
  if (has_asked) return shared;
  has_asked = true;

  // A pthread key, because registering a thread_local's destructor allocates, and aborts if that fails.
  [[maybe_unused]] static const bool is_created = has_exit_hook = pthread_key_create(&exit_hook, release) == 0;
  if (!has_exit_hook) return shared;

  for (std::size_t slot = shared + 1; slot < capacity; ++slot) {
    if (taken[slot].load(std::memory_order_relaxed) || taken[slot].exchange(true, std::memory_order_acquire)) continue;
    if (pthread_setspecific(exit_hook, &taken[slot]) != 0) {
      release(&taken[slot]);
      break;
    }
    std::size_t end = claimed_end.load();
    while (end <= slot && !claimed_end.compare_exchange_weak(end, slot + 1)) {
    }
    slot_of_thread = static_cast<std::uint32_t>(slot);
    break;
  }
  return slot_of_thread;
}

void ThreadSlot::release(void* flag) noexcept {
  slot_of_thread = shared;
  static_cast<std::atomic<bool>*>(flag)->store(false, std::memory_order_release);
}

}  // namespace headroom::detail
