#include "cli/src/trace/twitter_reader.hpp"

#include <fmt/format.h>
#include <array>
#include <ranges>

#include "cli/src/common/failure.hpp"
#include "cli/src/common/text.hpp"

namespace headroom::cli {

TwitterReader::TwitterReader(LineReader& lines, const NoteSink& note) : lines_(lines) {
  note(lines.name() + ": read in Twitter's layout; the time, client and time to live columns are ignored");
}

// From the end, since a key may hold commas.
std::optional<Request> TwitterReader::parse(std::string_view line) {
  std::array<std::string_view, 5> cells;
  for (std::string_view& cell : std::views::reverse(cells)) {
    const std::size_t comma = line.rfind(',');
    if (comma == std::string_view::npos) return std::nullopt;
    cell = trim(line.substr(comma + 1));
    line = line.substr(0, comma);
  }
  const std::size_t comma = line.find(',');
  const std::optional<std::uint64_t> key_size = parse_count(cells[0]);
  const std::optional<std::uint64_t> value_size = parse_count(cells[1]);
  const std::optional<Action> action = action_named(cells[3], value_size);
  if (comma == std::string_view::npos || !parse_count(line.substr(0, comma)) || !key_size || !value_size || !action)
    return std::nullopt;
  return Request{.key = line.substr(comma + 1), .value_size = value_size, .action = *action, .key_size = *key_size};
}

std::optional<Request> TwitterReader::next() {
  while (const std::optional<std::string_view> line = lines_.next()) {
    if (trim(*line).empty()) continue;
    if (const std::optional<Request> request = parse(*line)) return request;
    throw Failure(lines_.locate(
        fmt::format("{} is not in Twitter's layout: time, key, key size, value size, client, operation, time to live",
                    excerpt(*line))));
  }
  return std::nullopt;
}

}  // namespace headroom::cli
