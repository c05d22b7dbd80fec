#include "server/src/common/words.hpp"

#include <utility>

namespace headroom::detail {
namespace {

unsigned char take_byte(std::string_view& text) noexcept {
  const auto byte = static_cast<unsigned char>(text[0]);
  text.remove_prefix(1);
  return byte;
}

/// Takes a set, after its `[`, off the pattern.
bool take_set(std::string_view& pattern, unsigned char byte) noexcept {
  const bool negated = pattern.starts_with('^');
  if (negated) take_byte(pattern);
  bool found = false;
  while (!pattern.empty()) {
    unsigned char first = take_byte(pattern);
    if (first == ']') break;
    unsigned char last = first;
    if (first == '\\' && !pattern.empty()) {
      first = last = take_byte(pattern);
    } else if (pattern.size() >= 2 && pattern[0] == '-') {
      take_byte(pattern);
      last = take_byte(pattern);
    }
    found = found || (byte >= std::min(first, last) && byte <= std::max(first, last));
  }
  return found != negated;
}

/// Takes off the pattern what stands for one byte, and returns whether this byte fits it.
bool take_element(std::string_view& pattern, unsigned char byte) noexcept {
  const unsigned char first = take_byte(pattern);
  if (first == '[') return take_set(pattern, byte);
  if (first == '\\' && !pattern.empty()) return take_byte(pattern) == byte;
  return first == '?' || first == byte;
}

}  // namespace

bool matches_pattern(std::string_view pattern, std::string_view text) noexcept {
  // Only the latest star is ever tried again, one byte further on.
  bool has_star = false;
  std::string_view pattern_after_star;
  std::string_view text_after_star;
  while (!text.empty()) {
    if (pattern.starts_with('*')) {
      take_byte(pattern);
      has_star = true;
      pattern_after_star = pattern;
      text_after_star = text;
    } else if (pattern.empty() || !take_element(pattern, take_byte(text))) {
      if (!has_star) return false;
      take_byte(text_after_star);
      pattern = pattern_after_star;
      text = text_after_star;
    }
  }
  return pattern.find_first_not_of('*') == std::string_view::npos;
}

}  // namespace headroom::detail
