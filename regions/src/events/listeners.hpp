// One region's listeners, and the events on their way to them. Thread-safe.
//
// An event is posted under its segment's lock, which fixes its place among the events of its key, and is delivered
// with no lock held. Only the first event of a key can be delivered, so each key's come in order while a slow listener
// holds up no other key. A clear is a barrier: the events of the entries that it removed are delivered before it, and
// later ones after.
#pragma once

#include <atomic>
#include <boost/intrusive/list.hpp>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <list>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <thread>

#include <headroom/bytes.hpp>
#include <headroom/operations.hpp>
#include <headroom/value.hpp>

#include "base/src/threads/cancellable.hpp"
#include "base/src/threads/mutex.hpp"
#include "regions/src/index/key_hash.hpp"
#include "resource-manager/src/events.hpp"

namespace headroom::detail {

/// Who delivers an event: the thread that posts it, before its call returns, or the cache's dispatcher.
enum class Delivery : std::uint8_t { by_caller, by_dispatcher };

/// What the queues of a cache's regions share.
struct EventMemory {
  static constexpr std::size_t usual_max_backlog = 4_MiB;

  std::atomic<std::size_t> bytes{0};
  /// With more bytes than this waiting for the dispatcher, or twice as many in all regions, a region is *backlogged*:
  /// background expiry there waits for the listeners. From an eighth more on, its writers deliver until they are under
  /// that.
  alignas(64) std::atomic<std::size_t> max_backlog{usual_max_backlog};
};

class Listeners : public std::enable_shared_from_this<Listeners> {
 public:
  using Callback = std::function<void(const EntryEvent&)>;

  /// With more events than this waiting for the dispatcher, each write delivers a few of them too.
  static constexpr std::size_t help_threshold = 4096;
  static constexpr int max_help = 8;

  Listeners(std::shared_ptr<Events> log, std::shared_ptr<EventMemory> memory,
            std::function<void()> wake_dispatcher) noexcept
      : log_(std::move(log)), memory_(std::move(memory)), wake_dispatcher_(std::move(wake_dispatcher)) {}

  /// Returns null once closed.
  std::shared_ptr<Cancellable> add(Callback callback);
  /// Drops the listeners, once what is pending has been delivered.
  void close() noexcept;
  bool is_finished() noexcept;

  bool any() const noexcept { return active_.load(std::memory_order_relaxed) != 0; }
  std::uint64_t lost_events() const noexcept { return lost_.load(std::memory_order_relaxed); }

  std::size_t queued_bytes() const noexcept { return queued_bytes_.load(std::memory_order_relaxed); }
  bool is_backlogged() const noexcept { return has_more_than(memory_->max_backlog.load(std::memory_order_relaxed)); }
  /// Waits until the region is not backlogged, and returns whether it is not. The listener may be waiting for the
  /// caller, so this does not wait inside a listener, and gives up once nothing has been delivered for `patience`.
  bool await_room(std::chrono::milliseconds patience = std::chrono::milliseconds(100)) noexcept;
  /// About what an event takes, besides its key.
  static std::size_t event_overhead() noexcept;

  /// `value` keeps the event's value alive. Needs the lock of the segment at `position`.
  void post(const EntryEvent& event, Value value, Position position, Delivery delivery) noexcept;
  // One clear at a time calls these: the second under each segment's lock, in order.
  void begin_clear(Delivery delivery) noexcept;
  void note_cleared_up_to(Position position) noexcept;
  void end_clear() noexcept;

  /// Ends each call that may have posted events. It returns once the call's own events are delivered. Inside a callback
  /// it waits for nothing, and leaves what is not yet due to the dispatcher.
  void deliver_callers_events() noexcept {
    if (queued_bytes() != 0) [[unlikely]] {
      deliver_own();
    }
  }
  /// For the dispatcher. Delivers up to `most` events, and returns whether there were any.
  bool deliver_some(std::size_t most) noexcept;

 private:
  struct Listener;
  struct Pending;
  using Queue = std::list<Pending>;
  using ListenerList = std::list<std::shared_ptr<Listener>>;

  struct Chain {
    Queue::iterator first;
    Queue::iterator last;
  };
  using Chains = std::map<std::string, Chain, std::less<>>;

  /// Who must deliver an event: a call at some depth of nesting on one thread, or the dispatcher if there is no thread.
  struct Owner {
    std::thread::id thread{};
    unsigned depth = 0;

    static Owner of(Delivery delivery) noexcept;
    friend bool operator==(const Owner&, const Owner&) = default;
  };

  /// An event is in its caller's list, or in the dispatcher's once it is due.
  using Hook = boost::intrusive::list_member_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>>;
  struct Pending {
    EntryEvent event;
    Value value{};
    Owner owner;
    std::uint64_t number;
    std::uint64_t clears_before;
    Chains::iterator chain{};  // Not for a clear.
    Queue::iterator next_of_key{};
    bool delivering = false;
    Queue::iterator self{};
    Hook hook{};
  };
  using PendingList = boost::intrusive::list<Pending, boost::intrusive::member_hook<Pending, Hook, &Pending::hook>,
                                             boost::intrusive::constant_time_size<false>>;

  static std::size_t bytes_of(const Pending& pending) noexcept;

  void deliver_own() noexcept;
  bool has_more_than(std::size_t limit) const noexcept {
    const std::size_t own = backlog_bytes_.load(std::memory_order_relaxed);
    return own > limit / 64 && (own > limit || memory_->bytes.load(std::memory_order_relaxed) > 2 * limit);
  }
  bool needs_help() const noexcept;
  /// Delivers for the dispatcher, as much as is due from a writer.
  void help() noexcept HEADROOM_REQUIRES(mutex_);
  /// The last event that belongs to this call, or to a call nested in it.
  Queue::iterator last_of(Owner caller) noexcept HEADROOM_REQUIRES(mutex_);
  /// The next event to deliver so that `pending` can be delivered, which may be `pending` itself.
  Queue::iterator next_towards(Queue::iterator pending) noexcept HEADROOM_REQUIRES(mutex_);
  bool is_due(Queue::iterator pending) noexcept HEADROOM_REQUIRES(mutex_);
  bool deliver_for_dispatcher() noexcept HEADROOM_REQUIRES(mutex_);
  /// Lets go of the mutex meanwhile.
  void deliver(Queue::iterator pending) noexcept HEADROOM_REQUIRES(mutex_);
  void call(const Listener& listener, const EntryEvent& event) noexcept;
  /// The list of the thread that must deliver such an event, or null for the dispatcher. It may allocate.
  PendingList* list_of(Owner owner) HEADROOM_REQUIRES(mutex_);
  void note_added(Queue::iterator pending, PendingList* callers_list) noexcept HEADROOM_REQUIRES(mutex_);
  void give_to_dispatcher(Queue::iterator pending) noexcept HEADROOM_REQUIRES(mutex_);
  /// Puts the event in the dispatcher's list, if it is the dispatcher's and is due.
  void offer_to_dispatcher(Queue::iterator pending) noexcept HEADROOM_REQUIRES(mutex_);
  /// Takes a delivered event out of the queue, and offers those that it held up.
  void remove(Queue::iterator pending) noexcept HEADROOM_REQUIRES(mutex_);
  void note_lost() noexcept;
  void cancel(Listener& listener) noexcept;
  /// Lets go of the mutex meanwhile, since it runs the destructors of the callbacks.
  void drop_idle_listeners() noexcept HEADROOM_REQUIRES(mutex_);

  std::atomic<std::size_t> active_{0};
  std::atomic<std::size_t> queued_bytes_{0};
  std::atomic<std::size_t> backlog_bytes_{0};  // The part of those that is the dispatcher's.
  std::atomic<std::uint64_t> lost_{0};
  const std::shared_ptr<Events> log_;
  const std::shared_ptr<EventMemory> memory_;
  const std::function<void()> wake_dispatcher_;

  Mutex mutex_;
  Condition progress_;
  ListenerList listeners_ HEADROOM_GUARDED_BY(mutex_);
  Queue queue_ HEADROOM_GUARDED_BY(mutex_);  // In an order in which they could be delivered one by one.
  Chains chains_ HEADROOM_GUARDED_BY(mutex_);
  std::map<std::thread::id, PendingList> callers_ HEADROOM_GUARDED_BY(mutex_);
  PendingList due_for_dispatcher_ HEADROOM_GUARDED_BY(mutex_);
  std::uint64_t delivered_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::size_t for_dispatcher_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::uint64_t posted_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::uint64_t clears_posted_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::uint64_t clears_delivered_ HEADROOM_GUARDED_BY(mutex_) = 0;
  Queue::iterator clearing_ HEADROOM_GUARDED_BY(mutex_) = queue_.end();  // The event of the clear under way.
  Position cleared_up_to_ HEADROOM_GUARDED_BY(mutex_) = 0;
  bool closed_ HEADROOM_GUARDED_BY(mutex_) = false;
};

}  // namespace headroom::detail
