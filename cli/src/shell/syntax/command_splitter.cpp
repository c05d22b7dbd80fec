#include "cli/src/shell/syntax/command_splitter.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include <headroom/bytes.hpp>

#include "cli/src/common/failure.hpp"
#include "cli/src/common/text.hpp"

namespace headroom::cli {
namespace {

constexpr std::size_t max_command_size = 1_MiB;

bool skip(std::string_view& text, std::string_view start) {
  if (!text.starts_with(start)) return false;
  text.remove_prefix(start.size());
  return true;
}

bool skip_blank(std::string_view& text) { return skip(text, " ") || skip(text, "\t") || skip(text, "\u00A0"); }

/// A line that is pasted from a manual comes with its prompt.
std::string_view without_prompt(std::string_view line) {
  if (skip(line, "$")) line = trim(line);
  for (const std::string_view prompt : {"gfsh>", "gfsh ", "headroom>", "headroom "}) {
    if (skip(line, prompt)) return trim(line);
  }
  return line;
}

/// If `text` starts with a quote, moves what it encloses to `word`.
void take_quoted(std::string_view& text, std::string& word) {
  using Quotes = std::pair<std::string_view, std::string_view>;
  constexpr std::array<Quotes, 4> pairs{{{"\"", "\""}, {"'", "'"}, {"\u201C", "\u201D"}, {"\u2018", "\u2019"}}};
  const auto* quotes = std::ranges::find_if(pairs, [&](const Quotes& pair) { return text.starts_with(pair.first); });
  if (quotes == pairs.end()) return;
  text.remove_prefix(quotes->first.size());
  while (!skip(text, quotes->second)) {
    if (text.empty()) throw UsageError("a quote is not closed");
    if (text.starts_with("\\\\") || (text.starts_with('\\') && text.substr(1).starts_with(quotes->second))) {
      text.remove_prefix(1);
    }
    word += text.front();
    text.remove_prefix(1);
  }
}

/// A quote counts only where a word or its value starts, so that it's and {"id":1} need no escapes.
std::string take_word(std::string_view& text) {
  std::string word;
  take_quoted(text, word);
  while (!text.empty() && !skip_blank(text)) {
    // Up to the next byte that may start a blank, or just past an equals sign.
    std::size_t size = 1;
    for (const char *bytes = text.data(), *end = bytes + text.size(); bytes + size != end; ++size) {
      if (bytes[size - 1] == '=' || bytes[size] == ' ' || bytes[size] == '\t' || bytes[size] == '\xC2') break;
    }
    word += text.substr(0, size);
    text.remove_prefix(size);
    if (word.back() == '=' && word.find('=') == word.size() - 1) take_quoted(text, word);
  }
  return word;
}

bool starts_comment(std::string_view text) { return text.starts_with('#') || text.starts_with("//"); }

/// Leaves the comment, if there is one.
Words take_words(std::string_view& text) {
  Words words;
  while (!text.empty() && !text.starts_with('#')) {
    if (!skip_blank(text)) words.push_back(take_word(text));
  }
  return words;
}

bool ends_in_comment(std::string_view text) {
  try {
    take_words(text);
    return !text.empty();
  } catch (const UsageError&) {
    return false;  // It ends inside a quote.
  }
}

}  // namespace

std::optional<Words> CommandSplitter::add_line(std::string_view line) {
  if (!std::exchange(is_continued_, false)) {
    text_.clear();
    line = trim(line);
    while (skip(line, "\uFEFF")) line = trim(line);  // Files that were joined keep their byte-order marks.
    if (in_block_comment_ || skip(line, "/*")) {
      const std::size_t end = line.find("*/");
      in_block_comment_ = end == std::string_view::npos;
      line = in_block_comment_ ? "" : trim(line.substr(end + 2));
    }
    line = starts_comment(line) ? "" : without_prompt(line);
  } else if (starts_comment(trim(line))) {
    is_continued_ = true;  // An option that is commented out leaves the rest of its command whole.
    return std::nullopt;
  }
  if (with_plain_dashes(line).starts_with("--") && !text_.empty() && !text_.ends_with(' ')) text_ += ' ';
  const bool has_comment = line.find('#') != std::string_view::npos && ends_in_comment(text_ + std::string(line));
  is_continued_ = trim(line).ends_with('\\') && !has_comment;
  text_ += is_continued_ ? line.substr(0, line.rfind('\\')) : line;
  if (text_.size() > max_command_size) {
    *this = {};
    throw UsageError("a command is over the limit of " + format_bytes(max_command_size));
  }
  if (is_continued_) return std::nullopt;
  std::string_view command = text_;
  return take_words(command);
}

void CommandSplitter::finish() const {
  if (is_continued_) throw UsageError("the last line ends in a backslash, so its command may be cut short");
  if (in_block_comment_) throw UsageError("a comment that starts with /* is not closed");
}

}  // namespace headroom::cli
