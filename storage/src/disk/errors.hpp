// How the disk store words its errors: each names the directory, then the cause.
#pragma once

#include <string>
#include <string_view>

#include "base/src/errors.hpp"

namespace headroom::detail {

inline Failure store_failure(std::string_view directory, std::string_view predicate, Errc code = Errc::disk_failed) {
  return fail_with_text(code, "the disk store in " + std::string(directory) + " " + std::string(predicate));
}

inline Failure store_damaged(std::string_view directory, std::string_view cause) {
  return store_failure(directory, "is damaged (" + std::string(cause) + "); restore it from a copy, or move it away");
}

}  // namespace headroom::detail
