// Snapshots in the Prometheus text format. docs/metrics.md lists the names.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <headroom/stats.hpp>

namespace headroom::detail {

struct ResourceSnapshot {
  std::string_view name;
  int level;
  ResourceStats stats;
};

struct RegionSnapshot {
  std::string_view name;
  RegionStats stats;
  std::optional<LocalCacheStats> local_cache{};
  std::vector<HitRatioPoint> curve{};
};

struct Snapshot {
  OffHeapStats off_heap;
  std::vector<ResourceSnapshot> resources;
  std::vector<RegionSnapshot> regions;
};

std::string to_prometheus_text(const Snapshot& snapshot);

}  // namespace headroom::detail
