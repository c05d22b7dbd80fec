#include "tests/fuzz/fuzz.hpp"

#include <iconv.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <iostream>

#include "base/src/utf8.hpp"

namespace headroom::fuzz {

void require(bool holds, std::string_view detail, std::source_location where) {
  if (holds) return;
  std::cerr << where.file_name() << ':' << where.line() << ": this does not hold. " << detail << '\n';
  std::abort();
}

bool is_printable(std::string_view text) {
  return std::ranges::none_of(text, [](unsigned char c) { return c < ' ' || c == 0x7f; });
}

std::optional<std::string> in_utf16(std::string_view text) {
  if (!detail::is_utf8(text) || text.find('\0') != std::string_view::npos) return std::nullopt;
  std::string marked = text.starts_with("\ufeff") ? "" : "\ufeff";
  marked += text;
  std::string converted(2 * marked.size(), '\0');
  char* from = marked.data();
  char* to = converted.data();
  std::size_t unread = marked.size();
  std::size_t room = converted.size();
  static iconv_t converter = iconv_open("UTF-16LE", "UTF-8");
  require(iconv(converter, &from, &unread, &to, &room) == 0);
  converted.resize(converted.size() - room);
  return converted;
}

MemoryFile::MemoryFile(int descriptor) : descriptor_(descriptor), path_("/proc/self/fd/" + std::to_string(descriptor)) {
  const int created = memfd_create("input", 0);
  require(dup2(created, descriptor) == descriptor);
  close(created);
}

MemoryFile::~MemoryFile() { close(descriptor_); }

const std::string& MemoryFile::holding(std::string_view bytes) const {
  require(ftruncate(descriptor_, 0) == 0);
  require(pwrite(descriptor_, bytes.data(), bytes.size(), 0) == std::ssize(bytes));
  return path_;
}

}  // namespace headroom::fuzz

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer names it.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  headroom::fuzz::check({reinterpret_cast<const char*>(data), size});
  return 0;
}
