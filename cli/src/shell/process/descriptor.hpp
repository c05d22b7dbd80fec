// A file descriptor that closes with its object.
#pragma once

#include <unistd.h>
#include <array>
#include <cerrno>
#include <string>
#include <string_view>
#include <system_error>
#include <utility>

#include "cli/src/common/failure.hpp"

namespace headroom::cli {

/// Throws `Failure`, with `what` and the cause that is in errno.
[[noreturn]] inline void fail_from_errno(const std::string& what) {
  throw Failure(what + ": " + std::generic_category().message(errno));
}

class Descriptor {
 public:
  explicit Descriptor(int number) : number_(number) {}
  Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  Descriptor& operator=(Descriptor&&) = delete;
  ~Descriptor() { close(); }

  int number() const { return number_; }
  bool is_open() const { return number_ >= 0; }
  void close() {
    if (is_open()) ::close(std::exchange(number_, -1));
  }

  /// Up to the end, or to an error.
  std::string read_all() const {
    std::string bytes;
    std::array<char, 4096> block{};
    for (;;) {
      const ssize_t count = read(number_, block.data(), block.size());
      if (count == 0 || (count < 0 && errno != EINTR)) return bytes;
      if (count > 0) bytes.append(block.data(), static_cast<std::size_t>(count));
    }
  }

  /// After false, errno has the cause.
  bool write_all(std::string_view bytes) const {
    while (!bytes.empty()) {
      const ssize_t count = write(number_, bytes.data(), bytes.size());
      if (count < 0 && errno != EINTR) return false;
      if (count > 0) bytes.remove_prefix(static_cast<std::size_t>(count));
    }
    return true;
  }

 private:
  int number_;
};

}  // namespace headroom::cli
