// Frees expired entries, in laps over the segments that are due. Thread-safe: any number of threads can take a step of
// the lap at once, and each step is short.
//
// Its own thread runs a lap at each interval. Whoever is about to evict takes the lap a step further first, so expired
// entries go before live ones, whichever region they are in.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <memory>
#include <optional>

#include <headroom/resource_manager.hpp>

#include "base/src/deadline_clock.hpp"
#include "base/src/mutex.hpp"
#include "regions/src/index/deadline_queue.hpp"
#include "resource-manager/src/monitor.hpp"

namespace headroom::detail {

class Expirer {
 public:
  static constexpr std::chrono::milliseconds interval{100};

  /// What the expirer needs of its cache.
  class Regions {
   public:
    /// Keeps the cache alive for as long as the expirer's thread runs.
    virtual std::shared_ptr<void> keep_alive() = 0;
    /// False inside a call that may not change any region.
    virtual bool may_expire() const noexcept = 0;
    /// Expires some entries of a segment, and returns how many bytes of the resource that freed.
    virtual std::size_t expire_some(DeadlineQueue::Place place, Resource resource) noexcept = 0;
    /// Follows a lap of the expirer's own that found something due.
    virtual void settle_expiries() noexcept = 0;
    virtual void destroy_expired_regions() noexcept = 0;

   protected:
    ~Regions() = default;
  };

  Expirer(Regions& regions, const DeadlineClock& clock) noexcept : regions_(regions), clock_(clock) {}

  /// Starts the thread, unless it runs already.
  Result<> start() noexcept { return running_ ? Result<>() : start_thread(); }
  /// For good.
  void stop() noexcept;

  DeadlineQueue& queue() noexcept { return queue_; }
  void note_region_lifetime() noexcept { has_region_lifetimes_ = true; }

  /// Expires a few entries, and returns how many bytes of the resource that freed. `nullopt` if none is due.
  std::optional<std::size_t> relieve(Resource resource) noexcept {
    if (!clock_.has_passed(queue_.earliest())) [[likely]] {
      return std::nullopt;
    }
    return step(resource, NewLap::after_a_rest);
  }

 private:
  /// When a step may begin a new lap.
  enum class NewLap : std::uint8_t { at_once, after_a_rest, not_at_all };

  Result<> start_thread() noexcept;
  void tend() noexcept;
  std::optional<std::size_t> step(Resource resource, NewLap new_lap) noexcept;

  DeadlineQueue queue_;
  Regions& regions_;
  const DeadlineClock& clock_;
  std::atomic<TimePoint> lap_began_at_{TimePoint::min()};  // The lap takes the segments that were due by then.
  std::atomic<bool> has_region_lifetimes_{false};
  std::atomic<bool> running_{false};

  Mutex control_mutex_;
  bool stopped_ HEADROOM_GUARDED_BY(control_mutex_) = false;
  Monitor thread_;
};

}  // namespace headroom::detail
