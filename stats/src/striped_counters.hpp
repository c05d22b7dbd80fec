// Counters that many threads bump without sharing a cache line or locking the bus. Thread-safe.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "base/src/system/pages.hpp"
#include "base/src/threads/mutex.hpp"
#include "base/src/threads/thread_slot.hpp"

namespace headroom::detail {

/// `Counter` is an enum whose last enumerator is `count`.
template <typename Counter>
class StripedCounters {
 public:
  /// Only the stripes of threads that count become resident.
  StripedCounters() : pages_(ThreadSlot::capacity * sizeof(Stripe)) {}

  /// Returns the new count in this thread's stripe.
  std::int64_t add(Counter counter, std::int64_t amount = 1) noexcept {
    const std::size_t slot = ThreadSlot::current();
    if (slot == ThreadSlot::shared) [[unlikely]] {
      return cell(slot, counter).fetch_add(amount, std::memory_order_relaxed) + amount;
    }
    return add_as_sole_writer(cell(slot, counter), amount);
  }

  /// The count in this thread's stripe.
  std::int64_t own(Counter counter) const noexcept {
    return cell(ThreadSlot::current(), counter).load(std::memory_order_relaxed);
  }
  /// Sets the count in this thread's stripe, and returns what it was.
  std::int64_t exchange(Counter counter, std::int64_t count) noexcept {
    return cell(ThreadSlot::current(), counter).exchange(count, std::memory_order_relaxed);
  }

  /// For a caller that already knows its slot, and that it is not the shared one.
  void increment_in(std::size_t own_slot, Counter counter) noexcept { add_as_sole_writer(cell(own_slot, counter), 1); }

  std::int64_t sum(Counter counter) const noexcept {
    std::int64_t total = 0;
    for (std::size_t slot = 0, end = ThreadSlot::end(); slot < end; ++slot) {
      total += cell(slot, counter).load(std::memory_order_relaxed);
    }
    return total;
  }

  /// The sum of a count that is never really negative, though stripes read at different times can make it seem so.
  std::uint64_t total(Counter counter) const noexcept {
    const std::int64_t value = sum(counter);
    return value > 0 ? static_cast<std::uint64_t>(value) : 0;
  }

 private:
  // Two lines wide, because processors fetch lines in pairs.
  struct alignas(128) Stripe {
    std::array<std::atomic<std::int64_t>, static_cast<std::size_t>(Counter::count)> cells;
  };

  std::atomic<std::int64_t>& cell(std::size_t slot, Counter counter) const noexcept {
    return reinterpret_cast<Stripe*>(pages_.data())[slot].cells[static_cast<std::size_t>(counter)];
  }

  Pages pages_;
};

}  // namespace headroom::detail
