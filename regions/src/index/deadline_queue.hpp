// The segments of all regions that have entries with deadlines, earliest first. Thread-safe, and allocates nothing.
//
// It changes only when a segment's earliest deadline does, and finds a segment that is due without looking at others.
#pragma once

#include <atomic>
#include <boost/intrusive/set.hpp>
#include <cstdint>
#include <functional>
#include <optional>
#include <tuple>

#include "base/src/system/deadline_clock.hpp"
#include "base/src/threads/mutex.hpp"
#include "regions/src/entry/entry.hpp"
#include "regions/src/index/key_hash.hpp"

namespace headroom::detail {

class DeadlineQueue {
 public:
  struct Place {
    RegionId region = 0;
    Position position = 0;
  };

  /// A segment's place in the queue. It must be cancelled before it is destroyed.
  class Node : public boost::intrusive::set_base_hook<boost::intrusive::optimize_size<true>> {
   public:
    explicit Node(Place place) noexcept : place_(place) {}
    bool operator<(const Node& other) const noexcept {
      return std::tie(is_deferred_, due_) < std::tie(other.is_deferred_, other.due_);
    }

   private:
    friend class DeadlineQueue;
    const Place place_;
    TimePoint due_ = never;
    bool is_deferred_ = false;
  };

  /// `ring` is the alarm's. It is called under a lock, and must only wake a thread.
  explicit DeadlineQueue(std::function<void()> ring) noexcept : ring_(std::move(ring)) {}

  /// No segment is due before this, except those that are deferred.
  TimePoint earliest() const noexcept { return earliest_.load(std::memory_order_relaxed); }

  /// `never` cancels the node.
  void schedule(Node& node, TimePoint due) noexcept;
  /// Keeps a segment whose due entries cannot go yet out of the way, until `resume_deferred`.
  void defer(Node& node) noexcept;
  void resume_deferred() noexcept;
  bool has_deferred() noexcept;
  /// Rings once, when a segment is deferred, or due before `time`: at once if one is already.
  void set_alarm(TimePoint time) noexcept;
  /// The first segment that is due by `horizon`. It goes behind the others that are, so callers get different ones.
  std::optional<Place> next_due(TimePoint horizon) noexcept;

 private:
  void ring_if_due() noexcept HEADROOM_REQUIRES(lock_);
  void move(Node& node, TimePoint due, bool is_deferred) noexcept HEADROOM_REQUIRES(lock_);

  alignas(64) std::atomic<TimePoint> earliest_{never};
  alignas(64) SpinLock lock_;
  const std::function<void()> ring_;
  TimePoint alarm_ HEADROOM_GUARDED_BY(lock_) = TimePoint::min();
  boost::intrusive::multiset<Node, boost::intrusive::constant_time_size<false>> nodes_ HEADROOM_GUARDED_BY(lock_);
};

}  // namespace headroom::detail
