// What CONFIG and the shell can change while the server runs, by gfsh's names. Thread-safe.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "regions/src/core/internal_cache.hpp"

namespace headroom::detail {

using NamedValues = std::vector<std::pair<std::string, std::string>>;

/// The percentages, such as "critical-off-heap-percentage", "max-memory" and "log-level".
NamedValues runtime_settings(const Cache& cache);
/// What Redis calls maxmemory: the budget, or without one the arena, or without that the heap.
std::size_t redis_max_memory(const Cache& cache) noexcept;
/// Takes names and values in turn, and applies all or none. Only the outcome has to be in order, not each step.
Result<> change_settings(InternalCache& cache, std::span<const std::string_view> names_and_values);

}  // namespace headroom::detail
