// Checks options, before anything is made from them. Each error names the field.
#pragma once

#include <cstddef>
#include <string_view>

#include <headroom/error.hpp>
#include <headroom/options.hpp>

#include "resource-manager/src/thresholds.hpp"

namespace headroom::detail {

Percentages percentages_in(const CacheOptions& options, Resource resource) noexcept;

/// `process_max` is what the process may use: the option, or else its default.
Result<> validate(const CacheOptions& options, std::size_t process_max) noexcept;
/// `arena_size` is `off_heap_memory_size`, which may be 0, as may the budget.
Result<> validate_budget(std::size_t budget, std::size_t arena_size, std::size_t process_max) noexcept;
Result<> validate_resize(std::size_t size, std::size_t reservation, std::size_t process_max) noexcept;

Result<> validate(std::string_view name, const RegionOptions& options, std::size_t arena_size);
Result<> validate_expiry(const RegionOptions& options);

}  // namespace headroom::detail
