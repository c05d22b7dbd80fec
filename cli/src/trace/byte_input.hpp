// A file or standard input as a stream of bytes, unpacked if it is compressed.
#pragma once

#include <cstdint>
#include <cstdio>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "cli/src/trace/unpacker.hpp"

namespace headroom::cli {

class ByteInput {
 public:
  /// Opens `path`, or standard input for "-". Every method throws `Failure` if that is unreadable or damaged.
  explicit ByteInput(const std::string& path);

  /// The first 64 KiB or so, before any is taken.
  [[nodiscard]] std::string_view start() const { return block_; }
  /// Appends the next bytes. False at the end.
  bool append_to(std::string& bytes);

  /// The path, or "standard input".
  [[nodiscard]] const std::string& name() const { return name_; }
  /// From 0 to 1. Unknown for a pipe.
  [[nodiscard]] std::optional<double> fraction_read() const;

 private:
  struct Close {
    void operator()(std::FILE* file) const;
  };

  void detect_compression(const std::string& path);
  void read_file(std::string& into);
  void unpack_block();

  std::string name_;
  std::unique_ptr<std::FILE, Close> file_;
  std::uint64_t file_size_ = 0;
  std::uint64_t bytes_read_ = 0;
  std::string block_;
  std::string_view format_;
  std::unique_ptr<Unpacker> unpacker_;
  std::string packed_;
  std::string_view unread_;  // The rest of `packed_`.
};

}  // namespace headroom::cli
