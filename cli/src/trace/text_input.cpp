#include "cli/src/trace/text_input.hpp"

#include <fmt/format.h>
#include <sys/stat.h>
#include <algorithm>
#include <array>
#include <cerrno>
#include <system_error>

#include <headroom/bytes.hpp>

#include "cli/src/common/failure.hpp"

namespace headroom::cli {
namespace {

using namespace std::string_view_literals;

constexpr std::size_t block_size = 64_KiB;

std::string last_error() { return std::generic_category().message(errno); }

void reject_compressed(std::string_view start, const std::string& path, const std::string& name) {
  struct Format {
    std::string_view magic, name, unpacker;
  };
  constexpr std::array formats{
      Format{"\xFD\x37\x7A\x58\x5A\x00"sv, "xz", "xzcat"}, Format{"\x1F\x8B", "gzip", "zcat"},
      Format{"\x28\xB5\x2F\xFD", "zstd", "zstdcat"},       Format{"BZh91AY&SY", "bzip2", "bzcat"},
      Format{"\x04\x22\x4D\x18", "lz4", "lz4cat"},
  };
  for (const Format& format : formats) {
    if (!start.starts_with(format.magic)) continue;
    throw Failure(fmt::format("{} is compressed with {}; unpack it on the way in: {} {} | headroom replay -", name,
                              format.name, format.unpacker, path == "-" ? "FILE" : path));
  }
  if (start.starts_with("PK\x03\x04")) {
    throw Failure(fmt::format("{} is a zip archive or a workbook; unpack it, or save the sheet as CSV", name));
  }
}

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

void TextInput::Close::operator()(std::FILE* file) const {
  if (file != stdin) std::fclose(file);
}

void TextInput::Close::operator()(iconv_t converter) const { iconv_close(converter); }

TextInput::TextInput(const std::string& path)
    : name_(path == "-" ? "standard input" : path), file_(path == "-" ? stdin : std::fopen(path.c_str(), "rb")) {
  if (!file_) throw Failure(fmt::format("cannot open {}: {}", name_, last_error()));
  struct stat status{};
  if (fstat(fileno(file_.get()), &status) == 0 && S_ISREG(status.st_mode)) {
    file_size_ = static_cast<std::uint64_t>(status.st_size);
  }

  fill();
  reject_compressed(undecoded_, path, name_);
  if (const char* encoding = detect_encoding(undecoded_)) {
    iconv_t converter = iconv_open("UTF-8", encoding);
    if (reinterpret_cast<std::intptr_t>(converter) == -1) {
      throw Failure(fmt::format("{} is in {}, which this system cannot convert; save it as UTF-8", name_, encoding));
    }
    converter_.reset(converter);
  }
}

std::string_view TextInput::read() {
  text_.clear();
  while (text_.empty() && !damaged_) {
    const bool at_end = !fill();
    if (undecoded_.empty()) break;
    decode();
    if (at_end && text_.empty()) damaged_ = true;  // The file ends inside a character.
  }
  return text_;
}

std::optional<double> TextInput::fraction_read() const {
  if (file_size_ == 0) return std::nullopt;
  return std::min(1.0, static_cast<double>(bytes_read_) / static_cast<double>(file_size_));
}

bool TextInput::fill() {
  if (std::feof(file_.get()) != 0) return false;  // Asking a terminal again would wait for a second Ctrl-D.
  const std::size_t kept = undecoded_.size();
  undecoded_.resize(kept + block_size);
  const std::size_t added = std::fread(&undecoded_[kept], 1, block_size, file_.get());
  if (std::ferror(file_.get()) != 0) throw Failure(fmt::format("cannot read {}: {}", name_, last_error()));
  undecoded_.resize(kept + added);
  bytes_read_ += added;
  return added > 0;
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
