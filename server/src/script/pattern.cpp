#include "server/src/script/pattern.hpp"

#include <utility>

#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

/// For the letter after a `%`. Any other character stands for itself. As in the C locale.
bool is_in_class(char c, char name) noexcept {
  const bool is_lower = c >= 'a' && c <= 'z';
  const bool is_upper = c >= 'A' && c <= 'Z';
  bool is_in = false;
  switch (to_lower(name)) {
    case 'a': is_in = is_lower || is_upper; break;
    case 'c': is_in = static_cast<unsigned char>(c) < ' ' || c == '\x7f'; break;
    case 'd': is_in = is_digit(c); break;
    case 'l': is_in = is_lower; break;
    case 'p': is_in = c > ' ' && c <= '~' && !is_lower && !is_upper && !is_digit(c); break;
    case 's': is_in = c == ' ' || (c >= '\t' && c <= '\r'); break;
    case 'u': is_in = is_upper; break;
    case 'w': is_in = is_lower || is_upper || is_digit(c); break;
    case 'x': is_in = is_digit(c) || (to_lower(c) >= 'a' && to_lower(c) <= 'f'); break;
    case 'z': is_in = c == '\0'; break;
    default: return c == name;
  }
  return is_in == (name == to_lower(name));
}

/// `set` has its brackets.
bool is_in_set(char c, std::string_view set) noexcept {
  const auto code = [](char each) { return static_cast<unsigned char>(each); };
  const bool is_negated = set[1] == '^';
  for (std::size_t i = is_negated ? 2 : 1; i + 1 < set.size(); ++i) {
    bool is_in = set[i] == c;
    if (set[i] == '%') {
      is_in = is_in_class(c, set[++i]);
    } else if (set[i + 1] == '-' && i + 3 < set.size()) {
      is_in = code(set[i]) <= code(c) && code(c) <= code(set[i + 2]);
      i += 2;
    }
    if (is_in) return !is_negated;
  }
  return is_negated;
}

/// Takes off the pattern what stands for one character.
std::string_view take_character(std::string_view& rest) {
  std::size_t size = rest[0] == '%' ? 2 : 1;
  if (size > rest.size()) throw PatternFault("malformed pattern (ends with '%')");
  if (rest[0] == '[') {
    // A `]` that comes first is a member.
    const std::size_t first = rest.starts_with("[^") ? 2 : 1;
    for (size = first; size < rest.size() && (size == first || rest[size] != ']');) size += rest[size] == '%' ? 2U : 1U;
    if (size++ >= rest.size()) throw PatternFault("malformed pattern (missing ']')");
  }
  const std::string_view element = rest.substr(0, size);
  rest.remove_prefix(size);
  return element;
}

}  // namespace

std::size_t PatternMatcher::match_at(std::size_t start) {
  capture_count_ = depth_ = 0;
  return match_nested(start, pattern_);
}

// NOLINTBEGIN(misc-no-recursion): `match_nested` bounds it.
std::size_t PatternMatcher::match_nested(std::size_t at, std::string_view rest) {
  constexpr std::size_t max_depth = 200;
  if (++depth_ > max_depth) throw PatternFault("pattern too complex");
  spend(1);
  const std::size_t end = match(at, rest);
  --depth_;
  return end;
}

std::size_t PatternMatcher::match(std::size_t at, std::string_view rest) {
  while (at != no_match && !rest.empty()) {
    if (rest[0] == '(') return open_capture(at, rest.substr(1));
    if (rest[0] == ')') return close_capture(at, rest.substr(1));
    if (rest == "$") return at == subject_.size() ? at : no_match;
    if (rest.size() >= 2 && rest[0] == '%' && (rest[1] == 'b' || rest[1] == 'f' || is_digit(rest[1]))) {
      at = match_special(at, rest);
      continue;
    }
    const std::string_view element = take_character(rest);
    if (!rest.empty() && std::string_view("*+-?").find(rest[0]) != std::string_view::npos) {
      return match_repeated(at, element, rest[0], rest.substr(1));
    }
    at = fits(at, element) ? at + 1 : no_match;
  }
  return at;
}

std::size_t PatternMatcher::open_capture(std::size_t at, std::string_view rest) {
  if (capture_count_ == captures_.size()) throw PatternFault("too many captures");
  const bool is_position = rest.starts_with(')');
  captures_[capture_count_++] = {is_position ? Capture::Kind::position : Capture::Kind::unfinished, at};
  const std::size_t end = match_nested(at, rest.substr(is_position ? 1 : 0));
  if (end == no_match) --capture_count_;
  return end;
}

std::size_t PatternMatcher::close_capture(std::size_t at, std::string_view rest) {
  std::size_t number = capture_count_;
  while (number != 0 && captures_[number - 1].kind != Capture::Kind::unfinished) --number;
  if (number == 0) throw PatternFault("invalid pattern capture");
  Capture& capture = captures_[number - 1];
  capture = {Capture::Kind::text, capture.start, at - capture.start};
  const std::size_t end = match_nested(at, rest);
  if (end == no_match) capture.kind = Capture::Kind::unfinished;
  return end;
}

std::size_t PatternMatcher::match_repeated(std::size_t at, std::string_view element, char quantifier,
                                           std::string_view rest) {
  if (quantifier == '-') {
    for (;; ++at) {
      if (const std::size_t end = match_nested(at, rest); end != no_match || !fits(at, element)) return end;
    }
  }
  std::size_t count = 0;
  while ((quantifier != '?' || count == 0) && fits(at + count, element)) ++count;
  for (const std::size_t least = quantifier == '+' ? 1 : 0; count + 1 > least; --count) {
    if (const std::size_t end = match_nested(at + count, rest); end != no_match) return end;
  }
  return no_match;
}
// NOLINTEND(misc-no-recursion)

std::size_t PatternMatcher::match_special(std::size_t at, std::string_view& rest) {
  const char kind = rest[1];
  rest.remove_prefix(2);
  if (kind == 'b') {
    if (rest.size() < 2) throw PatternFault("unbalanced pattern");
    const std::string_view pair = std::exchange(rest, rest.substr(2));
    return match_balanced(at, pair[0], pair[1]);
  }
  if (kind == 'f') {
    if (!rest.starts_with('[')) throw PatternFault("missing '[' after '%f' in pattern");
    const std::string_view set = take_character(rest);
    spend(set.size());
    const bool is_frontier = !is_in_set(at != 0 ? subject_[at - 1] : '\0', set) &&
                             is_in_set(at < subject_.size() ? subject_[at] : '\0', set);
    return is_frontier ? at : no_match;
  }
  const auto number = static_cast<std::size_t>(kind - '1');
  if (number >= capture_count_ || captures_[number].kind == Capture::Kind::unfinished)
    throw PatternFault("invalid capture index");
  const Capture& capture = captures_[number];
  spend(1 + capture.size);
  const bool repeats = capture.kind == Capture::Kind::text &&
                       subject_.substr(at).starts_with(subject_.substr(capture.start, capture.size));
  return repeats ? at + capture.size : no_match;
}

std::size_t PatternMatcher::match_balanced(std::size_t at, char open, char close) {
  if (!subject_.substr(at).starts_with(open)) return no_match;
  for (std::size_t unclosed = 1; ++at < subject_.size();) {
    spend(1);
    if (subject_[at] == close) {
      if (--unclosed == 0) return at + 1;
    } else if (subject_[at] == open) {
      ++unclosed;
    }
  }
  return no_match;
}

bool PatternMatcher::fits(std::size_t at, std::string_view element) {
  spend(element.size());
  if (at >= subject_.size()) return false;
  if (element[0] == '%') return is_in_class(subject_[at], element[1]);
  return element[0] == '[' ? is_in_set(subject_[at], element) : element[0] == '.' || element[0] == subject_[at];
}

void PatternMatcher::spend(std::size_t steps) {
  constexpr std::size_t steps_per_check = 4096;
  steps_ += steps;
  if (steps_ < steps_per_check) return;
  steps_ = 0;
  budget_.check_time();
}

}  // namespace headroom::detail
