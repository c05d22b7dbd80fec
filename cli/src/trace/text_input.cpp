#include "cli/src/trace/text_input.hpp"

#include <fmt/format.h>
#include <algorithm>
#include <cerrno>

#include "cli/src/common/failure.hpp"

namespace headroom::cli {
namespace {

using namespace std::string_view_literals;

// Without a byte-order mark, UTF-16 shows in its ASCII characters: printable in one byte of the pair, 0 in the other.
bool is_plainly_utf16(std::string_view start, std::size_t low_byte) {
  const std::size_t units = std::min<std::size_t>(start.size() / 2, 512);
  std::size_t ascii = 0;
  for (std::size_t unit = 0; unit < units; ++unit) {
    const char low = start[2 * unit + low_byte];
    if (start[2 * unit + 1 - low_byte] != 0) continue;
    if (static_cast<unsigned char>(low) < ' ' && low != '\t' && low != '\r' && low != '\n') return false;
    ++ascii;
  }
  return 2 * ascii > units;
}

// The name that iconv knows the encoding by, or null if there is nothing to convert.
const char* detect_encoding(std::string_view start) {
  if (start.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (start.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (start.starts_with("\xFF\xFE")) return "UTF-16LE";
  if (start.starts_with("\xFE\xFF")) return "UTF-16BE";
  if (is_plainly_utf16(start, 0)) return "UTF-16LE";
  if (is_plainly_utf16(start, 1)) return "UTF-16BE";
  return nullptr;
}

}  // namespace

void TextInput::Close::operator()(iconv_t converter) const { iconv_close(converter); }

TextInput::TextInput(ByteInput& bytes) : bytes_(bytes) {
  if (const char* encoding = detect_encoding(bytes.start())) {
    iconv_t converter = iconv_open("UTF-8", encoding);
    if (reinterpret_cast<std::intptr_t>(converter) == -1) {
      throw Failure(fmt::format("{} is in {}, which this system cannot convert; save it as UTF-8", name(), encoding));
    }
    converter_.reset(converter);
  }
}

std::string_view TextInput::read() {
  text_.clear();
  while (text_.empty() && !damaged_) {
    const bool at_end = !bytes_.append_to(undecoded_);
    if (undecoded_.empty()) break;
    decode();
    if (at_end && text_.empty()) damaged_ = true;  // The file ends inside a character.
  }
  return text_;
}

// Moves whole characters from undecoded_ to the empty text_.
void TextInput::decode() {
  if (!converter_) {
    text_.swap(undecoded_);
    return;
  }
  text_.resize(2 * undecoded_.size());  // Two bytes become three at most.
  char* from = undecoded_.data();
  char* to = text_.data();
  std::size_t unread = undecoded_.size();
  std::size_t room = text_.size();
  const bool stopped = iconv(converter_.get(), &from, &unread, &to, &room) == static_cast<std::size_t>(-1);
  damaged_ = stopped && errno == EILSEQ;
  text_.resize(text_.size() - room);
  undecoded_.erase(0, undecoded_.size() - unread);
}

}  // namespace headroom::cli
