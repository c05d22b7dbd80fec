// Apart from the rest of the report, because the JSON header is slow to compile.
#include <nlohmann/json.hpp>

#include "cli/src/replay/report.hpp"

namespace headroom::cli {

std::string format_json(const ReplayResult& result) {
  using Json = nlohmann::ordered_json;
  Json reports = Json::array();
  for (const Outcome& outcome : result.outcomes) {
    const Candidate& candidate = outcome.candidate;
    const bool counts_entries = candidate.counts_entries();
    const std::size_t budget = candidate.cache.max_memory;
    reports.push_back({
        {"entry_limit", counts_entries ? Json(candidate.region.eviction.limit()) : Json()},
        {"off_heap_memory_size", counts_entries || budget != 0 ? Json() : Json(candidate.cache.off_heap_memory_size)},
        {"max_memory", budget != 0 ? Json(budget) : Json()},
        {"order", order_name(candidate.region.eviction_order)},
        {"threads", result.threads},
        {"requests", result.requests},
        {"hits", outcome.hits},
        {"misses", result.requests - outcome.hits},
        {"hit_ratio", result.hit_ratio(outcome)},
        {"byte_hit_ratio", outcome.byte_hit_ratio()},
        {"writes", result.writes},
        {"deletes", result.removals},
        {"evictions", outcome.region.evictions},
        {"refusals", outcome.region.refusals},
        {"too_large", outcome.too_large},
        {"entries", outcome.region.entries},
        {"off_heap_used_bytes", outcome.off_heap.used_memory},
        {"heap_used_bytes", outcome.region.heap_bytes + outcome.region.index_bytes},
        {"seconds", result.elapsed.count()},
        {"peak_rss_bytes", result.peak_rss_bytes},
        {"sizes_in_process", result.outcomes.size()},
    });
  }
  return (reports.size() == 1 ? reports.front() : reports).dump(2) + '\n';
}

}  // namespace headroom::cli
