#include "cli/src/trace/line_reader.hpp"

#include <fmt/format.h>
#include <algorithm>
#include <utility>

#include "cli/src/common/failure.hpp"
#include "cli/src/common/text.hpp"

namespace headroom::cli {
namespace {

constexpr std::string_view byte_order_mark = "\xEF\xBB\xBF";
constexpr std::string_view dos_end_of_file = "\x1A";

// The control characters that text never holds. Tab, escape and the page and record separators are not among them.
bool is_binary(char c) { return static_cast<unsigned char>(c) < '\t'; }

}  // namespace

std::optional<std::string_view> LineReader::next() {
  ++line_number_;
  if (peeked_.empty() && peeked_failure_) std::rethrow_exception(peeked_failure_);
  if (peeked_.empty()) return read_line();
  returned_ = std::move(peeked_.front());
  peeked_.pop_front();
  return returned_;
}

std::optional<std::string_view> LineReader::peek(std::size_t ahead) {
  while (peeked_.size() <= ahead && !peeked_failure_) {
    try {
      const std::optional<std::string_view> line = read_line();
      if (!line) break;
      peeked_.emplace_back(*line);
    } catch (const Failure&) {
      peeked_failure_ = std::current_exception();
    }
  }
  return ahead < peeked_.size() ? std::optional<std::string_view>(peeked_[ahead]) : std::nullopt;
}

void LineReader::reject(std::string_view problem) const {
  throw Failure(fmt::format("{}, line {}: {}", input_.name(), lines_read_, problem));
}

std::optional<std::string_view> LineReader::read_line() {
  ++lines_read_;
  line_.clear();
  for (;;) {
    if (unread_.empty()) unread_ = input_.read();
    if (unread_.empty()) {
      if (input_.is_damaged()) reject("the text is cut short or is not valid Unicode; save it as UTF-8");
      if (line_.ends_with(dos_end_of_file)) line_.pop_back();
      if (line_.empty()) return std::nullopt;
      break;
    }
    if (std::exchange(after_carriage_return_, false) && unread_.starts_with('\n')) unread_.remove_prefix(1);

    line_ += take_until_line_ending();
    if (line_.size() > max_line_size) {
      reject(fmt::format("{} is over the limit of {} for a line; put each request on its own line", excerpt(line_),
                         format_bytes(max_line_size)));
    }
    if (!unread_.empty()) {
      after_carriage_return_ = unread_.front() == '\r';
      unread_.remove_prefix(1);
      break;
    }
  }
  std::string_view line = line_;
  // On any line, since files that were joined with `cat` keep theirs.
  while (line.starts_with(byte_order_mark)) line.remove_prefix(byte_order_mark.size());
  return line;
}

std::string LineReader::locate(std::string_view message) const {
  return fmt::format("{}, line {}: {}", input_.name(), line_number_, message);
}

std::string_view LineReader::take_until_line_ending() {
  const auto* end = std::ranges::find_if(unread_, [](char c) { return c == '\n' || c == '\r' || is_binary(c); });
  if (end != unread_.end() && is_binary(*end)) {
    reject(
        fmt::format("byte {:#04x} is binary data, not text; convert the file to one request a line, "
                    "or name its layout with --format",
                    static_cast<int>(*end)));
  }
  const std::string_view taken(unread_.begin(), end);
  unread_.remove_prefix(taken.size());
  return taken;
}

}  // namespace headroom::cli
