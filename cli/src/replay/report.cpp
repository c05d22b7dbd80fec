#include "cli/src/replay/report.hpp"

#include <fmt/format.h>
#include <algorithm>
#include <array>

#include "cli/src/common/text.hpp"

namespace headroom::cli {
namespace {

constexpr std::size_t column_count = 9;
using Row = std::array<std::string, column_count>;

std::string align_right(const std::vector<Row>& rows) {
  std::array<std::size_t, column_count> widths{};
  for (const Row& row : rows) {
    for (std::size_t i = 0; i < column_count; ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  std::string text;
  for (const Row& row : rows) {
    for (std::size_t i = 0; i < column_count; ++i) {
      text += fmt::format("{:>{}}{}", row[i], widths[i], i + 1 < column_count ? "  " : "\n");
    }
  }
  return text;
}

bool arena_filled_before_entry_limit(const Outcome& outcome) {
  return outcome.candidate.counts_entries() && outcome.region.evictions > 0 &&
         outcome.region.entries < outcome.candidate.region.eviction.limit() &&
         outcome.off_heap.used_memory > outcome.off_heap.free_memory;
}

bool index_flatters_the_size(const Outcome& outcome) {
  const Candidate& candidate = outcome.candidate;
  return !candidate.counts_entries() && candidate.cache.max_memory == 0 &&
         outcome.region.index_bytes > outcome.off_heap.max_memory / 5;
}

}  // namespace

std::string format_table(const ReplayResult& result) {
  std::vector<Row> rows{
      {"size", "hit ratio", "hits", "evictions", "refusals", "too large", "entries", "off-heap", "byte hit ratio"}};
  for (const Outcome& outcome : result.outcomes) {
    rows.push_back({outcome.candidate.label(), fmt::format("{:.2f}%", 100 * result.hit_ratio(outcome)),
                    format_count(outcome.hits), format_count(outcome.region.evictions),
                    format_count(outcome.region.refusals), format_count(outcome.too_large),
                    format_count(outcome.region.entries),
                    format_bytes(outcome.off_heap.used_memory + outcome.off_heap.tiny_value_memory),
                    fmt::format("{:.2f}%", 100 * outcome.byte_hit_ratio())});
  }
  const std::size_t sizes = result.outcomes.size();
  const std::string others = result.writes + result.removals == 0
                                 ? ""
                                 : fmt::format(" (reads; also writes: {}, deletes: {})", format_count(result.writes),
                                               format_count(result.removals));
  return fmt::format(
      "{} request{}{} in {} order on {} thread{}\n\n{}\n{:.2f} s, peak RSS {}{}\n", format_count(result.requests),
      result.requests == 1 ? "" : "s", others, order_name(result.outcomes.front().candidate.region.eviction_order),
      result.threads, result.threads == 1 ? "" : "s", align_right(rows), result.elapsed.count(),
      format_bytes(result.peak_rss_bytes), sizes == 1 ? "" : fmt::format(" for the {} sizes together", sizes));
}

std::vector<std::string> caveats(const ReplayResult& result) {
  std::vector<std::string> notes;
  for (const Outcome& outcome : result.outcomes) {
    const std::string label = outcome.candidate.label();
    if (!outcome.refusal_reason.empty()) {
      notes.push_back(fmt::format("{}: writes were refused: {}", label, outcome.refusal_reason));
    }
    if (arena_filled_before_entry_limit(outcome)) {
      notes.push_back(fmt::format("{}: only {} fitted in {}, so the hit ratio is too low; use smaller values", label,
                                  format_count(outcome.region.entries), format_bytes(outcome.off_heap.max_memory)));
    }
    if (index_flatters_the_size(outcome)) {
      notes.push_back(fmt::format("{}: the index takes another {} on the heap; --max-memory would count that too",
                                  label, format_bytes(outcome.region.index_bytes)));
    }
  }
  return notes;
}

}  // namespace headroom::cli
