// Splits text into numbered lines, in bounded memory.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include <headroom/bytes.hpp>

#include "cli/src/trace/text_input.hpp"

namespace headroom::cli {

/// In bytes of UTF-8, without the line ending.
inline constexpr std::size_t max_line_size = 1_MiB;

/// Lines end in LF, CRLF or CR, and the last need not end at all.
class LineReader {
 public:
  explicit LineReader(const std::string& path) : input_(path) {}

  /// The next line without its ending or byte-order mark, valid until the next call.
  /// Throws `Failure` for a line that is too long or is not text.
  [[nodiscard]] std::optional<std::string_view> next();

  /// "FILE, line 12: `message`", for the line last read.
  [[nodiscard]] std::string locate(std::string_view message) const;
  [[nodiscard]] const TextInput& input() const { return input_; }

 private:
  std::string_view take_until_line_ending();

  TextInput input_;
  std::string_view unread_;
  std::string line_;
  std::uint64_t line_number_ = 0;
  bool after_carriage_return_ = false;
};

}  // namespace headroom::cli
