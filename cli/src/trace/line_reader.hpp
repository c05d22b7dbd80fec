// Splits text into numbered lines, in bounded memory.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <exception>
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
  explicit LineReader(ByteInput& bytes) : input_(bytes) {}

  /// The next line without its ending or byte-order mark, valid until the next call.
  /// Throws `Failure` for a line that is too long or is not text.
  [[nodiscard]] std::optional<std::string_view> next();

  /// The line that is `ahead` lines after the next. It invalidates the last line that `next` returned. nullopt at the
  /// end, or at a line for which `next` will throw.
  [[nodiscard]] std::optional<std::string_view> peek(std::size_t ahead);

  [[nodiscard]] const std::string& name() const { return input_.name(); }
  /// "FILE, line 12: `message`", for the line last read.
  [[nodiscard]] std::string locate(std::string_view message) const;

 private:
  std::optional<std::string_view> read_line();
  std::string_view take_until_line_ending();
  [[noreturn]] void reject(std::string_view problem) const;

  TextInput input_;
  std::string_view unread_;
  std::string line_;
  std::deque<std::string> peeked_;
  std::exception_ptr peeked_failure_;
  std::string returned_;  // The last line to leave `peeked_`.
  std::uint64_t lines_read_ = 0;
  std::uint64_t line_number_ = 0;  // Of the last line that `next` returned.
  bool after_carriage_return_ = false;
};

}  // namespace headroom::cli
