// How a command gives up. `main` prints the message, which names the cause and the fix, and exits with status 1.
#pragma once

#include <stdexcept>
#include <type_traits>
#include <utility>

#include <headroom/error.hpp>

namespace headroom::cli {

class Failure : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// The command line cannot be parsed, which gives status 2.
class UsageError : public Failure {
 public:
  using Failure::Failure;
};

/// The result's value, or a `Failure` with the library's message.
template <typename T>
T require(Result<T> result) {
  if (!result) throw Failure(result.error().message());
  if constexpr (!std::is_void_v<T>) return std::move(*result);
}

}  // namespace headroom::cli
