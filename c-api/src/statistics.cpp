#include "base/src/errors.hpp"
#include "c-api/src/names.hpp"

namespace headroom::detail::c_api {
namespace {

using Figures = std::initializer_list<std::pair<std::string_view, std::uint64_t>>;

Result<double> pick(std::string_view name, Figures figures) {
  std::string known;
  for (const auto& [candidate, figure] : figures) {
    if (candidate == name) return static_cast<double>(figure);
    known.append(known.empty() ? "" : ", ").append(candidate);
  }
  return fail_with_text(Errc::invalid_argument, "there is no such statistic; there are " + known);
}

}  // namespace

Result<double> statistic(const Cache& cache, std::string_view name) {
  const std::size_t dot = name.find('.');
  for (const Resource resource : {Resource::memory, Resource::heap, Resource::off_heap, Resource::process}) {
    if (dot == std::string_view::npos || name.substr(0, dot) != to_string(resource)) continue;
    const ResourceStats stats = cache.resource_manager().stats(resource);
    return pick(name.substr(dot + 1), {{"level", static_cast<std::uint64_t>(cache.resource_manager().level(resource))},
                                       {"max_memory", stats.max_memory},
                                       {"used_memory", stats.used_memory},
                                       {"eviction_threshold", stats.eviction_threshold},
                                       {"critical_threshold", stats.critical_threshold},
                                       {"refusals", stats.refusals}});
  }
  return fail(Errc::invalid_argument, "a cache's statistic starts with memory, heap, off_heap or process, and a dot");
}

Result<double> statistic(const Region& region, std::string_view name) {
  const RegionStats stats = region.stats();
  return pick(name, {{"entries", stats.entries},
                     {"heap_bytes", stats.heap_bytes},
                     {"off_heap_bytes", stats.off_heap_bytes},
                     {"index_bytes", stats.index_bytes},
                     {"gets", stats.gets},
                     {"misses", stats.misses},
                     {"puts", stats.puts},
                     {"creates", stats.creates},
                     {"removes", stats.removes},
                     {"evictions", stats.evictions},
                     {"expirations", stats.expirations},
                     {"refusals", stats.refusals}});
}

}  // namespace headroom::detail::c_api
