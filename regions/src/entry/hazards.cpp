#include "regions/src/entry/hazards.hpp"

#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <mutex>

namespace headroom::detail {
namespace {

bool membarrier(int command) noexcept { return syscall(SYS_membarrier, command, 0, 0) == 0; }

constinit bool has_membarrier = false;
// Fences are numbered from 1 as they begin.
constinit std::atomic<std::uint64_t> last_begun{0};
constinit std::atomic<std::uint64_t> latest_ended{0};

}  // namespace

constinit std::array<Hazards::Slot, ThreadSlot::capacity> Hazards::slots{};

void Hazards::initialize() noexcept {
  static std::once_flag once;
  std::call_once(once, [] {
    has_membarrier =
        membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) && membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED);
    // A slot that always looks busy makes its threads read under the segment's lock.
    for (std::size_t slot = 0; slot < slots.size(); ++slot) {
      if (slot == ThreadSlot::shared || !has_membarrier) slots[slot].table = &slots;
    }
  });
}

void Hazards::fence() noexcept {
  const std::uint64_t number = ++last_begun;
  while (has_membarrier && !membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED)) {
    if (errno == ENOMEM) continue;
    // Readers already depend on it, so there is no safe way to go on.
    std::fputs("headroom: membarrier(2) was forbidden after the first cache was created; allow it in seccomp\n",
               stderr);
    std::abort();
  }
  for (std::uint64_t ended = latest_ended; ended < number && !latest_ended.compare_exchange_weak(ended, number);) {
  }
}

// A plain load could be answered before the caller's unlinking is visible to other threads.
std::uint64_t Hazards::fences_begun() noexcept { return last_begun.fetch_add(0); }

bool Hazards::has_fenced_since(std::uint64_t begun) noexcept { return latest_ended > begun; }

// NOLINTNEXTLINE(*-member-init): only the first `size_` pointers are read.
HazardSet::HazardSet(std::atomic<const void*> HazardPair::* kind) noexcept {
  for (std::size_t slot = 0, end = ThreadSlot::end(); slot < end; ++slot) {
    if (const void* pointer = (Hazards::slots[slot].*kind).load(std::memory_order_acquire))
      pointers_[size_++] = pointer;
  }
  std::sort(pointers_.data(), pointers_.data() + size_);
}

}  // namespace headroom::detail
