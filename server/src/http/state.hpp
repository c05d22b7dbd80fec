// What the page shows, as the JSON that its script asks for. Not thread-safe.
#pragma once

#include <cstddef>
#include <string>

#include "base/src/system/throttle.hpp"
#include "server/src/common/member.hpp"
#include "server/src/http/history.hpp"

namespace headroom::detail::http {

class PageState {
 public:
  static constexpr std::size_t max_cells = 1024;
  static constexpr std::size_t max_regions = 50;

  PageState(Member& member, const History& history) noexcept : member_(member), history_(history) {}

  /// It has the regions from `first_region` on, by the cache's own numbers.
  std::string json(std::size_t first_region);

 private:
  Member& member_;
  const History& history_;
  SlabUsage slabs_;
  Throttle slabs_throttle_;  // Measuring holds up defragmentation, however many pages are open.
};

}  // namespace headroom::detail::http
