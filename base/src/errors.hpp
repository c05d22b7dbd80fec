// How the library makes errors.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <type_traits>

#include <headroom/error.hpp>

namespace headroom::detail {

using Failure = tl::unexpected<Error>;

/// Text that outlives every error, checked at compile time. `{}` stands for a count and `{B}` for a byte size.
struct Pattern {
  consteval Pattern(const char* literal) : text(literal) {}
  const char* text;
};

struct ErrorFactory {
  static Error make(Errc code, Pattern pattern, Error::Figures figures) noexcept {
    return {code, pattern.text, figures};
  }
};

/// Allocates nothing.
inline Failure fail(Errc code, Pattern pattern, std::uint64_t first = 0, std::uint64_t second = 0,
                    std::uint64_t third = 0) noexcept {
  return Failure(ErrorFactory::make(code, pattern, {first, second, third}));
}

inline Failure fail_with_text(Errc code, std::string_view message) noexcept { return Failure(Error(code, message)); }

inline Failure malloc_failed() noexcept {
  return fail(Errc::low_memory, "a heap allocation failed; free memory, or lower the heap thresholds");
}

/// Runs `call`, which returns a Result, and turns what it throws into an error.
template <typename F>
std::invoke_result_t<F> guarded(F&& call) noexcept {
  try {
    return std::forward<F>(call)();
  } catch (...) {
    return Failure(error_from_current_exception());
  }
}

/// The shortest text that reads back as `number`.
std::string format_number(double number);

}  // namespace headroom::detail
