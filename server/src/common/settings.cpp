#include "server/src/common/settings.hpp"

#include <array>
#include <cmath>
#include <optional>

#include "base/src/errors.hpp"
#include "base/src/threads/mutex.hpp"
#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

struct Percentage {
  std::string_view name;
  double (ResourceManager::*get)() const noexcept;
  Result<> (ResourceManager::*set)(double) noexcept;
};

// For each resource, eviction and then critical.
constexpr std::array percentages{
    Percentage{"eviction-heap-percentage", &ResourceManager::eviction_heap_percentage,
               &ResourceManager::set_eviction_heap_percentage},
    Percentage{"critical-heap-percentage", &ResourceManager::critical_heap_percentage,
               &ResourceManager::set_critical_heap_percentage},
    Percentage{"eviction-off-heap-percentage", &ResourceManager::eviction_off_heap_percentage,
               &ResourceManager::set_eviction_off_heap_percentage},
    Percentage{"critical-off-heap-percentage", &ResourceManager::critical_off_heap_percentage,
               &ResourceManager::set_critical_off_heap_percentage},
    Percentage{"eviction-process-percentage", &ResourceManager::eviction_process_percentage,
               &ResourceManager::set_eviction_process_percentage},
    Percentage{"critical-process-percentage", &ResourceManager::critical_process_percentage,
               &ResourceManager::set_critical_process_percentage},
    Percentage{"eviction-memory-percentage", &ResourceManager::eviction_memory_percentage,
               &ResourceManager::set_eviction_memory_percentage},
    Percentage{"critical-memory-percentage", &ResourceManager::critical_memory_percentage,
               &ResourceManager::set_critical_memory_percentage},
};

/// For Redis, k, m and g are powers of 1,000, and kb, mb and gb powers of 1,024.
Result<std::size_t> parse_redis_bytes(std::string_view text) {
  const std::size_t unit = text.empty() ? std::string_view::npos : std::string_view("kmg").find(to_lower(text.back()));
  if (unit == std::string_view::npos) return parse_bytes(text);
  return parse_bytes(std::string(text.substr(0, text.size() - 1)).append(3 * (unit + 1), '0'));
}

Result<> set_size(InternalCache& cache, std::size_t bytes, bool may_resize_arena) {
  ResourceManager& manager = cache.resource_manager();
  if (!may_resize_arena || manager.max_memory() != 0 || manager.stats(Resource::off_heap).max_memory == 0)
    return manager.set_max_memory(bytes);
  if (bytes == 0) return fail(Errc::invalid_argument, "maxmemory cannot be 0, since an arena always has a size");
  return cache.resize_arena(bytes);
}

struct Changes {
  std::array<std::optional<double>, percentages.size()> wanted;
  std::optional<LogLevel> log_level;
  std::optional<std::size_t> max_memory;
  bool may_resize_arena = false;  // Redis's name stands for whichever size the cache has.

  Result<> add(std::string_view name, std::string_view value) {
    const auto invalid = [&](const std::string& why) {
      return fail_with_text(Errc::invalid_argument, excerpt(name) + " cannot be \"" + excerpt(value) + "\": " + why);
    };
    if (is_word(name, "log-level")) {
      for (const LogLevel level :
           {LogLevel::debug, LogLevel::info, LogLevel::warning, LogLevel::error, LogLevel::off}) {
        if (!is_word(value, to_string(level))) continue;
        log_level = level;
        return {};
      }
      return invalid("the levels are debug, info, warning, error and off");
    }
    if (is_word(name, "max-memory") || is_word(name, "maxmemory")) {
      may_resize_arena = is_word(name, "maxmemory");
      const Result<std::size_t> bytes = may_resize_arena ? parse_redis_bytes(value) : parse_bytes(value);
      if (!bytes) return invalid("it is a size, such as 512m or 4gb");
      max_memory = *bytes;
      return {};
    }
    const auto* found =
        std::ranges::find_if(percentages, [&](const Percentage& each) { return is_word(name, each.name); });
    if (found == percentages.end()) {
      return invalid(
          "only max-memory, log-level and the percentages, such as critical-off-heap-percentage, can be set");
    }
    double number = 0;
    const auto [end, error] = std::from_chars(value.data(), value.data() + value.size(), number);
    if (error != std::errc() || end != value.data() + value.size() || std::isnan(number) || number < 0 ||
        number > 100) {
      return invalid("a percentage is a number from 0 to 100");
    }
    wanted.at(static_cast<std::size_t>(found - percentages.begin())) = number;
    return {};
  }
};

}  // namespace

NamedValues runtime_settings(const Cache& cache) {
  NamedValues settings;
  for (const Percentage& each : percentages) {
    settings.emplace_back(each.name, format_number((cache.resource_manager().*each.get)()));
  }
  settings.emplace_back("max-memory", std::to_string(cache.resource_manager().max_memory()));
  settings.emplace_back("log-level", to_string(cache.log_level()));
  return settings;
}

std::size_t redis_max_memory(const Cache& cache) noexcept {
  if (const std::size_t budget = cache.resource_manager().max_memory(); budget != 0) return budget;
  const std::size_t off_heap = cache.resource_manager().stats(Resource::off_heap).max_memory;
  return off_heap != 0 ? off_heap : cache.resource_manager().stats(Resource::heap).max_memory;
}

Result<> change_settings(InternalCache& cache, std::span<const std::string_view> names_and_values) {
  Changes changes;
  for (std::size_t i = 0; i + 1 < names_and_values.size(); i += 2) {
    if (Result<> added = changes.add(names_and_values[i], names_and_values[i + 1]); !added) return added;
  }
  static Mutex one_at_a_time;
  const Lock lock(one_at_a_time);
  ResourceManager& manager = cache.resource_manager();
  std::vector<std::pair<const Percentage*, double>> undo;
  Result<> outcome;
  // What one pass refuses may be in order once its partner has changed.
  for (int pass = 0; pass < 2; ++pass) {
    outcome = {};
    for (std::size_t i = 0; i < percentages.size(); ++i) {
      if (!changes.wanted.at(i)) continue;
      const Percentage& percentage = percentages.at(i);
      const double old = (manager.*percentage.get)();
      if (Result<> set = (manager.*percentage.set)(*changes.wanted.at(i)); !set) {
        outcome = set;
        continue;
      }
      undo.emplace_back(&percentage, old);
      changes.wanted.at(i).reset();
    }
  }
  // Last, since what it evicts cannot be brought back.
  if (outcome && changes.max_memory) outcome = set_size(cache, *changes.max_memory, changes.may_resize_arena);
  for (; !outcome && !undo.empty(); undo.pop_back()) {
    static_cast<void>((manager.*undo.back().first->set)(undo.back().second));  // It held a moment ago.
  }
  if (outcome && changes.log_level) cache.set_log_level(*changes.log_level);
  return outcome;
}

}  // namespace headroom::detail
