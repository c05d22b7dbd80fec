#include "regions/src/events/dispatcher.hpp"

#include <algorithm>

#include "base/src/errors.hpp"

namespace headroom::detail {

Result<> Dispatcher::serve(const std::shared_ptr<Listeners>& listeners) {
  const Lock lock(mutex_);
  if (stopped_) return fail(Errc::closed, "the cache is closed");
  if (!started_) {
    const auto task = [self = shared_from_this()] {
      self->deliver_all();
      return std::chrono::hours(1);
    };
    if (Result<> running = thread_.start("headroom-listen", std::chrono::hours(1), task); !running) return running;
    started_ = true;
  }
  if (std::ranges::find(served_, listeners) == served_.end()) served_.push_back(listeners);
  return {};
}

void Dispatcher::stop() noexcept {
  if (const Lock lock(mutex_); stopped_.exchange(true)) return;
  thread_.stop();
  deliver_all();
  // Each of them owns this object.
  std::vector<std::shared_ptr<Listeners>> dropped;
  const Lock lock(mutex_);
  dropped.swap(served_);
}

void Dispatcher::deliver_all() noexcept {
  // A region's turn is at least as long as the round, so that an event costs the same however many regions there are.
  std::size_t turn = 1;
  for (bool delivered = true; std::exchange(delivered, false);) {
    for (std::size_t index = 0; const std::shared_ptr<Listeners> listeners = served(index); ++index) {
      turn = std::max(turn, index + 1);
      if (listeners->deliver_some(turn)) delivered = true;
      // If that listener closed the cache, these are no longer served, and this is their last turn.
      while (stopped_ && listeners->deliver_some(turn)) {
      }
    }
  }
  const Lock lock(mutex_);
  std::erase_if(served_, [](const std::shared_ptr<Listeners>& listeners) { return listeners->is_finished(); });
}

std::shared_ptr<Listeners> Dispatcher::served(std::size_t index) noexcept {
  const Lock lock(mutex_);
  return index < served_.size() ? served_[index] : nullptr;
}

}  // namespace headroom::detail
