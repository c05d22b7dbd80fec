// Errors are values. They are immutable, so any number of threads may share one.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <tl/expected.hpp>

namespace headroom {

/// Why a call failed. Later releases may add codes.
enum class Errc : std::uint8_t {
  not_found = 1,           ///< No such key, value, region or snapshot.
  already_exists,          ///< The key or the region name is taken.
  conflict,                ///< The entry does not hold the expected value.
  low_memory,              ///< A resource is at its critical threshold, or malloc failed.
  out_of_off_heap_memory,  ///< The arena has no room, even after defragmentation and eviction.
  too_large,               ///< The key or value can never fit.
  invalid_argument,        ///< An option or argument is impossible.
  closed,                  ///< The cache is closed, or the region destroyed.
  callback_failed,         ///< A function that the caller supplied threw.
  bad_encoding,            ///< A codec cannot decode the stored bytes.
  system_error,            ///< The operating system refused something.
  vetoed,                  ///< The data source refused the write.
  source_failed,           ///< The data source could not do what was asked.
  timeout,                 ///< No answer came in time. A write may or may not have happened.
  disconnected,            ///< There is no connection, or it was lost. A write may or may not have happened.
  disk_failed,             ///< The disk is full or failing, or a store or snapshot is damaged, too new or in use.
  deadlock,                ///< A callback made a call that would have to wait for the callback.
};

/// The enumerator's name, such as "low_memory".
[[nodiscard]] std::string_view to_string(Errc code) noexcept;

namespace detail {
struct ErrorFactory;
}

class Error {
 public:
  Error(Errc code, std::string_view message) noexcept;

  [[nodiscard]] Errc code() const noexcept { return code_; }

  /// The cause and the remedy. The text is built here, so that a failing call need not allocate.
  [[nodiscard]] std::string message() const noexcept;

 private:
  friend struct detail::ErrorFactory;
  using Figures = std::array<std::uint64_t, 3>;

  Error(Errc code, const char* pattern, Figures figures) noexcept : code_(code), pattern_(pattern), figures_(figures) {}

  Errc code_;
  const char* pattern_ = nullptr;  // Static text with placeholders for figures_.
  Figures figures_{};
  std::shared_ptr<const std::string> text_;  // Takes the place of pattern_ when set.
};

template <typename T = void>
using Result = tl::expected<T, Error>;

namespace detail {
/// The exception that is being handled, as `low_memory` or `callback_failed`.
[[nodiscard]] Error error_from_current_exception() noexcept;
}  // namespace detail

}  // namespace headroom
