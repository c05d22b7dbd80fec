// Reads a trace as people and spreadsheets save it: one request a row, with a key and optionally other columns.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "cli/src/trace/line_reader.hpp"
#include "cli/src/trace/request.hpp"
#include "cli/src/trace/trace_columns.hpp"

namespace headroom::cli {

/// What the user says of a table. The rest is judged by its looks.
struct TableOptions {
  std::optional<bool> has_header{};
  // A name in the header, or a number from 1.
  std::optional<std::string> key_column{};
  std::optional<std::string> size_column{};
};

class TableReader final : public RequestSource {
 public:
  /// Any doubt, and whatever is left out, goes to `note`.
  TableReader(LineReader& lines, TableOptions options, NoteSink note);

  [[nodiscard]] std::optional<Request> next() override;

 private:
  /// How many of the first lines stand above a header that is plainly one.
  std::size_t count_title_lines();
  /// Whether the row adds up the ones above it.
  bool is_total();
  void split(std::string_view line);
  std::string_view take_quoted_cell(std::string_view rest, char separator);
  [[nodiscard]] bool first_row_looks_like_header() const;
  [[nodiscard]] std::optional<std::size_t> chosen_column(const std::optional<std::string>& wanted,
                                                         std::string_view option) const;
  void read_header(std::string_view line);
  void choose_columns_without_header();
  void note_if_key_is_doubtful(bool is_operation);
  void note_if_first_key_stands_out(std::string_view key);
  /// nullopt for a row whose operation is unknown.
  [[nodiscard]] std::optional<Request> request_from_cells(std::string_view line);
  [[nodiscard]] std::string_view cell(std::optional<std::size_t> column) const;
  [[nodiscard]] std::size_t parse_value_size(std::string_view text) const;
  [[nodiscard]] std::uint64_t count_in(std::optional<std::size_t> column, std::uint64_t otherwise) const;
  [[noreturn]] void reject(std::string_view problem) const;

  LineReader& lines_;
  TableOptions options_;
  NoteSink note_;
  std::size_t title_lines_;
  const bool has_title_;  // Then there is a header too: a title is known only by the header below it.
  TraceColumns columns_;
  std::optional<char> separator_;  // The first that the file used.
  std::string line_;
  std::vector<std::string> cells_;  // Of the current row, without the empty ones at its end.
  std::size_t rows_ = 0;            // Lines that were not blank.
  std::string first_key_doubt_;     // The note to give if the second key is a number and the first was not.
  bool has_known_operation_ = false;
  bool has_noted_operation_ = false;
};

}  // namespace headroom::cli
