#include "regions/src/events/listeners.hpp"

#include <algorithm>

#include "base/src/threads/wait_graph.hpp"

namespace headroom::detail {

// The fields that change are guarded by the mutex of `owner`.
struct Listeners::Listener final : Cancellable {
  void cancel() noexcept override {
    if (const std::shared_ptr<Listeners> listeners = owner.lock()) listeners->cancel(*this);
  }

  std::weak_ptr<Listeners> owner;
  Callback callback;
  std::uint64_t first_event = 0;
  std::size_t running = 0;
  bool cancelled = false;
};

Listeners::Owner Listeners::Owner::of(Delivery delivery) noexcept {
  return delivery == Delivery::by_caller ? Owner{std::this_thread::get_id(), InCallback::depth()} : Owner{};
}

std::shared_ptr<Cancellable> Listeners::add(Callback callback) {
  auto listener = std::make_shared<Listener>();
  listener->owner = weak_from_this();
  listener->callback = std::move(callback);
  const Lock lock(mutex_);
  if (closed_) return nullptr;
  listener->first_event = posted_;
  listeners_.push_back(listener);
  ++active_;
  return listener;
}

void Listeners::cancel(Listener& listener) noexcept {
  const Lock lock(mutex_);
  if (!std::exchange(listener.cancelled, true)) --active_;
  while (listener.running != 0 && InCallback::depth() == 0) progress_.wait(mutex_);
  drop_idle_listeners();
}

void Listeners::close() noexcept {
  const Lock lock(mutex_);
  closed_ = true;
  drop_idle_listeners();
}

bool Listeners::is_finished() noexcept {
  const Lock lock(mutex_);
  return closed_ && queue_.empty();
}

void Listeners::drop_idle_listeners() noexcept {
  ListenerList dropped;
  for (auto at = listeners_.begin(); at != listeners_.end();) {
    const auto current = at++;
    Listener& listener = **current;
    if (closed_ && queue_.empty() && !std::exchange(listener.cancelled, true)) --active_;
    if (listener.cancelled && listener.running == 0) dropped.splice(dropped.end(), listeners_, current);
  }
  if (dropped.empty()) return;
  mutex_.unlock();
  // A callback may own its Region, so it must go even while its Subscription lives.
  for (const std::shared_ptr<Listener>& listener : dropped) listener->callback = nullptr;
  dropped.clear();
  mutex_.lock();
}

void Listeners::post(const EntryEvent& event, Value value, Position position, Delivery delivery) noexcept {
  const Lock lock(mutex_);
  if (closed_) return;
  const bool before_clear = clearing_ != queue_.end() && position >= cleared_up_to_;
  try {
    Queue fresh;
    const auto added = fresh.insert(fresh.end(), {.event = event,
                                                  .value = std::move(value),
                                                  .owner = Owner::of(delivery),
                                                  .number = posted_++,
                                                  .clears_before = clears_posted_ - (before_clear ? 1 : 0)});
    const auto [chain, is_first] = chains_.try_emplace(std::string(event.key), Chain{added, added});
    if (!is_first) std::exchange(chain->second.last, added)->next_of_key = added;
    added->chain = chain;
    added->event.key = chain->first;
    queue_.splice(before_clear ? clearing_ : queue_.end(), fresh);
    note_added(*added);
  } catch (const std::bad_alloc&) {
    note_lost();
  }
}

void Listeners::begin_clear(Delivery delivery) noexcept {
  const Lock lock(mutex_);
  if (closed_ || !any()) return;
  try {
    clearing_ = queue_.insert(queue_.end(), {.event = {.kind = EntryEvent::Kind::clear},
                                             .owner = Owner::of(delivery),
                                             .number = posted_++,
                                             .clears_before = clears_posted_});
    ++clears_posted_;
    cleared_up_to_ = 0;
    note_added(*clearing_);
  } catch (const std::bad_alloc&) {
    note_lost();
  }
}

void Listeners::note_cleared_up_to(Position position) noexcept {
  const Lock lock(mutex_);
  cleared_up_to_ = position;
}

void Listeners::end_clear() noexcept {
  const Lock lock(mutex_);
  clearing_ = queue_.end();
  progress_.notify_all();
  if (for_dispatcher_ != 0) wake_dispatcher_();
}

void Listeners::note_added(const Pending& pending) noexcept {
  pending_count_.store(queue_.size(), std::memory_order_relaxed);
  if (pending.owner != Owner()) return;
  ++for_dispatcher_;
  wake_dispatcher_();
}

void Listeners::note_lost() noexcept {
  if (lost_++ == 0) log_->log(LogLevel::error, [] { return "listeners missed a change for lack of heap memory"; });
}

void Listeners::deliver_own() noexcept {
  const Owner self = Owner::of(Delivery::by_caller);
  const Lock lock(mutex_);
  for (auto own = last_of(self); own != queue_.end(); own = last_of(self)) {
    if (const auto next = self.depth == 0 ? next_towards(own) : own; is_due(next)) {
      deliver(next);
    } else if (self.depth == 0) {
      progress_.wait(mutex_);
    } else {
      own->owner = Owner();
      note_added(*own);
    }
  }
  for (int helped = 0; self.depth == 0 && (closed_ || (for_dispatcher_ > max_backlog && helped < max_help)); ++helped) {
    if (!deliver_for_dispatcher()) break;
  }
}

// Searches from the back, and stops once it has passed every caller's event, since the dispatcher's may be many.
Listeners::Queue::iterator Listeners::last_of(Owner caller) noexcept {
  auto at = queue_.end();
  for (std::size_t owned = queue_.size() - for_dispatcher_; owned != 0;) {
    const Owner owner = (--at)->owner;
    if (owner.thread == caller.thread && owner.depth >= caller.depth) return at;
    if (owner != Owner()) --owned;
  }
  return queue_.end();
}

bool Listeners::deliver_some() noexcept {
  const Lock lock(mutex_);
  return deliver_for_dispatcher();
}

bool Listeners::deliver_for_dispatcher() noexcept {
  if (for_dispatcher_ == 0) return false;
  for (auto at = queue_.begin(); at != queue_.end() && at->clears_before == clears_delivered_; ++at) {
    if (at->owner != Owner() || !is_due(at)) continue;
    deliver(at);
    return true;
  }
  return false;
}

Listeners::Queue::iterator Listeners::next_towards(Queue::iterator pending) noexcept {
  if (pending->event.kind == EntryEvent::Kind::clear) return queue_.begin();
  const Queue::iterator first = pending->chain->second.first;
  return first->clears_before == clears_delivered_ ? first : queue_.begin();
}

bool Listeners::is_due(Queue::iterator pending) noexcept {
  if (pending->delivering || pending->clears_before != clears_delivered_ || pending == clearing_) return false;
  return next_towards(pending) == pending;
}

void Listeners::deliver(Queue::iterator pending) noexcept {
  pending->delivering = true;
  for (const std::shared_ptr<Listener>& listener : listeners_) {
    if (listener->cancelled || pending->number < listener->first_event) continue;
    ++listener->running;  // Keeps it in the list.
    mutex_.unlock();
    call(*listener, pending->event);
    mutex_.lock();
    if (--listener->running == 0 && listener->cancelled) progress_.notify_all();
  }

  if (pending->event.kind == EntryEvent::Kind::clear) {
    ++clears_delivered_;
  } else if (Chain& chain = pending->chain->second; chain.last == pending) {
    chains_.erase(pending->chain);
  } else {
    chain.first = pending->next_of_key;
  }
  if (pending->owner == Owner()) --for_dispatcher_;
  queue_.erase(pending);
  pending_count_.store(queue_.size(), std::memory_order_relaxed);
  progress_.notify_all();
  if (for_dispatcher_ != 0) wake_dispatcher_();
  drop_idle_listeners();
}

void Listeners::call(const Listener& listener, const EntryEvent& event) noexcept {
  const InCallback in_callback;
  try {
    listener.callback(event);
  } catch (...) {
    log_->log(LogLevel::error, [] { return "a listener failed: " + error_from_current_exception().message(); });
  }
}

}  // namespace headroom::detail
