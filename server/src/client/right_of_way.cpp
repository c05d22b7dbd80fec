#include "server/src/client/right_of_way.hpp"

#include <algorithm>
#include <functional>

namespace headroom::detail {

RightOfWay::Claim::~Claim() {
  if (!is_held_) return;
  const Lock lock(right_.mutex_);
  right_.hashes_ = std::vector<std::size_t>();
  right_.is_taken_ = false;
  ++right_.claims_ended_;
  right_.given_up_.notify_all();
}

void RightOfWay::Claim::try_take(Keys keys) {
  std::vector<std::size_t> hashes(keys.size());
  std::ranges::transform(keys, hashes.begin(), std::hash<std::string_view>());
  std::ranges::sort(hashes);
  const Lock lock(right_.mutex_);
  if (!is_held_ && right_.is_taken_) return;
  right_.hashes_.swap(hashes);
  right_.is_taken_ = is_held_ = true;
}

bool RightOfWay::covers_any(Keys keys) {
  const Lock lock(mutex_);
  return std::ranges::any_of(keys, [this](std::string_view key) HEADROOM_UNCHECKED_LOCKING {
    return std::ranges::binary_search(hashes_, std::hash<std::string_view>()(key));
  });
}

void RightOfWay::wait() {
  const Lock lock(mutex_);
  for (const std::uint64_t ended = claims_ended_; is_taken_ && claims_ended_ == ended;) given_up_.wait(mutex_);
}

}  // namespace headroom::detail
