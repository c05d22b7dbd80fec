// Counts of what this thread has done on paths that could grow with the cache or the cores. Tests and benchmarks read
// them, to show that a call's work is bounded without timing it.
#pragma once

#include <cstdint>

namespace headroom::detail {

struct ThreadWork {
  std::uint64_t searched = 0;  // Regions, segments, groups and chunks looked at to find a victim, a due entry or room.
  std::uint64_t limit_writes = 0;  // Writes to the shared count behind a region's limit.
};

[[gnu::tls_model("initial-exec")]] inline thread_local constinit ThreadWork thread_work;

}  // namespace headroom::detail
