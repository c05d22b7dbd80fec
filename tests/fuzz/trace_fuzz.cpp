// A trace is refused with its name, or gives requests that survive being saved as CSV. Its encoding plays no part.
#include <utility>
#include <vector>

#include "cli/src/common/failure.hpp"
#include "cli/src/trace/trace_reader.hpp"
#include "tests/fuzz/fuzz.hpp"

namespace headroom::fuzz {
namespace {

using Requests = std::vector<std::pair<std::string, std::optional<std::size_t>>>;

/// Nothing if the trace is refused, or is not a table.
std::optional<Requests> read_trace(std::string_view bytes, std::optional<bool> has_header) {
  static const MemoryFile file(100);
  const std::string& path = file.holding(bytes);
  try {
    cli::TraceReader reader(path, {has_header},
                            [&](const std::string& note) { require(note.starts_with(path), note); });
    Requests requests;
    while (const std::optional<cli::Request> request = reader.next()) {
      requests.emplace_back(request->key, request->value_size);
    }
    // The others can have keys that no table can.
    if (reader.format() != cli::TraceFormat::table) return std::nullopt;
    return requests;
  } catch (const cli::Failure& failure) {
    const std::string_view message = failure.what();
    require(message.starts_with(path) && is_printable(message), message);
    return std::nullopt;
  }
}

std::string as_csv(const Requests& requests) {
  std::string text = "key,size\r\n";
  for (const auto& [key, size] : requests) {
    text += '"';
    for (const char c : key) text.append(c == '"' ? 2 : 1, c);
    text.append("\",").append(size ? std::to_string(*size) : "").append("\r\n");
  }
  return text;
}

}  // namespace

void check(std::string_view input) {
  const std::optional<Requests> guessed = read_trace(input, std::nullopt);
  if (!guessed) return;
  require(guessed == read_trace(input, true) || guessed == read_trace(input, false));
  require(guessed == read_trace(as_csv(*guessed), std::nullopt));
  if (const std::optional<std::string> wide = in_utf16(input)) require(guessed == read_trace(*wide, std::nullopt));
}

}  // namespace headroom::fuzz
