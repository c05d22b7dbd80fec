#include "regions/src/backing/refresher.hpp"

#include <algorithm>

#include "base/src/threads/thread.hpp"
#include "base/src/threads/wait_graph.hpp"

namespace headroom::detail {

void Refresher::start(std::weak_ptr<void> region) noexcept {
  const Lock lock(mutex_);
  region_ = std::move(region);
}

void Refresher::request(std::string_view key) noexcept {
  const Lock lock(mutex_);
  if (region_.expired() || bytes_ + bytes_of(key) > max_queued_bytes || keys_.contains(key)) return;
  try {
    if (running_ <= keys_.size() && running_ < max_threads) add_worker();
    if (running_ == 0) return;
    Keys added{std::string(key)};
    waiting_.emplace_back();
    waiting_.back() = keys_.insert(added.extract(added.begin())).position;
  } catch (const std::bad_alloc&) {
    return;
  }
  bytes_ += bytes_of(key);
  store_.charge(Resource::heap, static_cast<std::int64_t>(bytes_of(key)));
  requested_.notify_all();
}

void Refresher::add_worker() {
  Worker& worker = *std::ranges::find(workers_, false, &Worker::is_running);
  finish_thread(worker.thread);
  Result<std::thread> started =
      start_thread("headroom-reload", [this, &worker, region = region_.lock()] { work(worker); });
  if (!started) return;
  worker = {std::move(*started), true};
  ++running_;
}

void Refresher::work(Worker& worker) noexcept {
  constexpr std::chrono::seconds longest_idle_time{10};
  const Lock lock(mutex_);
  for (TimePoint leave_at = steady_now() + longest_idle_time; !region_.expired();) {
    if (waiting_.empty()) {
      if (steady_now() >= leave_at) break;
      requested_.wait_for(mutex_, longest_idle_time);
      continue;
    }
    const auto key = waiting_.front();
    waiting_.pop_front();
    mutex_.unlock();
    reload_(*key);
    mutex_.lock();
    erase(key);
    leave_at = steady_now() + longest_idle_time;
  }
  worker.is_running = false;
  --running_;
}

void Refresher::erase(Keys::iterator key) noexcept {
  bytes_ -= bytes_of(*key);
  store_.charge(Resource::heap, -static_cast<std::int64_t>(bytes_of(*key)));
  keys_.erase(key);
}

bool Refresher::cancel() noexcept {
  const Lock lock(mutex_);
  region_.reset();
  for (; !waiting_.empty(); waiting_.pop_front()) erase(waiting_.front());
  requested_.notify_all();
  return keys_.empty();
}

void Refresher::stop() noexcept {
  cancel();
  std::array<std::thread, max_threads> threads;
  {
    const Lock lock(mutex_);
    for (std::size_t i = 0; i < max_threads; ++i) threads[i].swap(workers_[i].thread);
  }
  for (std::thread& thread : threads) {
    // A reload may be waiting for a key that the callback's caller has locked.
    if (thread.joinable() && InCallback::depth() != 0) abandon_thread(thread);
    finish_thread(thread);
  }
}

}  // namespace headroom::detail
