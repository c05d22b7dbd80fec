// What the fuzz targets share. Each defines `check`, which libFuzzer calls with one input after another.
#pragma once

#include <optional>
#include <source_location>
#include <string>
#include <string_view>

namespace headroom::fuzz {

void check(std::string_view input);

/// Aborts unless it holds, so that libFuzzer saves the input.
void require(bool holds, std::string_view detail = "", std::source_location where = std::source_location::current());

/// Whether it has no control character, which a terminal might obey.
bool is_printable(std::string_view text);

/// With a byte-order mark. Nothing unless `text` is UTF-8 that could not be taken for another encoding.
std::optional<std::string> in_utf16(std::string_view text);

/// A file in memory. Its path is /proc/self/fd/`descriptor`, the same in every run.
class MemoryFile {
 public:
  explicit MemoryFile(int descriptor);
  MemoryFile(const MemoryFile&) = delete;
  MemoryFile& operator=(const MemoryFile&) = delete;
  ~MemoryFile();

  /// Replaces the contents, and returns the path.
  const std::string& holding(std::string_view bytes) const;

 private:
  int descriptor_;
  std::string path_;
};

}  // namespace headroom::fuzz
