// Uses nothing but the public interface, so it also shows how to write a strategy.
#include <iterator>
#include <map>
#include <stdexcept>
#include <utility>

#include <headroom/priority_eviction.hpp>

namespace headroom {
namespace {

class PriorityEviction final : public EvictionStrategy {
 public:
  PriorityEviction(Priority priority, bool uses_count) : priority_(std::move(priority)), uses_count_(uses_count) {}

  void initialize(std::size_t /*limit*/) override {
    if (std::exchange(in_use_, true)) throw std::logic_error("the strategy serves another region; make one for each");
  }
  void close() override { in_use_ = false; }

  void on_insert(EvictableEntry& entry, std::string_view value) override {
    entry.payload = queue_.emplace(Rank{priority_(entry.key(), value), ++ticks_}, &entry).first;
  }
  void on_update(EvictableEntry& entry, std::string_view value) override {
    rerank(entry, priority_(entry.key(), value));
  }
  void on_read(EvictableEntry& entry) override {
    if (uses_count_) rerank(entry, place_of(entry)->first.priority);
  }
  void on_remove(EvictableEntry& entry) override { queue_.erase(place_of(entry)); }

  std::size_t evict(std::size_t count) override {
    std::size_t evicted = 0;
    // It steps on first, because `try_evict` calls `on_remove`.
    for (auto at = queue_.begin(); at != queue_.end() && evicted < count;) {
      if (at++->second->try_evict()) ++evicted;
    }
    return evicted;
  }

 private:
  struct Rank {
    unsigned priority;
    std::size_t tick;

    bool operator<(const Rank& other) const noexcept {
      return priority != other.priority ? priority > other.priority : tick < other.tick;
    }
  };
  using Queue = std::map<Rank, EvictableEntry*>;

  static Queue::iterator& place_of(EvictableEntry& entry) { return std::any_cast<Queue::iterator&>(entry.payload); }

  void rerank(EvictableEntry& entry, unsigned priority) {
    Queue::node_type node = queue_.extract(place_of(entry));
    node.key() = {priority, uses_count_ ? ++ticks_ : node.key().tick};
    place_of(entry) = queue_.insert(std::move(node)).position;
  }

  Priority priority_;
  bool uses_count_;
  bool in_use_ = false;
  std::size_t ticks_ = 0;
  Queue queue_;  // The next to go comes first.
};

Result<std::shared_ptr<EvictionStrategy>> make_priority_eviction(Priority priority, bool uses_count) noexcept {
  if (!priority) return tl::unexpected(Error(Errc::invalid_argument, "the priority is an empty function"));
  try {
    return std::make_shared<PriorityEviction>(std::move(priority), uses_count);
  } catch (const std::bad_alloc&) {
    return tl::unexpected(Error(Errc::low_memory, "there is no heap memory for the strategy"));
  }
}

}  // namespace

Result<std::shared_ptr<EvictionStrategy>> priority_then_fifo(Priority priority) noexcept {
  return make_priority_eviction(std::move(priority), false);
}

Result<std::shared_ptr<EvictionStrategy>> priority_then_lru(Priority priority) noexcept {
  return make_priority_eviction(std::move(priority), true);
}

}  // namespace headroom
