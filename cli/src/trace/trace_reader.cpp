#include "cli/src/trace/trace_reader.hpp"

#include <fmt/format.h>
#include <algorithm>
#include <utility>

#include "cli/src/common/failure.hpp"
#include "cli/src/common/text.hpp"

namespace headroom::cli {
namespace {

constexpr std::size_t nowhere = std::string_view::npos;

// Those that are less likely to be part of a key or a number come first.
constexpr std::string_view separators = "\t;, ";

bool has_digit(std::string_view text) { return text.find_first_of("0123456789") != nowhere; }

bool has_unquoted(std::string_view line, char wanted) {
  const bool may_be_quoted = trim(line).starts_with('"');  // In a bare key, a quote is only a character.
  bool quoted = false;
  for (const char c : line) {
    if (c == '"' && may_be_quoted) quoted = !quoted;
    if (c == wanted && !quoted) return true;
  }
  return false;
}

// The file's usual separator wins, so that a later key may hold one of the others.
std::optional<char> find_separator(std::string_view line, std::optional<char> usual) {
  if (usual == '\t' && has_unquoted(line, '\t')) return usual;  // Before trimming: it may border an empty cell.
  line = trim(line);
  if (usual && has_unquoted(line, *usual)) return usual;
  for (const char separator : separators) {
    if (has_unquoted(line, separator)) return separator;
  }
  return std::nullopt;
}

// Excel's way to name the separator, above the first row.
bool is_separator_hint(std::string_view line) {
  return line.size() == 5 && line.starts_with("sep=") && separators.find(line.back()) != nowhere;
}

}  // namespace

TraceReader::TraceReader(const std::string& path, std::optional<bool> has_header, NoteSink note)
    : lines_(path), has_header_(has_header), note_(std::move(note)) {}

std::optional<Request> TraceReader::next() {
  while (const std::optional<std::string_view> line = lines_.next()) {
    if (rows_ == 0 && is_separator_hint(*line)) {
      separator_ = line->back();
      continue;
    }
    split(*line);
    if (cells_.empty()) continue;
    if (++rows_ == 1 && has_header_.value_or(first_row_looks_like_header())) {
      read_header(*line);
      continue;
    }
    const Request request = request_from_cells(*line);
    if (rows_ <= 2 && !has_header_) note_if_first_key_stands_out(request.key);
    return request;
  }
  return std::nullopt;
}

void TraceReader::split(std::string_view line) {
  std::optional<char> found = find_separator(line, separator_);
  // In a file of one column, a space is part of the key, or of a header such as "Cache Key".
  if (found == ' ' && (columns_.count == 1 || (rows_ == 0 && is_key_name(line)))) found.reset();
  if (!separator_) separator_ = found;
  const char separator = found.value_or('\n');  // Which no line holds.
  if (separator != '\t') line = trim(line);

  cells_.clear();
  while (!line.empty()) {
    line.remove_prefix(std::min(line.find_first_not_of(' '), line.size()));
    if (line.starts_with('"')) {
      line = take_quoted_cell(line, separator);
    } else {
      const std::string_view cell = line.substr(0, line.find(separator));
      cells_.emplace_back(trim(cell));
      line.remove_prefix(cell.size());
    }
    if (!line.empty()) line.remove_prefix(1);
  }
  while (!cells_.empty() && cells_.back().empty()) cells_.pop_back();
}

// Returns what follows the cell, from its separator on.
std::string_view TraceReader::take_quoted_cell(std::string_view rest, char separator) {
  const std::string_view whole = rest;
  std::string& cell = cells_.emplace_back();
  for (;;) {
    const std::size_t quote = rest.find('"', 1);
    if (quote == nowhere) reject(fmt::format("{} has no closing quote; close it on the same line", excerpt(whole)));
    cell += rest.substr(1, quote - 1);
    rest.remove_prefix(quote + 1);
    if (!rest.starts_with('"')) break;
    cell += '"';
  }
  const std::string_view padding = rest.substr(0, rest.find(separator));
  if (!trim(padding).empty()) {
    reject(fmt::format("{} goes on after its closing quote; write a quote inside quotes twice", excerpt(whole)));
  }
  return rest.substr(padding.size());
}

bool TraceReader::first_row_looks_like_header() const {
  if (cells_.size() == 1) return has_column_name(cells_);
  if (std::ranges::any_of(cells_, has_digit)) return false;
  // Words with spaces between them are as likely a mistake as a header.
  return separator_ != ' ' || has_column_name(cells_);
}

void TraceReader::read_header(std::string_view line) {
  const std::optional<TraceColumns> columns = columns_from_header(cells_);
  if (!columns) {
    reject(fmt::format("the header {} does not say which column is the key; name it \"key\"", excerpt(line)));
  }
  columns_ = *columns;
  if (has_header_) return;
  if (cells_.size() == 1) {
    note_(lines_.locate(
        fmt::format("skipped {} as the header of a single column; pass --no-header if it is a key", excerpt(line))));
    return;
  }
  note_(lines_.locate(fmt::format(
      "read as a header, with keys under {} and {}", excerpt(cells_[columns_.key]),
      columns_.value_size ? "value sizes under " + excerpt(cells_[*columns_.value_size]) : "no value sizes")));
}

void TraceReader::note_if_first_key_stands_out(std::string_view key) {
  if (rows_ == 1 && cells_.size() == 1 && !has_digit(key)) {
    first_key_doubt_ =
        lines_.locate(fmt::format("replayed {} as a key; pass --header if it is a header", excerpt(key)));
  } else if (!first_key_doubt_.empty() && parse_count(key)) {
    note_(first_key_doubt_);
  }
}

Request TraceReader::request_from_cells(std::string_view line) const {
  if (cells_.size() > columns_.count) {
    reject(
        fmt::format("{} has {} cells, not {}; put quotes around a key that holds a separator, write sizes in "
                    "plain digits, or name the columns \"key\" and \"size\" in a header",
                    excerpt(line), cells_.size(), columns_.count));
  }
  if (cells_.size() <= columns_.key || cells_[columns_.key].empty()) {
    reject(fmt::format("{} has no key; add one, or remove the line", excerpt(line)));
  }
  Request request{.key = cells_[columns_.key], .value_size = std::nullopt};
  if (const auto column = columns_.value_size; column && *column < cells_.size() && !cells_[*column].empty()) {
    request.value_size = parse_value_size(cells_[*column]);
  }
  return request;
}

std::size_t TraceReader::parse_value_size(std::string_view cell) const {
  if (const std::optional<std::uint64_t> bytes = parse_count(cell)) return *bytes;
  // "1.000" is one byte or a thousand, depending on who wrote it.
  const bool may_be_grouped = cell.ends_with(".000");
  if (const Result<std::size_t> bytes = parse_bytes(cell); bytes && !may_be_grouped) return *bytes;
  reject(
      fmt::format("{} is not a value size; write a whole number of bytes, such as 4096, or put quotes around a key "
                  "that holds a separator{}",
                  excerpt(cell), rows_ == 1 ? ", or pass --header if this line is a header" : ""));
}

void TraceReader::reject(std::string_view problem) const { throw Failure(lines_.locate(problem)); }

}  // namespace headroom::cli
