#include "cli/src/trace/oracle_reader.hpp"

#include <fmt/format.h>
#include <limits>
#include <ranges>
#include <utility>

#include "cli/src/common/failure.hpp"

namespace headroom::cli {
namespace {

constexpr std::size_t record_size = 24;

std::uint64_t little_endian(std::string_view bytes) {
  std::uint64_t number = 0;
  for (const char byte : std::views::reverse(bytes)) number = number << 8U | static_cast<unsigned char>(byte);
  return number;
}

}  // namespace

OracleReader::OracleReader(ByteInput& input, const NoteSink& note) : input_(input) {
  note(input.name() + ": read in the oracleGeneral layout; the time and next access fields are ignored");
}

bool OracleReader::is_likely(std::string_view start) {
  constexpr std::int64_t most_requests = std::int64_t{1} << 35U;
  // Text has no zero byte, and every size under 16 MiB has one.
  if (start.size() < record_size || start.find('\0') == std::string_view::npos) return false;
  for (; start.size() >= record_size; start.remove_prefix(record_size)) {
    const auto next = static_cast<std::int64_t>(little_endian(start.substr(16, 8)));
    if (next < -1 || (next > most_requests && next != std::numeric_limits<std::int64_t>::max())) return false;
  }
  return true;
}

std::optional<Request> OracleReader::next() {
  while (bytes_.size() - taken_ < record_size) {
    bytes_.erase(0, std::exchange(taken_, 0));
    if (input_.append_to(bytes_)) continue;
    if (bytes_.empty()) return std::nullopt;
    throw Failure(
        fmt::format("{} ends {} bytes into a record of {}; it is cut short, or not in the oracleGeneral layout",
                    input_.name(), bytes_.size(), record_size));
  }
  const std::string_view record = std::string_view(bytes_).substr(taken_, record_size);
  taken_ += record_size;
  return Request{.key = record.substr(4, 8), .value_size = little_endian(record.substr(12, 4))};
}

}  // namespace headroom::cli
