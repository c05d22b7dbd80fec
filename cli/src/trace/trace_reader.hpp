// Reads a trace as people save it: one request a line, a key and optionally a value size.
#pragma once

#include <cstddef>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "cli/src/trace/line_reader.hpp"
#include "cli/src/trace/trace_columns.hpp"

namespace headroom::cli {

struct Request {
  std::string_view key;
  std::optional<std::size_t> value_size;
};

/// Tells the user something that does not stop the command.
using NoteSink = std::function<void(const std::string& note)>;

class TraceReader {
 public:
  /// Unless `has_header` says, the first row is judged by its looks, and any doubt goes to `note`.
  TraceReader(const std::string& path, std::optional<bool> has_header, NoteSink note);

  /// The key is valid until the next call. A bad line throws `Failure`, with its number, the value and the fix.
  [[nodiscard]] std::optional<Request> next();

  [[nodiscard]] const TextInput& input() const { return lines_.input(); }

 private:
  void split(std::string_view line);
  std::string_view take_quoted_cell(std::string_view rest, char separator);
  [[nodiscard]] bool first_row_looks_like_header() const;
  void read_header(std::string_view line);
  void note_if_first_key_stands_out(std::string_view key);
  [[nodiscard]] Request request_from_cells(std::string_view line) const;
  [[nodiscard]] std::size_t parse_value_size(std::string_view cell) const;
  [[noreturn]] void reject(std::string_view problem) const;

  LineReader lines_;
  std::optional<bool> has_header_;
  NoteSink note_;
  TraceColumns columns_;
  std::optional<char> separator_;   // The first that the file used.
  std::vector<std::string> cells_;  // Of the current row, without the empty ones at its end.
  std::size_t rows_ = 0;            // Lines that were not blank.
  std::string first_key_doubt_;     // The note to give if the second key is a number and the first was not.
};

}  // namespace headroom::cli
