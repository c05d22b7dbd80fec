#include "cli/src/common/option_values.hpp"

#include <fmt/format.h>
#include <charconv>
#include <cmath>

#include <headroom/cache.hpp>

#include "cli/src/common/failure.hpp"
#include "cli/src/common/text.hpp"

namespace headroom::cli {

void reject(std::string_view option, std::string_view problem) {
  throw Failure(fmt::format("{}: {}", option, problem));
}

std::size_t parse_positive(std::string_view option, std::string_view text) {
  const std::optional<std::uint64_t> count = parse_count(text);
  if (!count || *count == 0) reject(option, fmt::format("{} is not a whole number from 1 up", excerpt(text)));
  return *count;
}

std::size_t parse_size(std::string_view option, std::string_view text) {
  const Result<std::size_t> bytes = parse_bytes(text);
  if (!bytes) reject(option, bytes.error().message());
  return *bytes;
}

std::size_t parse_memory_size(std::string_view option, std::string_view text) {
  const bool is_bare = !text.empty() && text.find_first_not_of("0123456789.") == std::string_view::npos;
  const std::size_t bytes = parse_size(option, std::string(text) + (is_bare ? "m" : ""));
  if (bytes < 1_KiB) reject(option, fmt::format("{} is too small; give at least 1k", excerpt(text)));
  return bytes;
}

std::optional<double> parse_percentage(std::string_view option, const std::optional<std::string>& argument) {
  if (!argument) return std::nullopt;
  std::string_view text = trim(*argument);
  if (text.ends_with('%')) text.remove_suffix(1);
  double percentage = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), percentage);
  if (error != std::errc() || end != text.end() || std::isnan(percentage) || percentage < 0 || percentage > 100) {
    reject(option, fmt::format("{} is not a percentage from 0 to 100", excerpt(*argument)));
  }
  return percentage;
}

std::size_t machine_memory() { return require(Cache::create()).resource_manager().max_process_memory(); }

}  // namespace headroom::cli
