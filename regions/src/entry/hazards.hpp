// Hazard pointers: how a reader that takes no lock keeps a table and an entry from being freed under it.
//
// The reader announces a pointer, then checks that it can still be reached. The reclaimer unlinks, then looks for
// announcements. That needs a full fence on both sides; the reclaimer runs the readers' fence for them with
// membarrier(2), once for a whole batch, so a read is plain loads and stores. docs/architecture.md has the argument.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <utility>

#include <headroom/region.hpp>

#include "base/src/threads/thread_slot.hpp"

namespace headroom::detail {

class Hazards {
 public:
  /// Must have returned before any guard is made.
  static void initialize() noexcept;

  /// Runs a full fence on every running thread of the process.
  static void fence() noexcept;
  /// Why readers take locks instead: errno of a failed membarrier(2), or 0.
  static int membarrier_error() noexcept;
  /// To be read after unlinking, and given to `has_fenced_since` later.
  static std::uint64_t fences_begun() noexcept;
  /// Whether any thread's fence has both begun and ended since then.
  static bool has_fenced_since(std::uint64_t begun) noexcept;

 private:
  friend class HazardGuard;
  friend class HazardSet;

  // A slot is busy while its table is not null.
  struct alignas(128) Slot : HazardPair {
    std::atomic<bool> is_withdrawn;  // membarrier has failed, and the slot's thread must give it up.
  };

  static void withdraw_slots() noexcept;

  [[gnu::visibility("hidden")]] static std::array<Slot, ThreadSlot::capacity> slots;
};

/// The pointers of one kind that readers have announced. If something was unlinked before a fence that has ended, and
/// is not here, no reader can reach it.
class HazardSet {
 public:
  explicit HazardSet(std::atomic<const void*> HazardPair::* kind) noexcept;

  bool empty() const noexcept { return size_ == 0; }
  bool contains(const void* pointer) const noexcept {
    return std::binary_search(pointers_.data(), pointers_.data() + size_, pointer);
  }

 private:
  std::array<const void*, ThreadSlot::capacity> pointers_;
  std::size_t size_ = 0;
};

/// This thread's one pair of hazard pointers.
class HazardGuard {
 public:
  /// False inside another read, on a thread without a slot of its own, and on a kernel without membarrier.
  /// The caller then takes the segment's lock instead.
  static bool available(std::size_t thread_slot) noexcept {
    return Hazards::slots[thread_slot].table.load(std::memory_order_relaxed) == nullptr;
  }

  explicit HazardGuard(std::size_t thread_slot) noexcept : slot_(&Hazards::slots[thread_slot]) {}
  HazardGuard(const HazardGuard&) = delete;
  HazardGuard& operator=(const HazardGuard&) = delete;
  ~HazardGuard() {
    if (slot_ == nullptr) return;
    slot_->clear();
    if (slot_->is_withdrawn.load(std::memory_order_relaxed)) [[unlikely]] {
      slot_->table = &Hazards::slots;
    }
  }

  /// Leaves the clearing to the caller.
  HazardPair* hand_over() noexcept { return std::exchange(slot_, nullptr); }

  /// The entry that was announced last, in hazard pointers that were handed over.
  template <typename Entry>
  static Entry& announced(const HazardPair& hazards) noexcept {
    return *static_cast<Entry*>(const_cast<void*>(hazards.entry.load(std::memory_order_relaxed)));
  }

  /// False if the table is not protected after all, and the caller must take the segment's lock.
  [[nodiscard]] bool announce_table(const void* table) noexcept {
    announce(slot_->table, table);
    return !slot_->is_withdrawn.load(std::memory_order_relaxed);
  }
  void announce_entry(const void* entry) noexcept { announce(slot_->entry, entry); }

 private:
  static void announce(std::atomic<const void*>& hazard, const void* pointer) noexcept {
    hazard.store(pointer, std::memory_order_release);
    std::atomic_signal_fence(std::memory_order_seq_cst);
  }

  Hazards::Slot* slot_;
};

}  // namespace headroom::detail
