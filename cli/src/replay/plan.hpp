// From the options of `headroom replay`, as typed, to the caches that it will run.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <headroom/options.hpp>

#include "cli/src/trace/trace_reader.hpp"

namespace headroom::cli {

struct ReplayArguments {
  std::string trace{};
  std::optional<std::string> entries{};
  std::optional<std::string> off_heap_memory_size{};
  std::optional<std::string> max_memory{};
  std::string order = "lru";
  std::string value_size = "100";
  std::string threads = "1";
  std::optional<std::string> max_heap{};
  std::optional<std::string> eviction_heap_percentage{};
  std::optional<std::string> critical_heap_percentage{};
  std::optional<std::string> eviction_off_heap_percentage{};
  std::optional<std::string> critical_off_heap_percentage{};
  TableOptions table{};
  std::optional<std::string> format{};
  bool json = false;
};

/// One of the sizes to compare.
struct Candidate {
  CacheOptions cache;
  RegionOptions region;

  [[nodiscard]] bool counts_entries() const { return region.eviction.kind() == Eviction::Kind::entry_count; }
  /// "500 entries" or "32 MiB".
  [[nodiscard]] std::string label() const;
};

struct ReplayPlan {
  std::vector<Candidate> candidates;
  std::size_t default_value_size = 0;
  std::size_t threads = 1;
  std::optional<TraceFormat> format;
};

/// Throws `Failure`, with the option's name, if an argument is impossible or would have no effect.
[[nodiscard]] ReplayPlan plan_replay(const ReplayArguments& arguments);

[[nodiscard]] std::string_view order_name(EvictionOrder order);
/// Every name that `--order` takes, as "lru|fifo".
[[nodiscard]] std::string order_choices();
/// The same for `--format`.
[[nodiscard]] std::string format_choices();

}  // namespace headroom::cli
