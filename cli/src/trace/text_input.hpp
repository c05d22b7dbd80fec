// A file or standard input as a stream of UTF-8, whichever Unicode encoding it was saved in.
#pragma once

#include <iconv.h>
#include <cstdint>
#include <cstdio>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

namespace headroom::cli {

/// Text that is neither UTF-16 nor UTF-32 passes through unchanged, so legacy code pages work too.
class TextInput {
 public:
  /// Opens `path`, or standard input for "-". Throws `Failure` if it is unreadable or compressed.
  explicit TextInput(const std::string& path);

  /// The next piece of text, valid until the next call. Empty at the end, or where the encoding breaks.
  [[nodiscard]] std::string_view read();

  /// Whether `read` stopped at bytes that are not valid in the file's encoding.
  [[nodiscard]] bool is_damaged() const { return damaged_; }
  /// The path, or "standard input".
  [[nodiscard]] const std::string& name() const { return name_; }
  /// From 0 to 1. Unknown for a pipe.
  [[nodiscard]] std::optional<double> fraction_read() const;

 private:
  struct Close {
    void operator()(std::FILE* file) const;
    void operator()(iconv_t converter) const;
  };

  bool fill();
  void decode();

  std::string name_;
  std::unique_ptr<std::FILE, Close> file_;
  std::unique_ptr<std::remove_pointer_t<iconv_t>, Close> converter_;
  std::uint64_t file_size_ = 0;
  std::uint64_t bytes_read_ = 0;
  std::string undecoded_;
  std::string text_;
  bool damaged_ = false;
};

}  // namespace headroom::cli
