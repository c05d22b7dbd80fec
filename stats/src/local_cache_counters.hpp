// What a local cache counts, where its region's metrics can see it. Thread-safe.
#pragma once

#include <atomic>
#include <cstdint>

#include <headroom/stats.hpp>

namespace headroom::detail {

struct LocalCacheCounters {
  using Count = std::atomic<std::uint64_t>;

  std::atomic<LocalCacheState> state{LocalCacheState::connected};
  Count fetches{0};
  Count unstored_fetches{0};
  Count changes{0};
  Count batches{0};
  Count invalidations{0};
  Count refreshes{0};
  Count flushes{0};
  Count master_errors{0};
  Count disconnections{0};

  LocalCacheStats snapshot() const noexcept {
    return {state,         fetches,   unstored_fetches, changes,       batches,
            invalidations, refreshes, flushes,          master_errors, disconnections};
  }
};

}  // namespace headroom::detail
