#include "regions/src/eviction/absences.hpp"

#include <algorithm>

namespace headroom::detail {

// With its nodes in the list and the map, and malloc's overhead on them and on the key.
std::size_t Absences::bytes_of(std::string_view key) noexcept { return 176 + key.size(); }

std::size_t Absences::max_bytes() const noexcept {
  constexpr std::size_t divisor = 16;
  for (const Resource resource : {Resource::heap, Resource::process, Resource::memory}) {
    if (resources_.level(resource) == Level::critical) return 0;
  }
  const std::size_t budget = resources_.max(Resource::memory);
  return std::min({resources_.max(Resource::heap) / divisor, budget != 0 ? budget / divisor : SIZE_MAX, 64_MiB});
}

bool Absences::has(Owner owner, std::string_view key) noexcept {
  const TimePoint now = clock_.now();
  const Lock lock(mutex_);
  const auto found = by_key_.find({owner, key});
  return found != by_key_.end() && found->second->until > now;
}

void Absences::add(Owner owner, std::string_view key, std::chrono::milliseconds duration) noexcept {
  const std::size_t bytes = bytes_of(key);
  const std::size_t most = max_bytes();
  if (bytes > most) return;
  const TimePoint until = clock_.after(duration);
  const Lock lock(mutex_);
  if (const auto found = by_key_.find({owner, key}); found != by_key_.end()) erase(found->second);
  while (bytes_ + bytes > most) erase(oldest_first_.begin());
  try {
    Marks added{{owner, std::string(key), until}};
    by_key_.try_emplace({owner, added.front().key}, added.begin());
    oldest_first_.splice(oldest_first_.end(), added);
  } catch (const std::bad_alloc&) {
    return;
  }
  bytes_ += bytes;
  store_.charge(Resource::heap, static_cast<std::int64_t>(bytes));
}

void Absences::forget(Owner owner, std::string_view key) noexcept {
  const Lock lock(mutex_);
  if (const auto found = by_key_.find({owner, key}); found != by_key_.end()) erase(found->second);
}

bool Absences::shed(std::size_t bytes) noexcept {
  if (bytes_ == 0) return false;
  const Lock lock(mutex_);
  for (const std::size_t before = bytes_; bytes_ != 0 && before - bytes_ < bytes;) erase(oldest_first_.begin());
  return true;
}

// The lock is taken for each mark, so that no reader waits for long.
void Absences::trim() noexcept {
  if (bytes_ == 0) return;
  const TimePoint now = clock_.now();
  for (const std::size_t most = max_bytes();;) {
    const Lock lock(mutex_);
    if (oldest_first_.empty() || (bytes_ <= most && oldest_first_.front().until > now)) return;
    erase(oldest_first_.begin());
  }
}

void Absences::erase(Marks::iterator mark) noexcept {
  const std::size_t bytes = bytes_of(mark->key);
  by_key_.erase({mark->owner, mark->key});
  oldest_first_.erase(mark);
  bytes_ -= bytes;
  store_.charge(Resource::heap, -static_cast<std::int64_t>(bytes));
}

}  // namespace headroom::detail
