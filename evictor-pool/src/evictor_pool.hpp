// Background eviction. Thread-safe.
//
// The pool works in rounds. A round shuffles the eligible buckets, and gives each thread an equal share of them. The
// thread evicts one entry from each in turn, until a computed number of bytes is gone or the resource is back to
// normal.
//
// Writers evict as much as they add, and do it more cheaply, since they reuse their victims' chunks. So while busy
// writers keep the arena or `max_memory` at its threshold, the pool waits a while before it brings usage down. A
// *cycle* lasts from the first round until the excess is gone.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <thread>
#include <vector>

#include <headroom/error.hpp>
#include <headroom/resource_manager.hpp>

#include "base/src/random.hpp"
#include "base/src/threads/mutex.hpp"
#include "resource-manager/src/resources.hpp"

namespace headroom::detail {

/// A bucket of a partitioned region, or the whole of one that is not. One evictor at a time calls it.
class Evictable {
 public:
  /// Whether to take part in the next round. Takes no lock.
  virtual bool eligible(Resource resource) const noexcept = 0;
  /// Evicts one entry, or a short run of them that stops at `bytes`. Returns how many bytes of the resource that freed;
  /// nullopt if it has nothing to evict.
  virtual std::optional<std::size_t> evict(Resource resource, std::size_t bytes) noexcept = 0;

 protected:
  ~Evictable() = default;
};

class EvictorPool {
 public:
  static constexpr std::size_t threads_per_processor = 4;

  /// With `threads` 0, the count follows the usable processors. No thread starts before there is something to
  /// evict. The monitor is then woken, and calls `start`.
  EvictorPool(Resources& resources, std::size_t threads) noexcept;
  EvictorPool(const EvictorPool&) = delete;
  EvictorPool& operator=(const EvictorPool&) = delete;
  ~EvictorPool() { stop(); }

  // The owner calls these three one at a time.

  /// On failure nothing is added.
  Result<> add(std::span<Evictable* const> buckets) noexcept;
  /// `buckets` is in ascending order of address. Once this returns, no evictor uses any of them.
  void remove(std::span<Evictable* const> buckets) noexcept;
  void stop() noexcept;

  /// Whether the pool has work, and no thread to do it.
  bool needs_threads() const noexcept { return needs_threads_; }
  /// On failure it keeps the threads that did start.
  Result<> start() noexcept;
  /// Has the pool look for work. Allocates nothing.
  void wake() noexcept;
  /// A writer that evicts for itself has added or removed this many bytes.
  void note_writer_traffic(std::size_t bytes) noexcept { writer_traffic_.fetch_add(bytes, std::memory_order_relaxed); }

 private:
  struct Share {
    std::span<Evictable* const> buckets;
    std::size_t bytes = 0;
  };

  struct Evictor {
    std::thread thread;
    Condition wakeup;
    std::optional<Share> share;
  };

  void run(Evictor& self) noexcept;
  void plan_round() noexcept HEADROOM_REQUIRES(mutex_);
  /// Whether to leave the resource's excess to the writers until `next_check_`.
  bool leaves_to_writers(Resource resource) noexcept HEADROOM_REQUIRES(mutex_);
  void assign_shares(std::size_t bytes) noexcept HEADROOM_REQUIRES(mutex_);
  /// Returns whether it evicted anything.
  bool evict(Share share, Resource resource) noexcept;
  /// Ends the round under way. No other starts until the caller lets go of the mutex.
  void interrupt_round() noexcept HEADROOM_REQUIRES(mutex_);
  void wake_planner() noexcept HEADROOM_REQUIRES(mutex_);

  Resources& resources_;
  std::size_t requested_threads_;
  std::atomic<bool> needs_threads_{false};
  std::atomic<std::int64_t> round_bytes_left_{0};
  alignas(64) std::atomic<std::size_t> writer_traffic_{0};  // Since the last check.

  alignas(64) Mutex mutex_;
  Condition round_ended_;
  std::vector<std::unique_ptr<Evictor>> evictors_ HEADROOM_GUARDED_BY(mutex_);
  std::vector<Evictable*> buckets_ HEADROOM_GUARDED_BY(mutex_);  // Reordered or changed only between rounds.
  std::size_t round_size_ HEADROOM_GUARDED_BY(mutex_) = 0;       // The round's buckets come first in buckets_.
  Resource round_resource_ HEADROOM_GUARDED_BY(mutex_) = Resource::heap;
  std::size_t working_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::size_t next_evictor_ HEADROOM_GUARDED_BY(mutex_) = 0;
  Random random_ HEADROOM_GUARDED_BY(mutex_){0};
  PerResource<bool> in_cycle_ HEADROOM_GUARDED_BY(mutex_);  // From the first round until there is no excess.
  std::chrono::steady_clock::time_point next_check_ HEADROOM_GUARDED_BY(mutex_);
  std::optional<std::size_t> cycle_traffic_ HEADROOM_GUARDED_BY(mutex_);  // Set while the pool waits.
  Resource waiting_for_ HEADROOM_GUARDED_BY(mutex_) = Resource::off_heap;
  bool wanted_ HEADROOM_GUARDED_BY(mutex_) = false;
  bool interrupted_ HEADROOM_GUARDED_BY(mutex_) = false;
  bool stopping_ HEADROOM_GUARDED_BY(mutex_) = false;
};

}  // namespace headroom::detail
