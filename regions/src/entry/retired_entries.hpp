// Unlinked entries, from when they leave an index until their chunks are reused or freed. Thread-safe, and allocates
// nothing after it is made.
//
// Each processor has a ring of them. A ring closes a batch of entries now and then, and needs a fence only when the
// next batch is full too. By then another processor has usually run one, so the rate of fences does not grow with the
// cores.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "base/src/system/pages.hpp"
#include "base/src/threads/mutex.hpp"
#include "base/src/threads/per_cpu.hpp"
#include "regions/src/entry/retired_ring.hpp"

namespace headroom::detail {

class RetiredEntries {
 public:
  using Item = RetiredRing::Item;

  class Owner {
   public:
    /// No reader can reach the item's entry any more. It is called under a ring's lock.
    virtual void dispose(const Item& item) noexcept = 0;

   protected:
    ~Owner() = default;
  };

  enum class Rings : std::uint8_t {
    all,
    slow  // Those that have filled no batch since the last such call, and so would keep their entries for long.
  };

  /// The rings together keep about `budget` bytes. Throws std::bad_alloc.
  RetiredEntries(Owner& owner, std::size_t budget);

  void add(std::span<const Item> items, unsigned processor) noexcept;
  /// As `RetiredRing::take`. The item is the caller's to dispose of.
  Item take(bool on_heap, std::size_t size, unsigned processor) noexcept {
    ProcessorRing& own = processors_.of(processor);
    const Lock lock(own.lock);
    return own.ring->take(on_heap, size);
  }
  /// Disposes of what this processor has that needs no fence. Returns whether there was any.
  bool dispose_safe(unsigned processor) noexcept { return dispose_safe(processors_.of(processor)); }
  /// Disposes of whatever was added before the call, except what a reader is using at this moment.
  void reclaim(Rings which) noexcept;

  void set_budget(std::size_t bytes) noexcept;

 private:
  struct alignas(128) ProcessorRing {
    SpinLock lock;
    RetiredRing* ring HEADROOM_GUARDED_BY(lock) = nullptr;
    std::size_t budget HEADROOM_GUARDED_BY(lock) = 0;
    std::uint64_t closed_at HEADROOM_GUARDED_BY(lock) = 0;  // As `Hazards::fences_begun`.
    std::atomic<bool> has_filled_batch{false};
    std::atomic<bool> is_in_use{false};
    std::atomic<std::size_t> weight{0};  // As of its last batch.
  };

  void end_batch(ProcessorRing& own) noexcept HEADROOM_REQUIRES(own.lock);
  static void close(ProcessorRing& own) noexcept HEADROOM_REQUIRES(own.lock);
  /// Makes the closed entries safe, if a fence has begun and ended since they were closed.
  static void catch_up(ProcessorRing& own) noexcept HEADROOM_REQUIRES(own.lock);
  /// Disposes of a few of the oldest entries, while they are safe and `wanted()` holds. Returns whether it met any.
  template <typename F>
  bool dispose_oldest(ProcessorRing& own, F wanted) noexcept HEADROOM_REQUIRES(own.lock);
  bool dispose_safe(ProcessorRing& own) noexcept;

  Owner& owner_;
  std::atomic<std::size_t> budget_;
  PerCpu<ProcessorRing> processors_;
  Pages rings_;
};

}  // namespace headroom::detail
