#include "regions/src/core/registry.hpp"

#include <algorithm>

namespace headroom::detail {

std::optional<RegionId> Registry::unused_id() noexcept {
  const Lock lock(mutex_);
  if (by_name_.size() == max_regions) return std::nullopt;
  if (by_name_.size() == by_id_.size()) return static_cast<RegionId>(by_id_.size());
  return static_cast<RegionId>(std::ranges::find(by_id_, nullptr, &Record::region) - by_id_.begin());
}

std::size_t Registry::size() noexcept {
  const Lock lock(mutex_);
  return by_name_.size();
}

std::size_t Registry::id_limit() noexcept {
  const Lock lock(mutex_);
  return by_id_.size();
}

void Registry::add(const std::shared_ptr<RegionCore>& region, LocalCounters local_cache) {
  const Lock lock(mutex_);
  if (region->map().id() == by_id_.size()) by_id_.emplace_back();
  by_name_.emplace(region->name(), region->map().id());
  by_id_[region->map().id()] = {region, std::move(local_cache)};
}

void Registry::remove(RegionCore& region) noexcept {
  Record removed;  // Dropped after the lock.
  const Lock lock(mutex_);
  by_name_.erase(region.name());
  std::swap(removed, by_id_[region.map().id()]);
}

std::shared_ptr<RegionCore> Registry::find(std::string_view name) noexcept {
  const Lock lock(mutex_);
  const auto found = by_name_.find(name);
  return found != by_name_.end() ? by_id_[found->second].region : nullptr;
}

std::shared_ptr<RegionCore> Registry::find(RegionId id) noexcept {
  const Lock lock(mutex_);
  return id < by_id_.size() ? by_id_[id].region : nullptr;
}

std::vector<std::shared_ptr<RegionCore>> Registry::all() {
  std::vector<std::shared_ptr<RegionCore>> regions;
  const Lock lock(mutex_);
  regions.reserve(by_name_.size());
  for (const auto& [name, id] : by_name_) {
    if (by_id_[id].region->is_ready()) regions.push_back(by_id_[id].region);
  }
  return regions;
}

Registry::LocalCounters Registry::local_cache_counters(RegionCore& region) noexcept {
  const Lock lock(mutex_);
  const Record& record = by_id_[region.map().id()];
  return record.region.get() == &region ? record.local_cache : nullptr;
}

void Registry::for_each_core(FunctionRef<bool(RegionCore&)> visit) noexcept {
  const std::size_t first = walks_++;
  for (std::size_t i = 0, count = id_limit(); i < count; ++i) {
    const std::shared_ptr<RegionCore> region = find(static_cast<RegionId>((first + i) % count));
    if (region && !visit(*region)) return;
  }
}

}  // namespace headroom::detail
