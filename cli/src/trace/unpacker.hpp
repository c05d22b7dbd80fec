// Decompresses gzip, xz and zstd, each if the program was built with its library.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string_view>

namespace headroom::cli {

class Unpacker {
 public:
  /// Null if this build cannot read `format`.
  static std::unique_ptr<Unpacker> create(std::string_view format);

  virtual ~Unpacker() = default;

  /// Takes bytes off the front of `packed`, and returns how many it has put into `room`. nullopt for damaged data.
  /// Several streams may follow each other. An empty `packed` means that the file has ended.
  virtual std::optional<std::size_t> unpack(std::string_view& packed, std::span<char> room) = 0;
  /// Whether the data so far ends where a stream does.
  [[nodiscard]] bool is_complete() const { return is_complete_; }

 protected:
  void set_complete(bool is_complete) { is_complete_ = is_complete; }

 private:
  bool is_complete_ = false;
};

}  // namespace headroom::cli
