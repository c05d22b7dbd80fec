// Frees the expired entries of all regions. Thread-safe.
//
// It works in passes over the segments that are due, one short step at a time, and any number of threads can take steps
// at once. Its own thread runs a pass at each interval, and sleeps while nothing is due. A thread that is about to
// evict takes a step first, so expired entries go before live ones, whichever region they are in.
#pragma once

#include <atomic>
#include <chrono>
#include <memory>
#include <optional>

#include "base/src/threads/periodic_thread.hpp"
#include "regions/src/map/interfaces.hpp"

namespace headroom::detail {

class Expirer {
 public:
  static constexpr std::chrono::milliseconds interval{100};

  /// What the expirer's thread needs of its cache.
  class Owner {
   public:
    /// The thread keeps the result, since destroying a region may drop the cache's last other owner.
    virtual std::shared_ptr<void> keep_alive() = 0;
    /// Follows a pass that expired something.
    virtual void note_expiries() noexcept = 0;
    /// Invalidates or destroys the regions whose own time is over.
    virtual void expire_regions() noexcept = 0;

   protected:
    ~Owner() = default;
  };

  Expirer(Owner& owner, ManagedRegions& regions, const DeadlineClock& clock) noexcept
      : owner_(owner), regions_(regions), clock_(clock) {}

  /// Starts the thread, unless it runs already.
  Result<> start() noexcept { return running_ ? Result<>() : start_thread(); }
  /// After this, `start` does nothing.
  void stop() noexcept;

  DeadlineQueue& queue() noexcept { return queue_; }
  /// From now on the thread looks at the regions' own timers, at a tenth of this time, from 100 ms to a second.
  void note_region_lifetime(std::chrono::milliseconds lifetime) noexcept;

  /// A segment was deferred that `expire_some` may take all the same.
  void note_deferred_until_needed() noexcept { has_deferred_until_needed_ = true; }

  /// Expires a few entries, and returns how many bytes of the resource that freed. nullopt if none is due.
  std::optional<std::size_t> expire_some(Resource resource) noexcept {
    if (has_deferred_until_needed_.load(std::memory_order_relaxed) && has_deferred_until_needed_.exchange(false))
        [[unlikely]] {
      queue_.resume_deferred();
    }
    if (!clock_.has_passed(queue_.earliest())) [[likely]] {
      return std::nullopt;
    }
    return step(resource, NewPass::after_a_pause);
  }
  /// Repeats that until `bytes` are free, or `max_useless_steps` have freed none of the resource.
  std::size_t expire_bytes(Resource resource, std::size_t bytes) noexcept {
    std::size_t freed = 0;
    for (int useless = 0; freed < bytes && useless < max_useless_steps;) {
      const std::optional<std::size_t> expired = expire_some(resource);
      if (!expired) break;
      freed += *expired;
      if (*expired == 0) ++useless;
    }
    return freed;
  }
  /// How many steps that do not help it a writer takes, before it evicts a live entry.
  static constexpr int max_useless_steps = 4;

 private:
  static constexpr std::chrono::milliseconds pause_without_region_lifetimes = std::chrono::hours(1);

  /// When a step may begin a new pass.
  enum class NewPass : std::uint8_t { at_once, after_a_pause, not_at_all };

  Result<> start_thread() noexcept;
  void run_pass() noexcept;
  std::chrono::milliseconds choose_pause() noexcept;
  std::optional<std::size_t> step(Resource resource, NewPass new_pass) noexcept;

  DeadlineQueue queue_{[this] { thread_.wake(); }};
  Owner& owner_;
  ManagedRegions& regions_;
  const DeadlineClock& clock_;
  std::atomic<TimePoint> pass_began_at_{TimePoint::min()};  // The pass takes the segments that were due by then.
  std::atomic<std::chrono::milliseconds> longest_pause_{pause_without_region_lifetimes};
  std::atomic<bool> running_{false};
  std::atomic<bool> has_deferred_until_needed_{false};

  Mutex control_mutex_;
  bool stopped_ HEADROOM_GUARDED_BY(control_mutex_) = false;
  PeriodicThread thread_;
};

}  // namespace headroom::detail
