#include "regions/src/events/listeners.hpp"

#include <algorithm>

#include "base/src/threads/wait_graph.hpp"

namespace headroom::detail {
namespace {

// A write inside a listener cannot help with the queue that it fills. It names that queue here, and its thread helps
// once the listener has returned. Null outside listeners.
[[gnu::tls_model("initial-exec")]] thread_local constinit std::weak_ptr<Listeners>* overfilled = nullptr;
// Listeners that write to each other's regions could otherwise nest that help without end.
[[gnu::tls_model("initial-exec")]] thread_local constinit int helping = 0;
constexpr int max_nested_help = 8;

}  // namespace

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
    PendingList* callers_list = list_of(Owner::of(delivery));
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
    note_added(added, callers_list);
  } catch (const std::bad_alloc&) {
    note_lost();
  }
}

void Listeners::begin_clear(Delivery delivery) noexcept {
  const Lock lock(mutex_);
  if (closed_ || !any()) return;
  try {
    PendingList* callers_list = list_of(Owner::of(delivery));
    clearing_ = queue_.insert(queue_.end(), {.event = {.kind = EntryEvent::Kind::clear},
                                             .owner = Owner::of(delivery),
                                             .number = posted_++,
                                             .clears_before = clears_posted_});
    ++clears_posted_;
    cleared_up_to_ = 0;
    note_added(clearing_, callers_list);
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
  offer_to_dispatcher(std::exchange(clearing_, queue_.end()));
  progress_.notify_all();
}

// With its node in the queue, its key's node in the map, and malloc's overhead on both.
std::size_t Listeners::event_overhead() noexcept { return sizeof(Pending) + 128; }

std::size_t Listeners::bytes_of(const Pending& pending) noexcept { return event_overhead() + pending.event.key.size(); }

Listeners::PendingList* Listeners::list_of(Owner owner) { return owner != Owner() ? &callers_[owner.thread] : nullptr; }

void Listeners::note_added(Queue::iterator pending, PendingList* callers_list) noexcept {
  pending->self = pending;
  add_as_sole_writer(queued_bytes_, bytes_of(*pending));
  memory_->bytes.fetch_add(bytes_of(*pending), std::memory_order_relaxed);
  if (callers_list != nullptr) {
    callers_list->push_back(*pending);
  } else {
    give_to_dispatcher(pending);
  }
}

void Listeners::give_to_dispatcher(Queue::iterator pending) noexcept {
  pending->hook.unlink();
  pending->owner = Owner();
  ++for_dispatcher_;
  add_as_sole_writer(backlog_bytes_, bytes_of(*pending));
  offer_to_dispatcher(pending);
}

void Listeners::offer_to_dispatcher(Queue::iterator pending) noexcept {
  if (pending == queue_.end() || pending->owner != Owner() || pending->hook.is_linked() || !is_due(pending)) return;
  if (due_for_dispatcher_.empty()) wake_dispatcher_();
  due_for_dispatcher_.push_back(*pending);
}

bool Listeners::await_room(std::chrono::milliseconds patience) noexcept {
  if (!is_backlogged()) return true;
  if (overfilled != nullptr || InStrategy::is_active()) return false;
  const Lock lock(mutex_);
  for (auto give_up_at = std::chrono::steady_clock::now() + patience; is_backlogged();) {
    const std::uint64_t before = delivered_;
    progress_.wait_for(mutex_, patience);
    const auto now = std::chrono::steady_clock::now();
    if (delivered_ != before) give_up_at = now + patience;
    if (now >= give_up_at) return false;
  }
  return true;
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
      give_to_dispatcher(own);
    }
  }
  if (const auto own = callers_.find(self.thread); own != callers_.end() && own->second.empty()) callers_.erase(own);
  if (self.depth == 0) {
    help();
  } else if (needs_help() && overfilled != nullptr) {
    const std::shared_ptr<Listeners> named = overfilled->lock();
    if (!named || named->backlog_bytes_ < backlog_bytes_) *overfilled = weak_from_this();
  } else if (needs_help()) {
    mutex_.unlock();
    await_room();
    mutex_.lock();
  }
}

bool Listeners::needs_help() const noexcept {
  const std::size_t most = memory_->max_backlog.load(std::memory_order_relaxed);
  return has_more_than(most + most / 8);
}

// NOLINTNEXTLINE(misc-no-recursion): `max_nested_help` bounds it.
void Listeners::help() noexcept {
  for (int helped = 0;; ++helped) {
    const bool must_help = closed_ || needs_help() || (for_dispatcher_ > help_threshold && helped < max_help);
    if (!must_help || !deliver_for_dispatcher()) break;
  }
}

// A nested call ends before the call around it posts again, so its events are the last in its thread's list.
Listeners::Queue::iterator Listeners::last_of(Owner caller) noexcept {
  const auto own = callers_.find(caller.thread);
  if (own == callers_.end() || own->second.empty() || own->second.back().owner.depth < caller.depth)
    return queue_.end();
  return own->second.back().self;
}

bool Listeners::deliver_some(std::size_t most) noexcept {
  const Lock lock(mutex_);
  std::size_t delivered = 0;
  while (delivered < most && deliver_for_dispatcher()) ++delivered;
  return delivered != 0;
}

// NOLINTNEXTLINE(misc-no-recursion): `max_nested_help` bounds it.
bool Listeners::deliver_for_dispatcher() noexcept {
  if (due_for_dispatcher_.empty()) return false;
  deliver(due_for_dispatcher_.front().self);
  return true;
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

// NOLINTNEXTLINE(misc-no-recursion): `max_nested_help` bounds it.
void Listeners::deliver(Queue::iterator pending) noexcept {
  pending->delivering = true;
  std::weak_ptr<Listeners> written;
  std::weak_ptr<Listeners>* const outer = overfilled;
  if (outer == nullptr) overfilled = &written;
  if (pending->owner == Owner()) pending->hook.unlink();
  for (const std::shared_ptr<Listener>& listener : listeners_) {
    if (listener->cancelled || pending->number < listener->first_event) continue;
    ++listener->running;  // Keeps it in the list.
    mutex_.unlock();
    call(*listener, pending->event);
    mutex_.lock();
    if (--listener->running == 0 && listener->cancelled) progress_.notify_all();
  }
  remove(pending);
  overfilled = outer;
  ++delivered_;
  progress_.notify_all();
  drop_idle_listeners();
  if (written.expired() || helping == max_nested_help || InCallback::depth() != 0) return;

  mutex_.unlock();
  if (const std::shared_ptr<Listeners> other = written.lock(); other && other.get() != this) {
    const Lock lock(other->mutex_);
    ++helping;
    other->help();
    --helping;
  }
  mutex_.lock();
}

void Listeners::remove(Queue::iterator pending) noexcept {
  const std::size_t bytes = bytes_of(*pending);
  add_as_sole_writer(queued_bytes_, -bytes);
  memory_->bytes.fetch_sub(bytes, std::memory_order_relaxed);
  if (pending->owner == Owner()) {
    --for_dispatcher_;
    add_as_sole_writer(backlog_bytes_, -bytes);
  }
  const bool is_clear = pending->event.kind == EntryEvent::Kind::clear;
  auto next_of_key = queue_.end();
  if (is_clear) {
    ++clears_delivered_;
  } else if (Chain& chain = pending->chain->second; chain.last == pending) {
    chains_.erase(pending->chain);
  } else {
    next_of_key = chain.first = pending->next_of_key;
  }
  queue_.erase(pending);

  offer_to_dispatcher(next_of_key);
  offer_to_dispatcher(queue_.begin());  // It may be a clear, which waited for all before it.
  for (auto at = queue_.begin(); is_clear && at != queue_.end() && at->clears_before == clears_delivered_; ++at) {
    offer_to_dispatcher(at);
  }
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
