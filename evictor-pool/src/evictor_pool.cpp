#include "evictor-pool/src/evictor_pool.hpp"

#include <algorithm>
#include <utility>

#include "base/src/errors.hpp"
#include "base/src/system/cgroup.hpp"
#include "base/src/threads/thread.hpp"
#include "base/src/threads/thread_slot.hpp"
#include "evictor-pool/src/processors.hpp"

namespace headroom::detail {
namespace {

// A round takes at most this fraction of the maximum, so that usage and eligibility are looked at afresh often.
constexpr std::size_t round_divisor = 32;
// Writers are keeping up if usage is past its threshold by less than this fraction of the maximum.
constexpr std::size_t closeness_divisor = 256;
// The pool waits until their traffic is this fraction of the maximum. The pool then does a ninth of all evicting.
constexpr std::size_t cycle_traffic_divisor = 3;
constexpr std::chrono::milliseconds check_interval{10};

}  // namespace

EvictorPool::EvictorPool(Resources& resources, std::size_t threads) noexcept
    : resources_(resources), requested_threads_(threads) {}

Result<> EvictorPool::add(std::span<Evictable* const> buckets) noexcept {
  return guarded([&] {
    const Lock lock(mutex_);
    interrupt_round();
    buckets_.insert(buckets_.end(), buckets.begin(), buckets.end());
    return Result<>();
  });
}

Result<> EvictorPool::start() noexcept {
  return guarded([&]() -> Result<> {
    const Processors processors(cgroup_cpu_quota());
    const std::size_t count = requested_threads_ != 0 ? requested_threads_ : threads_per_processor * processors.count();
    const Lock lock(mutex_);
    evictors_.reserve(count);
    while (!stopping_ && evictors_.size() < count) {
      auto evictor = std::make_unique<Evictor>();
      Result<std::thread> thread = start_thread("headroom-evict", [this, self = evictor.get()] { run(*self); });
      if (!thread) return Failure(thread.error());
      evictor->thread = std::move(*thread);
      processors.bind(evictor->thread, evictors_.size());
      evictors_.push_back(std::move(evictor));
      needs_threads_ = false;
    }
    return {};
  });
}

void EvictorPool::remove(std::span<Evictable* const> buckets) noexcept {
  if (buckets.empty()) return;
  const Lock lock(mutex_);
  interrupt_round();
  std::erase_if(buckets_, [&](Evictable* bucket) { return std::ranges::binary_search(buckets, bucket); });
}

void EvictorPool::stop() noexcept {
  std::vector<std::unique_ptr<Evictor>> stopped;
  {
    const Lock lock(mutex_);
    interrupt_round();
    stopping_ = true;
    needs_threads_ = false;
    stopped.swap(evictors_);
  }
  for (const auto& evictor : stopped) evictor->wakeup.notify_all();
  for (const auto& evictor : stopped) finish_thread(evictor->thread);
}

void EvictorPool::wake() noexcept {
  const Lock lock(mutex_);
  wanted_ = true;
  if (working_ == 0) wake_planner();
  if (evictors_.empty() && !buckets_.empty() && !stopping_ && !needs_threads_.exchange(true)) resources_.wake_monitor();
}

void EvictorPool::wake_planner() noexcept {
  if (!evictors_.empty()) evictors_[next_evictor_ % evictors_.size()]->wakeup.notify_all();
}

void EvictorPool::interrupt_round() noexcept {
  interrupted_ = true;
  round_bytes_left_.store(0, std::memory_order_relaxed);
  while (working_ != 0) round_ended_.wait(mutex_);
  interrupted_ = false;
  wanted_ = true;
  wake_planner();
}

void EvictorPool::run(Evictor& self) noexcept {
  // There can be more evictors than slots, and every sum over the slots would take longer for them.
  ThreadSlot::forgo();
  mutex_.lock();
  while (!stopping_) {
    if (self.share) {
      const Share share = *std::exchange(self.share, std::nullopt);
      const Resource resource = round_resource_;
      mutex_.unlock();
      const bool evicted = evict(share, resource);
      resources_.update_levels();
      mutex_.lock();
      // A round that evicts nothing is not repeated before the next poll.
      wanted_ = wanted_ || evicted;
      if (--working_ == 0) round_ended_.notify_all();
    } else if (wanted_ && working_ == 0 && !interrupted_) {
      wanted_ = false;
      plan_round();
      if (working_ == 0 && cycle_traffic_) {
        self.wakeup.wait_for(mutex_, check_interval);
        wanted_ = true;
      }
    } else {
      self.wakeup.wait(mutex_);
    }
  }
  mutex_.unlock();
}

void EvictorPool::plan_round() noexcept {
  // Start after the last round's resource, so that none can starve another.
  for (std::size_t turn = 1; turn <= all_resources.size(); ++turn) {
    const Resource resource = all_resources[(static_cast<std::size_t>(round_resource_) + turn) % all_resources.size()];
    const std::size_t excess = resources_.excess(resource);
    if (excess == 0) {
      if (resource == waiting_for_) cycle_traffic_.reset();
      if (std::exchange(in_cycle_[resource], false)) resources_.log_eviction(resource, "the evictors' cycle ended");
      continue;
    }
    if (!in_cycle_[resource] && leaves_to_writers(resource)) continue;
    const auto others = std::ranges::partition(buckets_, [&](Evictable* bucket) { return bucket->eligible(resource); });
    round_size_ = buckets_.size() - others.size();
    if (round_size_ == 0) continue;
    if (!std::exchange(in_cycle_[resource], true)) resources_.log_eviction(resource, "the evictors' cycle started");
    std::shuffle(buckets_.begin(), others.begin(), random_);
    round_resource_ = resource;
    assign_shares(std::min(excess, resources_.max(resource) / round_divisor + 1));
    return;
  }
}

bool EvictorPool::leaves_to_writers(Resource resource) noexcept {
  const bool is_exact = resource == Resource::off_heap || resource == Resource::memory;
  if (!is_exact || (cycle_traffic_ && resource != waiting_for_)) return false;
  waiting_for_ = resource;
  const ResourceStats usage = resources_.stats(resource);
  // With watermarks the pool never waits, since writers would be blocked meanwhile.
  bool leaves = resources_.level(resource) == Level::eviction && !resources_.percentages(resource).watermarks &&
                usage.used_memory < usage.eviction_threshold + usage.max_memory / closeness_divisor;
  if (const auto now = std::chrono::steady_clock::now(); leaves && (!cycle_traffic_ || now >= next_check_)) {
    const std::size_t traffic = writer_traffic_.exchange(0, std::memory_order_relaxed);
    // The first check finds traffic from before the cycle, which does not count.
    cycle_traffic_ = cycle_traffic_ ? *cycle_traffic_ + traffic : 0;
    leaves = traffic > resources_.report_step() && *cycle_traffic_ < usage.max_memory / cycle_traffic_divisor;
    next_check_ = now + check_interval;
  }
  if (!leaves) cycle_traffic_.reset();
  return leaves;
}

// Each share has its own quota of bytes, or the threads that run first would take the whole round's from their buckets.
void EvictorPool::assign_shares(std::size_t bytes) noexcept {
  round_bytes_left_.store(static_cast<std::int64_t>(bytes), std::memory_order_relaxed);
  working_ = std::min(evictors_.size(), round_size_);
  for (std::size_t share = 0; share < working_; ++share) {
    const std::size_t first = round_size_ * share / working_;
    const std::size_t count = round_size_ * (share + 1) / working_ - first;
    Evictor& evictor = *evictors_[next_evictor_++ % evictors_.size()];
    evictor.share =
        Share{.buckets = std::span(buckets_).subspan(first, count), .bytes = bytes * count / round_size_ + 1};
    evictor.wakeup.notify_all();
  }
}

bool EvictorPool::evict(Share share, Resource resource) noexcept {
  bool evicted = false;
  std::size_t freed = 0;
  for (std::size_t turn = 0, misses = 0; freed < share.bytes && misses < share.buckets.size(); ++turn) {
    if (round_bytes_left_.load(std::memory_order_relaxed) <= 0 || !resources_.evicting(resource)) break;
    // A bucket that is alone in its share has every turn, so it may take several at once.
    const std::size_t most = share.buckets.size() == 1 ? std::min(share.bytes - freed, resources_.report_step()) : 1;
    const std::optional<std::size_t> bytes = share.buckets[turn % share.buckets.size()]->evict(resource, most);
    misses = bytes ? 0 : misses + 1;
    if (!bytes) continue;
    evicted = true;
    // Others may be evicting too, which the round's amount does not allow for.
    if ((freed ^ (freed + *bytes)) >= resources_.report_step()) resources_.update_levels_if_moved();
    freed += *bytes;
    round_bytes_left_.fetch_sub(static_cast<std::int64_t>(*bytes), std::memory_order_relaxed);
  }
  return evicted;
}

}  // namespace headroom::detail
