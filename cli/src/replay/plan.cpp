#include "cli/src/replay/plan.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <algorithm>
#include <array>

#include <headroom/cache.hpp>

#include "cli/src/common/failure.hpp"
#include "cli/src/common/option_values.hpp"
#include "cli/src/common/text.hpp"

namespace headroom::cli {
namespace {

struct NamedOrder {
  std::string_view name;
  EvictionOrder order;
};
constexpr std::array orders{
    NamedOrder{"lru", EvictionOrder::lru},
    NamedOrder{"fifo", EvictionOrder::fifo},
    NamedOrder{"adaptive", EvictionOrder::adaptive},
    NamedOrder{"hits-per-byte", EvictionOrder::hits_per_byte},
};
// In the order of TraceFormat.
constexpr auto format_names = std::to_array<std::string_view>({"table", "twitter", "monitor", "oracle-general"});

// Each size is a whole cache, with threads of its own.
constexpr std::size_t max_candidates = 64;
constexpr std::size_t max_threads = 1024;

EvictionOrder parse_order(std::string_view name) {
  const auto* found = std::ranges::find(orders, name, &NamedOrder::name);
  if (found == orders.end()) reject("--order", fmt::format("{} is not one of {}", excerpt(name), order_choices()));
  return found->order;
}

TraceFormat parse_format(const std::string& name, const TableOptions& table) {
  const auto* found = std::ranges::find(format_names, name == "oracleGeneral" ? "oracle-general" : name);
  if (found == format_names.end())
    reject("--format", fmt::format("{} is not one of {}", excerpt(name), format_choices()));
  const auto format = static_cast<TraceFormat>(found - format_names.begin());
  if (format != TraceFormat::table && (table.has_header == true || table.key_column || table.size_column)) {
    reject("--format", "only a table has a header, or columns to choose");
  }
  return format;
}

std::vector<std::string_view> split_sizes(std::string_view option, std::string_view list) {
  std::vector<std::string_view> sizes;
  for (std::size_t start = 0; start <= list.size();) {
    const std::size_t end = std::min(list.find(',', start), list.size());
    const std::string_view size = trim(list.substr(start, end - start));
    if (start > 0 && size.size() >= 3 && size.starts_with('0') && size[1] != '.') {
      reject(option, fmt::format("commas separate sizes; write each in {} without one", excerpt(list)));
    }
    sizes.push_back(size);
    start = end + 1;
  }
  if (sizes.size() > max_candidates) reject(option, fmt::format("give at most {} sizes", max_candidates));
  return sizes;
}

// What all the candidates have in common.
Candidate parse_shared_options(const ReplayArguments& arguments) {
  Candidate shared;
  shared.region.off_heap = true;
  shared.region.eviction_order = parse_order(arguments.order);

  CacheOptions& cache = shared.cache;
  cache.log_level = LogLevel::off;  // The report counts refusals; a line for each crossing would bury it.
  if (arguments.max_heap) cache.max_heap = parse_memory_size("--max-heap", trim(*arguments.max_heap));
  cache.eviction_heap_percentage = parse_percentage("--eviction-heap-percentage", arguments.eviction_heap_percentage);
  cache.critical_heap_percentage =
      parse_percentage("--critical-heap-percentage", arguments.critical_heap_percentage).value_or(0);
  cache.eviction_off_heap_percentage =
      parse_percentage("--eviction-off-heap-percentage", arguments.eviction_off_heap_percentage);
  cache.critical_off_heap_percentage =
      parse_percentage("--critical-off-heap-percentage", arguments.critical_off_heap_percentage).value_or(0);
  return shared;
}

std::vector<Candidate> candidates_by_entries(std::string_view list, Candidate candidate) {
  constexpr std::string_view option = "--entries";
  if (candidate.cache.eviction_off_heap_percentage || candidate.cache.critical_off_heap_percentage > 0) {
    reject(option, "the off-heap percentages need a size to refer to; give --off-heap-memory-size instead");
  }
  const std::vector<std::string_view> counts = split_sizes(option, list);
  // Value sizes are not known until they are read, so the arenas are generous. Only what is used becomes resident.
  candidate.cache.off_heap_memory_size = std::max(machine_memory() / 2 / counts.size() / 1_MiB * 1_MiB, 1_MiB);

  std::vector<Candidate> candidates;
  for (const std::string_view count : counts) {
    candidate.region.eviction = Eviction::entry_count(parse_positive(option, count));
    candidates.push_back(candidate);
  }
  return candidates;
}

std::vector<Candidate> candidates_by_memory(std::string_view option, std::size_t CacheOptions::* field,
                                            std::string_view list, Candidate candidate) {
  candidate.region.eviction = Eviction::heap_lru();

  std::vector<Candidate> candidates;
  std::size_t total = 0;
  for (const std::string_view size : split_sizes(option, list)) {
    candidate.cache.*field = parse_memory_size(option, size);
    total += candidate.cache.*field;
    candidates.push_back(candidate);
  }
  if (const std::size_t memory = machine_memory(); total > memory) {
    reject(option, fmt::format("{} in all is more than the {} that this process may use; give smaller or fewer sizes "
                               "(a bare number means MiB)",
                               format_bytes(total), format_bytes(memory)));
  }
  return candidates;
}

}  // namespace

std::string Candidate::label() const {
  if (!counts_entries()) return format_bytes(std::max(cache.max_memory, cache.off_heap_memory_size));
  const std::size_t entries = region.eviction.limit();
  return fmt::format("{} {}", format_count(entries), entries == 1 ? "entry" : "entries");
}

ReplayPlan plan_replay(const ReplayArguments& arguments) {
  const std::array sizes{arguments.entries, arguments.off_heap_memory_size, arguments.max_memory};
  if (std::ranges::count(sizes, true, &std::optional<std::string>::has_value) != 1) {
    throw Failure(
        "give the cache's size in exactly one way, such as --max-memory=64m, --entries=10000 or "
        "--off-heap-memory-size=64m");
  }
  ReplayPlan plan;
  plan.default_value_size = parse_size("--value-size", arguments.value_size);
  if (plan.default_value_size > max_value_size) {
    reject("--value-size", fmt::format("a value is at most {}", format_bytes(max_value_size)));
  }
  plan.threads = parse_positive("--threads", arguments.threads);
  if (plan.threads > max_threads) reject("--threads", fmt::format("give at most {}", max_threads));

  const Candidate shared = parse_shared_options(arguments);
  if (arguments.format) plan.format = parse_format(*arguments.format, arguments.table);
  if (arguments.entries) plan.candidates = candidates_by_entries(*arguments.entries, shared);
  if (const auto& list = arguments.max_memory)
    plan.candidates = candidates_by_memory("--max-memory", &CacheOptions::max_memory, *list, shared);
  if (const auto& list = arguments.off_heap_memory_size) {
    plan.candidates =
        candidates_by_memory("--off-heap-memory-size", &CacheOptions::off_heap_memory_size, *list, shared);
  }
  const bool limits_heap =
      arguments.max_heap || arguments.eviction_heap_percentage || arguments.critical_heap_percentage;
  if (limits_heap && plan.candidates.size() > 1) {
    throw Failure(
        "--max-heap and the heap percentages measure the whole process, which several sizes would share; "
        "replay one size at a time");
  }
  return plan;
}

std::string_view order_name(EvictionOrder order) { return std::ranges::find(orders, order, &NamedOrder::order)->name; }

std::string format_choices() { return fmt::format("{}", fmt::join(format_names, "|")); }

std::string order_choices() {
  std::string choices;
  for (const NamedOrder& order : orders) choices += fmt::format("{}{}", choices.empty() ? "" : "|", order.name);
  return choices;
}

}  // namespace headroom::cli
