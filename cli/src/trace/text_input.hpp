// A file as a stream of UTF-8, whichever Unicode encoding it was saved in.
#pragma once

#include <iconv.h>

#include <memory>

#include <string>
#include <string_view>

#include "cli/src/trace/byte_input.hpp"

namespace headroom::cli {

/// Text that is neither UTF-16 nor UTF-32 passes through unchanged, so legacy code pages work too.
class TextInput {
 public:
  explicit TextInput(ByteInput& bytes);

  /// The next piece of text, valid until the next call. Empty at the end, or where the encoding breaks.
  [[nodiscard]] std::string_view read();

  /// Whether `read` stopped at bytes that are not valid in the file's encoding.
  [[nodiscard]] bool is_damaged() const { return damaged_; }

  [[nodiscard]] const std::string& name() const { return bytes_.name(); }

 private:
  struct Close {
    void operator()(iconv_t converter) const;
  };

  void decode();

  ByteInput& bytes_;
  std::unique_ptr<std::remove_pointer_t<iconv_t>, Close> converter_;

  std::string undecoded_;
  std::string text_;
  bool damaged_ = false;
};

}  // namespace headroom::cli
