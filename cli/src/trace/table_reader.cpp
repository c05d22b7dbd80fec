#include "cli/src/trace/table_reader.hpp"

#include <fmt/format.h>
#include <algorithm>
#include <array>
#include <utility>

#include "cli/src/common/failure.hpp"
#include "cli/src/common/text.hpp"

namespace headroom::cli {
namespace {

constexpr std::size_t nowhere = std::string_view::npos;

// Those that are less likely to be part of a key or a number come first.
constexpr std::string_view separators = "\t;, ";

constexpr std::size_t max_title_lines = 8;
constexpr std::uint64_t max_count = 1'000'000'000;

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

// The cells that are not empty, with no regard for quotes, and with spaces as part of a cell.
std::vector<std::string> rough_cells(std::string_view line) {
  std::vector<std::string> cells;
  for (std::size_t start = 0; start < line.size();) {
    const std::size_t end = std::min(line.find_first_of("\t;,", start), line.size());
    if (const std::string_view cell = trim(line.substr(start, end - start)); !cell.empty()) cells.emplace_back(cell);
    start = end + 1;
  }
  return cells;
}

// Such as "March 2024", but not a key and its size.
bool is_phrase(std::string_view cell) {
  const std::size_t space = cell.find(' ');
  return space != nowhere && !has_digit(cell.substr(0, space)) && cell.front() >= 'A' && cell.front() <= 'Z';
}

// Of a row without a header. Single letters are more likely keys.
std::optional<std::size_t> find_operation(std::span<const std::string> cells) {
  const auto found =
      std::ranges::find_if(cells, [](const std::string& cell) { return cell.size() > 1 && action_named(cell, 1); });
  return found != cells.end() ? std::optional(static_cast<std::size_t>(found - cells.begin())) : std::nullopt;
}

// Excel's way to name the separator, above the first row.
bool is_separator_hint(std::string_view line) {
  return line.size() == 5 && line.starts_with("sep=") && separators.find(line.back()) != nowhere;
}

}  // namespace

TableReader::TableReader(LineReader& lines, TableOptions options, NoteSink note)
    : lines_(lines),
      options_(std::move(options)),
      note_(std::move(note)),
      title_lines_(options_.has_header != false ? count_title_lines() : 0),
      has_title_(title_lines_ != 0) {}

std::size_t TableReader::count_title_lines() {
  bool has_prose = false;
  for (std::size_t count = 0; count <= max_title_lines; ++count) {
    const std::optional<std::string_view> line = lines_.peek(count);
    if (!line || is_separator_hint(*line)) break;
    const std::vector<std::string> cells = rough_cells(*line);
    if (has_column_name(cells) && !has_digit(*line) && (cells.size() > 1 || has_prose)) return count;
    const bool is_prose = !cells.empty() && std::ranges::all_of(cells, is_phrase);
    if (cells.size() > 1 && !is_prose) break;
    has_prose = has_prose || is_prose;
  }
  return 0;
}

bool TableReader::is_total() {
  // In lower case it is more likely a key.
  constexpr auto labels = std::to_array<std::string_view>({"total", "totals", "grand total", "sum"});
  if (rows_ == 0 || columns_.count == 1) return false;
  std::string_view label = *std::ranges::find_if_not(cells_, &std::string::empty);
  if (label.find_first_of("TGS") != 0) return false;
  if (label.ends_with(':')) label.remove_suffix(1);
  if (std::ranges::count(labels, to_lower_case(label)) == 0) return false;
  for (std::size_t ahead = 0; ahead < max_title_lines; ++ahead) {
    const std::optional<std::string_view> later = lines_.peek(ahead);
    if (!later) return cells_.size() > 1;
    if (!rough_cells(*later).empty()) break;
  }
  return false;
}

std::optional<Request> TableReader::next() {
  while (const std::optional<std::string_view> next_line = lines_.next()) {
    line_ = *next_line;
    if (title_lines_ != 0) {
      --title_lines_;
      if (!rough_cells(line_).empty()) note_(lines_.locate(fmt::format("skipped {} as a title", excerpt(line_))));
      continue;
    }
    if (rows_ == 0 && is_separator_hint(line_)) {
      separator_ = line_.back();
      continue;
    }
    split(line_);
    if (cells_.empty()) continue;
    if (is_total()) {
      note_(lines_.locate(fmt::format("skipped {} as a Total row", excerpt(line_))));
      continue;
    }
    if (++rows_ == 1 && options_.has_header.value_or(has_title_ || first_row_looks_like_header())) {
      read_header(line_);
      continue;
    }
    if (rows_ == 1) choose_columns_without_header();
    const std::optional<Request> request = request_from_cells(line_);
    if (!request) continue;
    if (rows_ <= 2 && !options_.has_header) note_if_first_key_stands_out(request->key);
    return request;
  }
  return std::nullopt;
}

void TableReader::split(std::string_view line) {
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
      const std::string_view text = line.substr(0, line.find(separator));
      cells_.emplace_back(trim(text));
      line.remove_prefix(text.size());
    }
    if (!line.empty()) line.remove_prefix(1);
  }
  while (!cells_.empty() && cells_.back().empty()) cells_.pop_back();
}

// Returns what follows the cell, from its separator on.
std::string_view TableReader::take_quoted_cell(std::string_view rest, char separator) {
  const std::string_view whole = rest;
  std::string& text = cells_.emplace_back();
  for (;;) {
    const std::size_t quote = rest.find('"', 1);
    if (quote == nowhere) reject(fmt::format("{} has no closing quote; close it on the same line", excerpt(whole)));
    text += rest.substr(1, quote - 1);
    rest.remove_prefix(quote + 1);
    if (!rest.starts_with('"')) break;
    text += '"';
  }
  const std::string_view padding = rest.substr(0, rest.find(separator));
  if (!trim(padding).empty()) {
    reject(fmt::format("{} goes on after its closing quote; write a quote inside quotes twice", excerpt(whole)));
  }
  return rest.substr(padding.size());
}

bool TableReader::first_row_looks_like_header() const {
  for (const std::optional<std::string>& wanted : {options_.key_column, options_.size_column}) {
    if (wanted && !parse_count(*wanted)) return true;
  }
  if (cells_.size() == 1) return has_column_name(cells_);
  if (std::ranges::any_of(cells_, has_digit)) return false;
  // Words with spaces between them are as likely a mistake as a header.
  return separator_ != ' ' || has_column_name(cells_);
}

std::optional<std::size_t> TableReader::chosen_column(const std::optional<std::string>& wanted,
                                                      std::string_view option) const {
  if (!wanted) return std::nullopt;
  const std::optional<std::size_t> column = find_column(cells_, *wanted);
  if (!column) {
    reject(fmt::format("{}: {} has no column {}; give a name from the header, or a number from 1 to {}", option,
                       excerpt(line_), excerpt(*wanted), cells_.size()));
  }
  return column;
}

void TableReader::read_header(std::string_view line) {
  const std::optional<TraceColumns> columns = columns_from_header(
      cells_, chosen_column(options_.key_column, "--key-column"), chosen_column(options_.size_column, "--size-column"));
  if (!columns) {
    reject(fmt::format("the header {} does not say which column is the key; name it with --key-column", excerpt(line)));
  }
  columns_ = *columns;
  std::string ignored;
  for (std::size_t column = 0; column < cells_.size(); ++column) {
    if (!columns_.uses(column)) ignored += (ignored.empty() ? "" : ", ") + excerpt(cells_[column]);
  }
  if (!ignored.empty()) note_(lines_.locate("these columns are ignored: " + ignored));
  if (names_a_larger_unit(cell(columns_.value_size)))
    note_(
        lines_.locate(fmt::format("plain numbers under {} are read as bytes", excerpt(cells_[*columns_.value_size]))));
  if (options_.has_header) return;
  if (cells_.size() == 1) {
    note_(lines_.locate(
        fmt::format("skipped {} as the header of a single column; pass --no-header if it is a key", excerpt(line))));
    return;
  }
  note_(lines_.locate(fmt::format(
      "read as a header, with keys under {} and {}", excerpt(cells_[columns_.key]),
      columns_.value_size ? "value sizes under " + excerpt(cells_[*columns_.value_size]) : "no value sizes")));
}

void TableReader::choose_columns_without_header() {
  const std::optional<std::size_t> operation = find_operation(cells_);
  if (!options_.key_column && !options_.size_column) {
    if (cells_.size() == 3 && operation == 1) columns_ = {.value_size = 2, .count = 3, .operation = 1};
    if (cells_.size() == 2) note_if_key_is_doubtful(operation == 0);
    return;
  }
  columns_ = {.key = chosen_column(options_.key_column, "--key-column").value_or(0),
              .value_size = chosen_column(options_.size_column, "--size-column"),
              .count = cells_.size()};
  if (columns_.value_size == columns_.key)
    reject("the key and the size are in one column; give both --key-column and --size-column");
  if (operation && !columns_.uses(*operation)) columns_.operation = operation;
  if (cells_.size() > 1U + (columns_.value_size ? 1U : 0U) + (columns_.operation ? 1U : 0U))
    note_(lines_.locate("the other columns are ignored"));
}

void TableReader::note_if_key_is_doubtful(bool is_operation) {
  // The Unix times from 2014 to 2033.
  const std::uint64_t number = parse_count(cells_[0]).value_or(0);
  if (!is_operation && (number < 1'400'000'000 || number >= 2'000'000'000)) return;
  note_(lines_.locate(fmt::format("replayed {} as a key; if it is {}, pass --key-column=2", excerpt(cells_[0]),
                                  is_operation ? "an operation" : "a time")));
}

void TableReader::note_if_first_key_stands_out(std::string_view key) {
  if (rows_ == 1 && cells_.size() == 1 && !has_digit(key)) {
    first_key_doubt_ =
        lines_.locate(fmt::format("replayed {} as a key; pass --header if it is a header", excerpt(key)));
  } else if (!first_key_doubt_.empty() && parse_count(key)) {
    note_(first_key_doubt_);
  }
}

std::string_view TableReader::cell(std::optional<std::size_t> column) const {
  return column && *column < cells_.size() ? std::string_view(cells_[*column]) : std::string_view();
}

std::uint64_t TableReader::count_in(std::optional<std::size_t> column, std::uint64_t otherwise) const {
  const std::optional<std::uint64_t> count = cell(column).empty() ? otherwise : parse_count(cell(column));
  if (!count || *count > max_count)
    reject(fmt::format("{} is not a count; write a whole number up to {}", excerpt(cell(column)), max_count));
  return *count;
}

std::optional<Request> TableReader::request_from_cells(std::string_view line) {
  if (cells_.size() > columns_.count) {
    reject(
        fmt::format("{} has {} cells, not {}; put quotes around a key that holds a separator, write sizes in "
                    "plain digits, or choose columns with --key-column and --size-column",
                    excerpt(line), cells_.size(), columns_.count));
  }
  if (cell(columns_.key).empty()) reject(fmt::format("{} has no key; add one, or remove the line", excerpt(line)));
  Request request{
      .key = cell(columns_.key), .repeats = count_in(columns_.repeats, 1), .key_size = count_in(columns_.key_size, 0)};
  if (!cell(columns_.value_size).empty()) request.value_size = parse_value_size(cell(columns_.value_size));
  if (!columns_.operation) return request;

  const std::string_view word = cell(columns_.operation);
  if (const std::optional<Action> action = action_named(word, request.value_size)) {
    has_known_operation_ = true;
    request.action = *action;
    return request;
  }
  // Such as the SCSI codes of a block trace.
  if (!has_known_operation_ && has_digit(word)) {
    note_(lines_.locate(fmt::format("the operations, such as {}, are ignored: every row is a read", excerpt(word))));
    columns_.operation.reset();
    return request;
  }
  if (!std::exchange(has_noted_operation_, true)) {
    note_(lines_.locate(fmt::format("rows with an unknown operation, such as {}, are skipped", excerpt(word))));
  }
  return std::nullopt;
}

std::size_t TableReader::parse_value_size(std::string_view text) const {
  if (const std::optional<std::uint64_t> bytes = parse_count(text)) return *bytes;
  // "1.000" is one byte or a thousand, depending on who wrote it.
  const bool may_be_grouped = text.ends_with(".000");
  if (const Result<std::size_t> bytes = parse_bytes(text); bytes && !may_be_grouped) return *bytes;
  reject(
      fmt::format("{} is not a value size; write a whole number of bytes, such as 4096, or put quotes around a key "
                  "that holds a separator{}",
                  excerpt(text), rows_ == 1 ? ", or pass --header if this line is a header" : ""));
}

void TableReader::reject(std::string_view problem) const { throw Failure(lines_.locate(problem)); }

}  // namespace headroom::cli
