#include "regions/src/registry.hpp"

#include <algorithm>

#include "regions/src/region_core.hpp"

namespace headroom::detail {

std::optional<RegionId> Registry::unused_id() noexcept {
  const Lock lock(mutex_);
  if (by_name_.size() == max_regions) return std::nullopt;
  if (by_name_.size() == by_id_.size()) return static_cast<RegionId>(by_id_.size());
  return static_cast<RegionId>(std::ranges::find(by_id_, nullptr) - by_id_.begin());
}

std::size_t Registry::size() noexcept {
  const Lock lock(mutex_);
  return by_name_.size();
}

std::size_t Registry::id_limit() noexcept {
  const Lock lock(mutex_);
  return by_id_.size();
}

void Registry::add(const std::shared_ptr<RegionCore>& region) {
  const Lock lock(mutex_);
  if (region->id() == by_id_.size()) by_id_.emplace_back();
  by_name_.emplace(region->name(), region->id());
  by_id_[region->id()] = region;
}

void Registry::remove(const RegionCore& region) noexcept {
  std::shared_ptr<RegionCore> removed;  // Dropped after the lock.
  const Lock lock(mutex_);
  by_name_.erase(region.name());
  removed.swap(by_id_[region.id()]);
}

std::shared_ptr<RegionCore> Registry::find(std::string_view name) noexcept {
  const Lock lock(mutex_);
  const auto found = by_name_.find(name);
  return found != by_name_.end() ? by_id_[found->second] : nullptr;
}

std::shared_ptr<RegionCore> Registry::find(RegionId id) noexcept {
  const Lock lock(mutex_);
  return id < by_id_.size() ? by_id_[id] : nullptr;
}

std::vector<std::shared_ptr<RegionCore>> Registry::all() {
  std::vector<std::shared_ptr<RegionCore>> regions;
  const Lock lock(mutex_);
  regions.reserve(by_name_.size());
  for (const auto& [name, id] : by_name_) {
    if (by_id_[id]->is_ready()) regions.push_back(by_id_[id]);
  }
  return regions;
}

std::pair<std::size_t, std::size_t> Registry::next_lap() noexcept {
  const Lock lock(mutex_);
  return {laps_++, by_id_.size()};
}

}  // namespace headroom::detail
