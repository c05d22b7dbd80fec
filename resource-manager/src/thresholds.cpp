#include "resource-manager/src/thresholds.hpp"

#include <algorithm>
#include <string>

#include "base/src/errors.hpp"

namespace headroom::detail {
namespace {

Result<> validate_watermarks(const Watermarks& marks, Resource resource, bool has_maximum) {
  const auto reject = [&](const std::string& message) {
    return fail_with_text(Errc::invalid_argument, std::string(to_string(resource)) + "_watermarks: " + message);
  };
  if (!has_maximum) return reject("there is no off-heap memory; set off_heap_memory_size");
  std::string above = "100";
  double ceiling = 100;
  for (const auto& [name, value] : {std::pair{"high", marks.high},
                                    {"write_only_block", marks.write_only_block},
                                    {"write_only_check", marks.write_only_check},
                                    {"low", marks.low}}) {
    std::string described = name + (" (" + format_number(value) + ")");
    const bool in_order = value > 0 && value <= ceiling;  // False for NaN too.
    if (!in_order) return reject(described.append(" must be above 0, and at most ").append(above));
    above = std::move(described);
    ceiling = value;
  }
  if (marks.eviction_batch_size == 0) return reject("eviction_batch_size must be at least 1");
  if (marks.retry_yield_time.count() < 0 || marks.retry_yield_time > std::chrono::minutes(1)) {
    return reject("retry_yield_time must be from 0 to 1 minute");
  }
  return {};
}

}  // namespace

double Percentages::effective_eviction() const noexcept {
  if (eviction) return *eviction;
  if (!has_lru_region) return 0;
  if (is_budget && effective_critical() >= 10) return effective_critical() - 1.5;
  if (critical == 0) return 80;
  return critical < 10 ? critical / 2 : critical - 5;
}

Result<> Percentages::validate(Resource resource, std::size_t max) const noexcept {
  return guarded([&]() -> Result<> {
    // The thresholds of `max_memory` may be set before it is.
    const bool has_maximum = max != 0 || is_budget;
    if (watermarks) return validate_watermarks(*watermarks, resource, has_maximum);
    const auto describe = [&](const char* threshold, double value) {
      return threshold + ("_" + std::string(to_string(resource))) + "_percentage (" + format_number(value) + ")";
    };
    const auto reject = [](const std::string& message) { return fail_with_text(Errc::invalid_argument, message); };
    for (const auto& [threshold, value] : {std::pair{"eviction", eviction.value_or(0)}, {"critical", critical}}) {
      const bool in_range = value >= 0 && value <= 100;  // False for NaN too.
      if (!in_range) return reject(describe(threshold, value) + " must be from 0 to 100");
      if (value != 0 && !has_maximum) {
        return reject(describe(threshold, value) + " needs off-heap memory; set off_heap_memory_size");
      }
    }
    if (critical != 0 && eviction.value_or(0) >= critical) {
      return reject(describe("eviction", *eviction) + " must be below " + describe("critical", critical));
    }
    return {};
  });
}

Threshold Threshold::at(double percentage, std::size_t max, bool is_budget) noexcept {
  if (percentage == 0 || max == 0) return {};
  const auto enter = std::max<std::size_t>(1, static_cast<std::size_t>(percentage * static_cast<double>(max) / 100));
  // A full 2% below a tiny threshold would be below zero, and the level could never be left.
  return {.enter = enter, .leave = enter - std::min(max / (is_budget ? 200 : 50), enter / 2)};
}

Thresholds Thresholds::at(const Watermarks& marks, std::size_t eviction_max, std::size_t max) noexcept {
  const Threshold eviction{.enter = Threshold::at(marks.write_only_block, eviction_max).enter,
                           .leave = Threshold::at(marks.low, eviction_max).enter};
  // A writer that has evicted its way below `write_only_block` must not find the level still critical.
  const Threshold critical = Threshold::at(marks.high, max);
  return {eviction, {.enter = critical.enter, .leave = std::max(critical.leave, eviction.enter)}};
}

}  // namespace headroom::detail
