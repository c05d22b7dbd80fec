#include "base/src/threads/wait_graph.hpp"

#include "base/src/system/fork.hpp"
#include "base/src/threads/mutex.hpp"

namespace headroom::detail {
namespace {

constinit Mutex graph_mutex;
constinit Waiting* all_waiting HEADROOM_GUARDED_BY(graph_mutex) = nullptr;

[[maybe_unused]] const bool resets_graph_after_fork = call_in_forked_child([]() HEADROOM_UNCHECKED_LOCKING {
  std::construct_at(&graph_mutex);
  all_waiting = nullptr;
});

}  // namespace

Waiting::Waiting(const void* awaited, std::thread::id owner) noexcept : awaited_(awaited), owner_(owner) {
  const Lock lock(graph_mutex);
  // A thread waits for one thing at a time, and no cycle is ever recorded, so this follows a chain to its end.
  for (const Waiting* other = all_waiting; other != nullptr && owner != waiter_;) {
    const bool is_next_link = other->waiter_ == owner && other->awaited_ != nullptr;
    if (is_next_link) owner = other->owner_;
    other = is_next_link ? all_waiting : other->next_;
  }
  would_deadlock_ = owner == waiter_;
  if (would_deadlock_) return;
  next_ = all_waiting;
  all_waiting = this;
}

Waiting::~Waiting() {
  if (would_deadlock_) return;
  const Lock lock(graph_mutex);
  Waiting** link = &all_waiting;
  while (*link != this) link = &(*link)->next_;
  *link = next_;
}

void Waiting::end_all_for(const void* awaited) noexcept {
  const Lock lock(graph_mutex);
  for (Waiting* waiting = all_waiting; waiting != nullptr; waiting = waiting->next_) {
    if (waiting->awaited_ == awaited) waiting->awaited_ = nullptr;
  }
}

}  // namespace headroom::detail
