// A cache's regions, by name and by number. Thread-safe; only `add` and `all` allocate.
#pragma once

#include <cstddef>
#include <map>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "base/src/mutex.hpp"
#include "regions/src/entry/entry.hpp"

namespace headroom::detail {

class RegionCore;

class Registry {
 public:
  static constexpr std::size_t max_regions = std::size_t{1} << 16U;

  std::optional<RegionId> unused_id() noexcept;
  std::size_t size() noexcept;
  /// No region has this number or a higher one.
  std::size_t id_limit() noexcept;
  /// Changes nothing if it throws.
  void add(const std::shared_ptr<RegionCore>& region);
  void remove(const RegionCore& region) noexcept;

  // Null if there is no such region.
  std::shared_ptr<RegionCore> find(std::string_view name) noexcept;
  std::shared_ptr<RegionCore> find(RegionId id) noexcept;

  /// Those that are ready, in order of name.
  std::vector<std::shared_ptr<RegionCore>> all();

  /// Calls `visit` with no lock held, until it returns false. Each call starts one region further on than the last.
  template <typename F>
  void for_each(F visit) noexcept {
    const auto [first, count] = next_lap();
    for (std::size_t i = 0; i < count; ++i) {
      const std::shared_ptr<RegionCore> region = find(static_cast<RegionId>((first + i) % count));
      if (region && !visit(*region)) return;
    }
  }

 private:
  std::pair<std::size_t, std::size_t> next_lap() noexcept;

  Mutex mutex_;
  std::vector<std::shared_ptr<RegionCore>> by_id_ HEADROOM_GUARDED_BY(mutex_);
  std::map<std::string_view, RegionId> by_name_ HEADROOM_GUARDED_BY(mutex_);  // The names live in the regions.
  std::size_t laps_ HEADROOM_GUARDED_BY(mutex_) = 0;
};

}  // namespace headroom::detail
