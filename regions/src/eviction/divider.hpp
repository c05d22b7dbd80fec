// Sets the arena's size. Thread-safe.
//
// Without `max_memory` that is the size that the user chose. With it, the arena has what the cache's heap leaves of
// that budget: it shrinks as indexes, on-heap entries and queues grow, and grows back as they shrink. Eviction keeps
// the two together a little under the budget, so the arena always has the free bytes to give up.
#pragma once

#include <atomic>

#include "base/src/system/throttle.hpp"
#include "regions/src/eviction/reclaimer.hpp"
#include "resource-manager/src/maxima.hpp"

namespace headroom::detail {

class Divider {
 public:
  /// `chosen_size` is `off_heap_memory_size`: 0 if the arena follows the budget alone, or there is none.
  Divider(EntryStore& store, EventMemory& events, Resources& resources, Maxima& maxima, Reclaimer& reclaimer,
          std::size_t chosen_size) noexcept
      : store_(store),
        events_(events),
        resources_(resources),
        maxima_(maxima),
        reclaimer_(reclaimer),
        chosen_size_(chosen_size) {
    scale_queues(budget());
    apply_margin();
  }

  /// The largest arena that a budget allows.
  static std::size_t arena_size_for(std::size_t budget) noexcept;

  /// As `EntryStore::create` takes it.
  static std::size_t scale_for(std::size_t budget, std::size_t arena_size) noexcept;

  /// For a writer, now and then. It does nothing unless the heap has changed by a fair amount.
  void follow_heap() noexcept {
    if (budget() != 0) follow_heap_if_moved();
  }
  /// The same at once, with room for `more` bytes that are about to be taken from the heap. Returns whether the arena
  /// grew.
  bool divide(std::size_t more = 0) noexcept;
  /// For the monitor. It also trims malloc once the heap has shrunk. Returns whether there is more to do.
  bool tend() noexcept;
  /// Whether the budget keeps the arena smaller than the user would have it.
  bool limits_arena() const noexcept { return store_.arena().capacity() < resources_.max(Resource::off_heap); }

  // The owner calls these two one at a time, with valid sizes.
  Result<> set_budget(std::size_t bytes) noexcept;
  Result<> set_chosen_size(std::size_t size) noexcept;
  std::size_t chosen_size() const noexcept { return chosen_size_; }

 private:
  std::size_t budget() const noexcept { return resources_.max(Resource::memory); }
  std::size_t heap_bytes() const noexcept;
  /// The most that the arena may have under this budget, which may be 0, if the heap has `heap` bytes.
  std::size_t arena_share(std::size_t budget, std::size_t heap) const noexcept;
  void follow_heap_if_moved() noexcept;
  bool divide_locked(std::size_t more) noexcept HEADROOM_REQUIRES(mutex_);
  /// With `may_wait` it tries again for a moment.
  bool shrink(std::size_t size, bool may_wait) noexcept HEADROOM_REQUIRES(mutex_);
  void count_pinned_pages(std::size_t allowed) noexcept HEADROOM_REQUIRES(mutex_);
  /// Evicts as much as it takes.
  Result<> resize(std::size_t size) noexcept HEADROOM_REQUIRES(mutex_);
  /// Has eviction start a little sooner while the arena is too full to find chunks in.
  void adjust_margin() noexcept;
  void apply_margin() noexcept;
  void publish(std::size_t budget) noexcept;
  void scale_queues(std::size_t budget) noexcept;

  EntryStore& store_;
  EventMemory& events_;
  Resources& resources_;
  Maxima& maxima_;
  Reclaimer& reclaimer_;
  std::atomic<std::size_t> chosen_size_;
  std::atomic<std::int64_t> gauge_at_division_{0};

  std::atomic<std::size_t> margin_steps_{0};

  Mutex mutex_;  // One resize at a time.
  Throttle shrinking_ HEADROOM_GUARDED_BY(mutex_);
  bool has_pinned_pages_ HEADROOM_GUARDED_BY(mutex_) = false;
  bool has_waited_in_vain_ HEADROOM_GUARDED_BY(mutex_) = false;  // Since the arena last shrank.
  // Only the monitor's thread uses these.
  Throttle trimming_;
  std::chrono::steady_clock::time_point margin_adjusted_at_;
  std::chrono::nanoseconds defragmenting_time_{};
  std::size_t heap_peak_ = 0;  // Since the last trim.
};

/// `error` is the errno of a failed mlock.
Failure cannot_lock(std::size_t size, int error) noexcept;

}  // namespace headroom::detail
