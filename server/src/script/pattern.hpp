// Matches Lua 5.1's patterns. Lua's own matcher cannot be interrupted, though a short pattern can take it years, and
// a long one overflows its stack.
#pragma once

#include <array>
#include <cstdint>
#include <exception>
#include <span>
#include <string_view>

#include "server/src/script/budget.hpp"

namespace headroom::detail {

/// The pattern is malformed, or too complex.
struct PatternFault : std::exception {
  explicit PatternFault(const char* literal) noexcept : message(literal) {}
  const char* message;
};

class PatternMatcher {
 public:
  static constexpr std::size_t no_match = std::string_view::npos;

  struct Capture {
    enum class Kind : std::uint8_t { unfinished, text, position };
    Kind kind = Kind::unfinished;
    std::size_t start = 0;
    std::size_t size = 0;
  };

  /// The pattern has no `^` to anchor it. As in Lua 5.1, it ends at a zero byte.
  PatternMatcher(std::string_view subject, std::string_view pattern, const ScriptBudget& budget) noexcept
      : subject_(subject), pattern_(pattern.substr(0, pattern.find('\0'))), budget_(budget) {}

  /// Where the match that starts there ends, or `no_match`. Throws PatternFault, and whatever the budget throws.
  std::size_t match_at(std::size_t start);
  std::string_view subject() const noexcept { return subject_; }
  /// Of the last match.
  std::span<const Capture> captures() const noexcept { return {captures_.data(), capture_count_}; }

 private:
  // In these, `at` is a place in the subject, and `rest` is what is left of the pattern.
  std::size_t match(std::size_t at, std::string_view rest);
  std::size_t match_nested(std::size_t at, std::string_view rest);
  std::size_t open_capture(std::size_t at, std::string_view rest);
  std::size_t close_capture(std::size_t at, std::string_view rest);
  std::size_t match_repeated(std::size_t at, std::string_view element, char quantifier, std::string_view rest);
  /// For `%b`, `%f` and a back reference, which it takes off `rest`.
  std::size_t match_special(std::size_t at, std::string_view& rest);
  std::size_t match_balanced(std::size_t at, char open, char close);
  bool fits(std::size_t at, std::string_view element);
  void spend(std::size_t steps);

  std::string_view subject_;
  std::string_view pattern_;
  const ScriptBudget& budget_;
  std::array<Capture, 32> captures_{};
  std::size_t capture_count_ = 0;
  std::size_t depth_ = 0;
  std::size_t steps_ = 0;  // Since the time was last checked.
};

}  // namespace headroom::detail
