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

#include "base/src/mutex.hpp"
#include "base/src/pages.hpp"
#include "base/src/per_cpu.hpp"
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
    slow  // Those that have not filled a batch since they were last asked, and so would keep their entries for long.
  };

  /// The rings together keep about `budget` bytes. Throws std::bad_alloc.
  RetiredEntries(Owner& owner, std::size_t budget);

  void add(std::span<const Item> items, unsigned processor) noexcept;
  /// As `RetiredRing::take`. The item is the caller's to dispose of.
  Item take(bool on_heap, std::size_t size, unsigned processor) noexcept {
    Share& share = shares_.of(processor);
    const Lock lock(share.lock);
    return share.ring->take(on_heap, size);
  }
  /// Disposes of what this processor has that needs no fence. Returns whether there was any.
  bool dispose_safe(unsigned processor) noexcept { return dispose_safe(shares_.of(processor)); }
  /// Disposes of whatever was added before the call, except what a reader is using at this moment.
  void reclaim(Rings which) noexcept;

 private:
  struct alignas(128) Share {
    SpinLock lock;
    RetiredRing* ring HEADROOM_GUARDED_BY(lock) = nullptr;
    std::size_t budget HEADROOM_GUARDED_BY(lock) = 0;
    std::uint64_t closed_at HEADROOM_GUARDED_BY(lock) = 0;  // As `Hazards::fences_begun`.
    std::atomic<bool> has_filled_batch{false};
    std::atomic<bool> is_in_use{false};
    std::atomic<std::size_t> weight{0};  // As of its last batch.
  };

  void end_batch(Share& share) noexcept HEADROOM_REQUIRES(share.lock);
  static void close(Share& share) noexcept HEADROOM_REQUIRES(share.lock);
  /// Makes the closed entries safe, if a fence has begun and ended since they were closed.
  static void catch_up(Share& share) noexcept HEADROOM_REQUIRES(share.lock);
  /// Disposes of a few of the oldest entries, while they are safe and `wanted()` holds. Returns whether it met any.
  template <typename F>
  bool dispose_oldest(Share& share, F wanted) noexcept HEADROOM_REQUIRES(share.lock);
  bool dispose_safe(Share& share) noexcept;

  Owner& owner_;
  const std::size_t budget_;
  PerCpu<Share> shares_;
  Pages rings_;
};

}  // namespace headroom::detail
