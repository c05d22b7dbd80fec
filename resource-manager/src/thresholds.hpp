// The rules of one resource, as pure functions: which percentages are allowed, and which level a usage means.
#pragma once

#include <cstddef>
#include <optional>

#include <headroom/error.hpp>
#include <headroom/resource_manager.hpp>

namespace headroom::detail {

struct Percentages {
  std::optional<double> eviction;  // As the user set it.
  double critical = 0;
  bool has_lru_region = false;
  std::optional<Watermarks> watermarks{};  // While there are any, the percentages above follow them.
  /// For `max_memory`. Its usage is exact, so eviction starts later, and writes stop at the maximum whatever is set.
  bool is_budget = false;

  void follow(const Watermarks& marks) noexcept {
    eviction = marks.write_only_block;
    critical = marks.high;
    watermarks = marks;
  }

  /// What the user set; else the default, if a heap-LRU region needs one; else 0.
  double effective_eviction() const noexcept;

  double effective_critical() const noexcept { return is_budget && critical == 0 ? 100 : critical; }

  /// The error names the option, such as `critical_off_heap_percentage`.
  Result<> validate(Resource resource, std::size_t max) const noexcept;
};

/// Entered at `enter` bytes and left below `leave`. Disabled when `enter` is 0.
struct Threshold {
  std::size_t enter = 0;
  std::size_t leave = 0;

  /// It is left 2% of the maximum lower, or for `max_memory` 0.5%, so that little of that goes unused.
  static Threshold at(double percentage, std::size_t max, bool is_budget = false) noexcept;

  bool enabled() const noexcept { return enter != 0; }
  bool holds(std::size_t used, bool held_before) const noexcept {
    return enabled() && used >= (held_before ? leave : enter);
  }
};

struct Thresholds {
  Threshold eviction;
  Threshold critical;

  static Thresholds at(const Watermarks& marks, std::size_t eviction_max, std::size_t max) noexcept;

  const Threshold& lowest() const noexcept { return eviction.enabled() ? eviction : critical; }

  /// `incoming` bytes are about to be allocated. They can start eviction, but make nothing critical.
  Level next(Level current, std::size_t used, std::size_t incoming = 0) const noexcept {
    if (critical.holds(used, current == Level::critical)) return Level::critical;
    return eviction.holds(used + incoming, current != Level::normal) ? Level::eviction : Level::normal;
  }
};

}  // namespace headroom::detail
