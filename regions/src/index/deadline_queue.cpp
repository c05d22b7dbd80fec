#include "regions/src/index/deadline_queue.hpp"

namespace headroom::detail {

void DeadlineQueue::schedule(Node& node, TimePoint due) noexcept {
  const Lock lock(lock_);
  move(node, due, false);
}

void DeadlineQueue::defer(Node& node) noexcept {
  const Lock lock(lock_);
  move(node, node.due_, true);
}

void DeadlineQueue::resume_deferred() noexcept {
  const Lock lock(lock_);
  while (!nodes_.empty() && nodes_.rbegin()->is_deferred_) move(*nodes_.rbegin(), nodes_.rbegin()->due_, false);
}

bool DeadlineQueue::has_deferred() noexcept {
  const Lock lock(lock_);
  return !nodes_.empty() && nodes_.rbegin()->is_deferred_;
}

void DeadlineQueue::set_alarm(TimePoint time) noexcept {
  const Lock lock(lock_);
  alarm_ = time;
  ring_if_due();
}

void DeadlineQueue::ring_if_due() noexcept {
  const bool any_is_deferred = !nodes_.empty() && nodes_.rbegin()->is_deferred_;
  if (alarm_ == TimePoint::min() || (earliest() >= alarm_ && !any_is_deferred)) return;
  alarm_ = TimePoint::min();
  ring_();
}

std::optional<DeadlineQueue::Place> DeadlineQueue::next_due(TimePoint horizon) noexcept {
  if (earliest() > horizon) return std::nullopt;
  const Lock lock(lock_);
  if (earliest() > horizon) return std::nullopt;
  Node& first = *nodes_.begin();
  move(first, horizon, false);
  return first.place_;
}

void DeadlineQueue::move(Node& node, TimePoint due, bool is_deferred) noexcept {
  if (node.is_linked()) nodes_.erase(nodes_.iterator_to(node));
  node.due_ = due;
  node.is_deferred_ = is_deferred;
  if (due != never) nodes_.insert(node);
  const TimePoint first = nodes_.empty() || nodes_.begin()->is_deferred_ ? never : nodes_.begin()->due_;
  if (first != earliest()) earliest_.store(first, std::memory_order_relaxed);
  ring_if_due();
}

}  // namespace headroom::detail
