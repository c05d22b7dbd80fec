// The start of one of the kernel's text files, read without allocating. A number counts only if its line is whole.
#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <charconv>
#include <optional>
#include <string>
#include <string_view>

namespace headroom::detail {

class KernelFile {
 public:
  explicit KernelFile(int descriptor) noexcept { read(descriptor); }
  explicit KernelFile(const std::string& path) noexcept {
    const int descriptor = open(path.c_str(), O_RDONLY | O_CLOEXEC);
    is_absent_ = descriptor < 0 && (errno == ENOENT || errno == ENOTDIR);
    if (descriptor < 0) return;
    read(descriptor);
    close(descriptor);
  }

  /// There is no such file, as opposed to one that cannot be opened or understood.
  bool is_absent() const noexcept { return is_absent_; }
  std::string_view text() const noexcept { return {text_.data(), size_}; }

  /// The nth number on the first line, counted from 0.
  std::optional<std::size_t> number(std::size_t nth = 0) const noexcept {
    std::size_t at = 0;
    for (; nth != 0 && at != std::string_view::npos; --nth) at = text().find(' ', at + 1);
    return number_at(at);
  }

  /// The number on the line that starts with `key`, which includes its separator.
  std::optional<std::size_t> field(std::string_view key) const noexcept {
    std::size_t at = text().find(key);
    while (at != std::string_view::npos && at != 0 && text()[at - 1] != '\n') at = text().find(key, at + 1);
    return at != std::string_view::npos ? number_at(at + key.size()) : std::nullopt;
  }

 private:
  void read(int descriptor) noexcept {
    size_ = static_cast<std::size_t>(std::max<ssize_t>(pread(descriptor, text_.data(), text_.size(), 0), 0));
  }
  std::optional<std::size_t> number_at(std::size_t at) const noexcept {
    at = text().find_first_not_of(" \t", at);
    if (text().find('\n', at) == std::string_view::npos) return std::nullopt;
    std::size_t number = 0;
    const auto [end, error] = std::from_chars(text_.data() + at, text_.data() + size_, number);
    return error == std::errc() && (*end == ' ' || *end == '\n') ? std::optional(number) : std::nullopt;
  }

  std::array<char, 8192> text_{};
  std::size_t size_ = 0;
  bool is_absent_ = false;
};

}  // namespace headroom::detail
