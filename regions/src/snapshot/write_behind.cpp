#include "regions/src/snapshot/write_behind.hpp"

#include <headroom/bytes.hpp>

#include "base/src/threads/thread.hpp"

namespace headroom::detail::snapshot {

WriteBehind::~WriteBehind() {
  if (const Lock lock(mutex_); thread_.joinable()) {
    is_ending_ = true;
    changed_.notify_all();
  }
  finish_thread(thread_);
}

Result<> WriteBehind::append(std::string& bytes) {
  if (size_ >= 1_MiB && !std::exchange(has_tried_thread_, true)) {
    if (Result<std::thread> started = start_thread("headroom-save", [this] { run(); })) thread_ = std::move(*started);
  }
  if (!thread_.joinable()) return append_now(bytes).map([&] { bytes.clear(); });
  size_ += bytes.size();
  const Lock lock(mutex_);
  while (queued_ - written_ == buffers_.size()) changed_.wait(mutex_);
  buffers_.at(queued_++ % buffers_.size()).swap(bytes);
  bytes.clear();
  changed_.notify_all();
  return outcome_;
}

Result<> WriteBehind::append_now(std::string_view bytes) {
  size_ += bytes.size();
  const Lock lock(mutex_);
  while (queued_ != written_) changed_.wait(mutex_);
  return outcome_.and_then([&] { return file_.append(bytes); });
}

void WriteBehind::run() noexcept {
  const Lock lock(mutex_);
  while (!is_ending_) {
    if (queued_ == written_) {
      changed_.wait(mutex_);
      continue;
    }
    const std::string& bytes = buffers_[written_ % buffers_.size()];
    Result<> outcome = outcome_;
    mutex_.unlock();
    if (outcome) outcome = guarded([&] { return file_.append(bytes); });
    mutex_.lock();
    outcome_ = outcome;
    ++written_;
    changed_.notify_all();
  }
}

}  // namespace headroom::detail::snapshot
