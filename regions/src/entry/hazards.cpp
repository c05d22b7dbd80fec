#include "regions/src/entry/hazards.hpp"

#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <mutex>
#include <thread>

namespace headroom::detail {
namespace {

constexpr int max_attempts_without_memory = 100;
// Far longer than a processor takes to make a store visible.
constexpr std::chrono::milliseconds store_drain_time{2};

constinit std::atomic<int> first_error{0};
constinit std::atomic<bool> slots_are_withdrawn{false};
// Fences are numbered from 1 as they begin.
constinit std::atomic<std::uint64_t> last_begun{0};
constinit std::atomic<std::uint64_t> latest_ended{0};

bool membarrier(int command) noexcept {
  for (int attempt = 1; syscall(SYS_membarrier, command, 0, 0) != 0; ++attempt) {
    if (errno == ENOMEM && attempt < max_attempts_without_memory) continue;
    first_error = errno;
    return false;
  }
  return true;
}

}  // namespace

constinit std::array<Hazards::Slot, ThreadSlot::capacity> Hazards::slots{};

void Hazards::initialize() noexcept {
  static std::once_flag once;
  std::call_once(once, [] {
    const bool has_membarrier =
        membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) && membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED);
    // A slot that always looks busy makes its threads read under the segment's lock.
    for (std::size_t slot = 0; slot < slots.size(); ++slot) {
      if (slot == ThreadSlot::shared || !has_membarrier) slots[slot].table = &slots;
    }
    slots_are_withdrawn = !has_membarrier;
  });
}

int Hazards::membarrier_error() noexcept { return first_error; }

// A sandbox may forbid membarrier once readers depend on it. A read checks its slot after announcing its table, so when
// this has waited, every read has either made that announcement visible or will see that it must take the lock. While
// one of the former is still under way, waiting again takes the place of each fence.
void Hazards::withdraw_slots() noexcept {
  if (!slots_are_withdrawn) {
    for (Slot& slot : slots) slot.is_withdrawn = true;
    std::this_thread::sleep_for(store_drain_time);
    slots_are_withdrawn = true;
  }
  const auto is_reading = [](const Slot& slot) {
    const void* table = slot.table;
    return table != nullptr && table != &slots;
  };
  if (std::any_of(slots.data(), slots.data() + ThreadSlot::end(), is_reading))
    std::this_thread::sleep_for(store_drain_time);
}

void Hazards::fence() noexcept {
  const std::uint64_t number = ++last_begun;
  if (first_error != 0 || !membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED)) withdraw_slots();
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
