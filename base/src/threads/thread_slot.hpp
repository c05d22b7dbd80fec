// A small number for each thread, to index tables that the thread alone writes.
#pragma once

#include <cstddef>
#include <cstdint>

namespace headroom::detail {

class ThreadSlot {
 public:
  static constexpr std::size_t capacity = 1024;
  /// What a thread gets when every other slot is taken, or while it exits. Many threads may have it at once.
  static constexpr std::size_t shared = 0;

  /// Claims a slot on first use, without allocating. The slot is freed when the thread exits.
  static std::size_t current() noexcept {
    const std::size_t slot = claimed();
    return slot != shared ? slot : claim();
  }

  /// The slot that this thread already has; `shared` before it has claimed one.
  static std::size_t claimed() noexcept { return slot_of_thread; }

  /// This thread, which has no slot yet, will always use the shared one.
  static void forgo() noexcept;

  /// No slot at or past this one was ever claimed.
  static std::size_t end() noexcept;

 private:
  static std::size_t claim() noexcept;
  static void release(void* flag) noexcept;

  [[gnu::tls_model("initial-exec")]] static inline thread_local constinit std::uint32_t slot_of_thread = shared;
};

}  // namespace headroom::detail
