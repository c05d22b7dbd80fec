#include "server/src/common/client_memory.hpp"

namespace headroom::detail {

bool ClientMemory::Account::take(std::size_t bytes) {
  const Lock lock(memory_.mutex_);
  if (bytes > set_aside_ && !memory_.grant(*this, bytes - set_aside_)) {
    was_refused_ = true;
    wanted_ = bytes - set_aside_;
    if (memory_.waiting_.empty()) memory_.contended_since_ = steady_now();
    if (ticket_ == 0) ticket_ = memory_.waiting_.emplace(++memory_.tickets_, this).first->first;
    return false;
  }
  set_aside_ -= bytes;
  held_ += bytes;
  return true;
}

void ClientMemory::Account::give_back(std::size_t bytes) noexcept {
  if (bytes == 0) return;
  const Lock lock(memory_.mutex_);
  held_ -= bytes;
  memory_.release(*this, bytes);
}

void ClientMemory::Account::stop_waiting() noexcept {
  if (!std::exchange(was_refused_, false)) return;
  const Lock lock(memory_.mutex_);
  memory_.waiting_.erase(std::exchange(ticket_, 0));
  memory_.release(*this, std::exchange(set_aside_, 0));
}

TimePoint ClientMemory::Account::blocks_others_since() noexcept {
  const Lock lock(memory_.mutex_);
  return memory_.overdrawn_ == this && !memory_.waiting_.empty() ? memory_.contended_since_ : never;
}

bool ClientMemory::grant(Account& account, std::size_t bytes) noexcept {
  if (used_ + bytes > size_) {
    if (overdrawn_ != nullptr && overdrawn_ != &account) return false;
    if (std::exchange(overdrawn_, &account) == nullptr) contended_since_ = steady_now();
  }
  used_ += bytes;
  account.set_aside_ += bytes;
  return true;
}

void ClientMemory::release(const Account& account, std::size_t bytes) noexcept {
  used_ -= bytes;
  if (used_ <= size_ || (overdrawn_ == &account && account.held_ + account.set_aside_ == 0)) overdrawn_ = nullptr;
  std::erase_if(waiting_, [this](const auto& waiter) HEADROOM_UNCHECKED_LOCKING {
    Account& next = *waiter.second;
    if (!grant(next, next.wanted_)) return false;
    next.ticket_ = 0;
    next.wake_();
    return true;
  });
}

}  // namespace headroom::detail
