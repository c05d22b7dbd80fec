// Plays a trace through real caches.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include <headroom/stats.hpp>

#include "cli/src/replay/plan.hpp"
#include "cli/src/trace/trace_reader.hpp"

namespace headroom::cli {

/// How one candidate fared.
struct Outcome {
  Candidate candidate;
  std::uint64_t hits = 0;
  std::uint64_t hit_bytes = 0;  ///< The values of those.
  std::uint64_t missed_bytes = 0;
  std::uint64_t too_large = 0;  ///< Misses whose key or value can never fit. They are not refusals.
  std::string refusal_reason;   ///< The library's message for one of the refusals, if there were any.
  RegionStats region;           ///< At the end.
  OffHeapStats off_heap;        ///< At the end.

  /// From 0 to 1.
  [[nodiscard]] double byte_hit_ratio() const {
    return hit_bytes != 0 ? static_cast<double>(hit_bytes) / static_cast<double>(hit_bytes + missed_bytes) : 0;
  }
};

struct ReplayResult {
  std::uint64_t requests = 0;  ///< Reads.
  std::uint64_t writes = 0;
  std::uint64_t removals = 0;
  std::vector<Outcome> outcomes;
  std::size_t threads = 1;
  // These two belong to the process, which the candidates share.
  std::chrono::duration<double> elapsed{};
  std::size_t peak_rss_bytes = 0;

  /// From 0 to 1.
  [[nodiscard]] double hit_ratio(const Outcome& outcome) const {
    return static_cast<double>(outcome.hits) / static_cast<double>(requests);
  }
};

using ProgressSink = std::function<void(std::uint64_t requests)>;

/// Reads the trace once, with the candidates side by side, so that it may be a pipe.
/// Throws `Failure` if the trace is bad or empty, or a cache cannot be created.
[[nodiscard]] ReplayResult replay(const ReplayPlan& plan, TraceReader& trace, const ProgressSink& progress);

}  // namespace headroom::cli
