#include "regions/src/backing/key_locks.hpp"

#include <algorithm>

#include "base/src/threads/wait_graph.hpp"

namespace headroom::detail {

KeyLock::~KeyLock() {
  if (locks_ != nullptr) locks_->release(*this);
}

Result<> KeyLocks::lock(KeyLock& key_lock, std::string_view key) noexcept {
  const Lock guard(mutex_);
  while (KeyLock* held = obstacle(key)) {
    if (!wait_for(*held)) return deadlock();
  }
  grant(key_lock, key);
  return {};
}

bool KeyLocks::try_lock(KeyLock& key_lock, std::string_view key) noexcept {
  const Lock guard(mutex_);
  // A pending `lock_all` is no obstacle: it may be waiting for a writer that needs this eviction.
  if (all_in_force_ || held_.count(key) != 0) return false;
  grant(key_lock, key);
  return true;
}

Result<> KeyLocks::lock_all(KeyLock& key_lock) noexcept {
  const Lock guard(mutex_);
  while (all_ != nullptr) {
    if (!wait_for(*all_)) return deadlock();
  }
  key_lock.locks_ = this;
  key_lock.owner_ = std::this_thread::get_id();
  all_ = &key_lock;
  while (!held_.empty()) {
    if (!wait_for(*held_.begin())) return deadlock();
  }
  all_in_force_ = true;
  return {};
}

std::size_t KeyLocks::size() noexcept {
  const Lock guard(mutex_);
  return held_.size();
}

bool KeyLocks::wait_for(KeyLock& held) noexcept {
  const Waiting waiting(&held, held.owner_);
  if (waiting.would_deadlock()) return false;
  held.awaited_ = true;
  released_.wait(mutex_);
  return true;
}

KeyLock* KeyLocks::obstacle(std::string_view key) noexcept {
  if (const auto found = held_.find(key); found != held_.end()) return &*found;
  if (all_ == nullptr) return nullptr;
  // A thread that holds a key must be let through, since `lock_all` is waiting for it.
  const auto is_own = [](const KeyLock& held) { return held.owner_ == std::this_thread::get_id(); };
  return std::ranges::any_of(held_, is_own) ? nullptr : all_;
}

void KeyLocks::grant(KeyLock& key_lock, std::string_view key) noexcept {
  key_lock.locks_ = this;
  key_lock.key_ = key;
  key_lock.owner_ = std::this_thread::get_id();
  held_.insert(key_lock);
}

void KeyLocks::release(KeyLock& key_lock) noexcept {
  const Lock guard(mutex_);
  if (&key_lock == all_) {
    all_ = nullptr;
    all_in_force_ = false;
  } else {
    held_.erase(held_.iterator_to(key_lock));
  }
  if (!key_lock.awaited_) return;
  Waiting::end_all_for(&key_lock);
  released_.notify_all();
}

}  // namespace headroom::detail
