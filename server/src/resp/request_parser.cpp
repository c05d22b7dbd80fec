#include "server/src/resp/request_parser.hpp"

#include <algorithm>
#include <charconv>
#include <optional>
#include <utility>

#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

using Parsed = RequestParser::Parsed;

constexpr const char* too_big = "the request is larger than max_request_size";

Parsed malformed(const char* error) noexcept { return {.kind = Parsed::Kind::malformed, .error = error}; }
Parsed incomplete(std::size_t at_least) noexcept { return {Parsed::Kind::incomplete, at_least}; }

/// Reads a line such as "$12\r\n", which starts at `at`. Its `size` is where the line ends.
Parsed read_length(std::string_view bytes, std::size_t at, std::size_t& length, const char* error) noexcept {
  constexpr std::size_t max_digits = 12;
  std::size_t end = at + 1;
  for (length = 0; end < bytes.size() && is_digit(bytes[end]); ++end) {
    if (end - at > max_digits) return malformed(error);
    length = length * 10 + static_cast<std::size_t>(bytes[end] - '0');
  }
  if (end < bytes.size() && (end == at + 1 || bytes[end] != '\r')) return malformed(error);
  if (end + 2 > bytes.size()) return incomplete(bytes.size() + 1);
  return bytes[end + 1] == '\n' ? Parsed{Parsed::Kind::request, end + 2} : malformed(error);
}

/// Reads the bulk string that starts at `at`. Its `size` is where the string ends.
Parsed read_string(std::string_view bytes, std::size_t at, std::size_t limit, std::string_view& string) noexcept {
  if (at == bytes.size()) return incomplete(at + 1);
  if (bytes[at] != '$') return malformed("expected '$': a request is a flat array of bulk strings");
  std::size_t length = 0;
  const Parsed line = read_length(bytes, at, length, "invalid bulk length");
  if (line.kind != Parsed::Kind::request) return line;
  const std::size_t end = line.size + length + 2;
  if (end > limit) return malformed(too_big);
  if (end > bytes.size()) return incomplete(end);
  if (bytes[end - 2] != '\r' || bytes[end - 1] != '\n') return malformed("a bulk string is longer than it says");
  string = {bytes.data() + line.size, length};
  return {Parsed::Kind::request, end};
}

bool is_blank(char c) noexcept { return c == ' ' || c == '\t' || c == '\r'; }

/// Takes the rest of an escape, after its backslash, off a line that is not empty.
char take_escape(std::string_view& line) noexcept {
  constexpr std::string_view letters = "nrtba";
  constexpr std::string_view meanings = "\n\r\t\b\a";
  const char first = line[0];
  line.remove_prefix(1);
  unsigned char code = 0;
  if (first == 'x' && line.size() >= 2 &&
      std::from_chars(line.data(), line.data() + 2, code, 16).ptr == line.data() + 2) {
    line.remove_prefix(2);
    return static_cast<char>(code);
  }
  const std::size_t letter = letters.find(first);
  return letter != std::string_view::npos ? meanings[letter] : first;
}

/// Moves a word from the line to `out`. False if its quotes do not close at its end.
bool take_word(std::string_view& line, std::string& out) {
  char quote = 0;
  while (!line.empty() && (quote != 0 || !is_blank(line[0]))) {
    const char c = line[0];
    line.remove_prefix(1);
    if (quote == 0 && (c == '"' || c == '\'')) {
      quote = c;
    } else if (quote != 0 && c == quote) {
      return line.empty() || is_blank(line[0]);
    } else if (c == '\\' && !line.empty() && (quote == '"' || (quote == '\'' && line[0] == '\''))) {
      out += take_escape(line);
    } else {
      out += c;
    }
  }
  return quote == 0;
}

// A web page can make a browser send this port a request whose body is commands.
bool is_http(Arguments words) noexcept {
  if (words.empty()) return false;
  return is_word(words[0], "post") || is_word(words[0], "host:") ||
         (words.size() >= 3 && words.back().starts_with("HTTP/"));
}

}  // namespace

Parsed RequestParser::parse(std::string_view bytes, RequestLimits limits) {
  if (bytes.empty()) return incomplete(1);
  const bool is_resumed = checked_ != 0;
  arguments_.clear();
  Parsed parsed = bytes[0] == '*' ? parse_array(bytes, limits) : parse_inline(bytes, limits);
  if (parsed.kind == Parsed::Kind::incomplete) return parsed;
  checked_ = 0;
  // The first strings were seen before the buffer moved.
  if (parsed.kind == Parsed::Kind::request && is_resumed && bytes[0] == '*') {
    arguments_.clear();
    parsed = parse_array(bytes, limits);
    checked_ = 0;
  }
  return parsed;
}

Parsed RequestParser::parse_array(std::string_view bytes, RequestLimits limits) {
  if (checked_ == 0) {
    const Parsed line = read_length(bytes, 0, strings_left_, "invalid multibulk length");
    if (line.kind != Parsed::Kind::request) return line;
    if (strings_left_ > limits.arguments) return malformed("the request has too many arguments");
    checked_ = line.size;
  }
  for (; strings_left_ != 0; --strings_left_) {
    std::string_view string;
    const Parsed next = read_string(bytes, checked_, limits.bytes, string);
    if (next.kind != Parsed::Kind::request) return next;
    arguments_.push_back(string);
    checked_ = next.size;
  }
  return {Parsed::Kind::request, checked_};
}

Parsed RequestParser::parse_inline(std::string_view bytes, RequestLimits limits) {
  if (bytes.starts_with("\x16\x03")) return malformed("the client speaks TLS, and this server has no certificate");
  const std::size_t longest = std::min(limits.bytes, max_inline_size);
  const std::size_t end = bytes.substr(0, longest).find('\n', checked_);
  if (end == std::string_view::npos) {
    checked_ = bytes.size();
    return bytes.size() < longest ? incomplete(bytes.size() + 1) : malformed("too big inline request");
  }
  unquoted_.clear();
  unquoted_.reserve(end);  // So that it does not move under the arguments.
  for (std::string_view line = bytes.substr(0, end); !line.empty();) {
    if (is_blank(line[0])) {
      line.remove_prefix(1);
      continue;
    }
    const std::size_t start = unquoted_.size();
    if (!take_word(line, unquoted_)) return malformed("unbalanced quotes in request");
    arguments_.push_back(std::string_view(unquoted_).substr(start));
  }
  if (is_http(arguments_)) return malformed("this port speaks RESP, not HTTP");
  if (arguments_.size() > limits.arguments) return malformed("the request has too many arguments");
  return {Parsed::Kind::request, end + 1};
}

void RequestParser::trim() noexcept {
  constexpr std::size_t kept = 64;
  arguments_.clear();
  if (arguments_.capacity() > kept) arguments_ = std::vector<std::string_view>();
  if (unquoted_.capacity() > kept) std::string().swap(unquoted_);
}

}  // namespace headroom::detail
