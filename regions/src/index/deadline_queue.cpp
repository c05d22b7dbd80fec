#include "regions/src/index/deadline_queue.hpp"

namespace headroom::detail {

void DeadlineQueue::schedule(Ticket& ticket, TimePoint due) noexcept {
  const Lock lock(lock_);
  move(ticket, due, false);
}

void DeadlineQueue::defer(Ticket& ticket) noexcept {
  const Lock lock(lock_);
  move(ticket, ticket.due_, true);
}

void DeadlineQueue::resume_deferred() noexcept {
  const Lock lock(lock_);
  while (!tickets_.empty() && tickets_.rbegin()->is_deferred_) move(*tickets_.rbegin(), tickets_.rbegin()->due_, false);
}

std::optional<DeadlineQueue::Place> DeadlineQueue::next_due(TimePoint horizon) noexcept {
  if (earliest() > horizon) return std::nullopt;
  const Lock lock(lock_);
  if (earliest() > horizon) return std::nullopt;
  Ticket& first = *tickets_.begin();
  move(first, horizon, false);
  return first.place_;
}

void DeadlineQueue::move(Ticket& ticket, TimePoint due, bool is_deferred) noexcept {
  if (ticket.is_linked()) tickets_.erase(tickets_.iterator_to(ticket));
  ticket.due_ = due;
  ticket.is_deferred_ = is_deferred;
  if (due != never) tickets_.insert(ticket);
  const TimePoint first = tickets_.empty() || tickets_.begin()->is_deferred_ ? never : tickets_.begin()->due_;
  if (first != earliest()) earliest_.store(first, std::memory_order_relaxed);
}

}  // namespace headroom::detail
