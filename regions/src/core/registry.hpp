// A cache's regions, by name and by number. Thread-safe; only `add` and `all` allocate.
#pragma once

#include <cstddef>
#include <map>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "regions/src/core/region_core.hpp"
#include "stats/src/local_cache_counters.hpp"

namespace headroom::detail {

class Registry final : public ManagedRegions {
 public:
  static constexpr std::size_t max_regions = std::size_t{1} << 16U;
  /// Null unless the region belongs to a local cache.
  using LocalCounters = std::shared_ptr<const LocalCacheCounters>;

  std::optional<RegionId> unused_id() noexcept;
  std::size_t size() noexcept;
  /// No region has this number or a higher one.
  std::size_t id_limit() noexcept;
  /// Changes nothing if it throws.
  void add(const std::shared_ptr<RegionCore>& region, LocalCounters local_cache);
  void remove(RegionCore& region) noexcept;

  // Null if there is no such region.
  std::shared_ptr<RegionCore> find(std::string_view name) noexcept;
  std::shared_ptr<RegionCore> find(RegionId id) noexcept;
  std::shared_ptr<ManagedRegion> with_id(RegionId id) noexcept override { return find(id); }
  LocalCounters local_cache_counters(RegionCore& region) noexcept;

  /// Those that are ready, in order of name.
  std::vector<std::shared_ptr<RegionCore>> all();

  void for_each(FunctionRef<bool(ManagedRegion&)> visit) noexcept override { for_each_core(visit); }
  void for_each_core(FunctionRef<bool(RegionCore&)> visit) noexcept;

 private:
  struct Record {
    std::shared_ptr<RegionCore> region;
    LocalCounters local_cache;
  };

  Mutex mutex_;
  std::vector<Record> by_id_ HEADROOM_GUARDED_BY(mutex_);
  std::map<std::string_view, RegionId> by_name_ HEADROOM_GUARDED_BY(mutex_);  // The names live in the regions.
  std::atomic<std::size_t> walks_{0};
};

}  // namespace headroom::detail
