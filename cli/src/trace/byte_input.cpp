#include "cli/src/trace/byte_input.hpp"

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

}  // namespace

void ByteInput::Close::operator()(std::FILE* file) const {
  if (file != stdin) std::fclose(file);
}

ByteInput::ByteInput(const std::string& path)
    : name_(path == "-" ? "standard input" : path), file_(path == "-" ? stdin : std::fopen(path.c_str(), "rb")) {
  if (!file_) throw Failure(fmt::format("cannot open {}: {}", name_, last_error()));
  struct stat status{};
  if (fstat(fileno(file_.get()), &status) == 0 && S_ISREG(status.st_mode)) {
    file_size_ = static_cast<std::uint64_t>(status.st_size);
  }
  read_file(block_);
  detect_compression(path);
}

void ByteInput::detect_compression(const std::string& path) {
  struct Format {
    std::string_view magic, name, program;
  };
  constexpr std::array formats{
      Format{"\xFD\x37\x7A\x58\x5A\x00"sv, "xz", "xzcat"}, Format{"\x1F\x8B\x08", "gzip", "zcat"},
      Format{"\x28\xB5\x2F\xFD", "zstd", "zstdcat"},       Format{"BZh91AY&SY", "bzip2", "bzcat"},
      Format{"\x04\x22\x4D\x18", "lz4", "lz4cat"},
  };
  if (block_.starts_with("PK\x03\x04")) {
    throw Failure(fmt::format("{} is a zip archive or a workbook; unpack it, or save the sheet as CSV", name_));
  }
  const auto* format =
      std::ranges::find_if(formats, [&](const Format& each) { return block_.starts_with(each.magic); });
  if (format == formats.end()) return;
  format_ = format->name;
  unpacker_ = Unpacker::create(format_);
  if (!unpacker_) {
    throw Failure(
        fmt::format("{} is compressed with {}; unpack it on the way in: {} {} | headroom replay - --max-memory=64m",
                    name_, format_, format->program, path == "-" ? "FILE" : path));
  }
  packed_.swap(block_);
  unread_ = packed_;
  unpack_block();
}

bool ByteInput::append_to(std::string& bytes) {
  if (block_.empty()) unpacker_ ? unpack_block() : read_file(block_);
  bytes += block_;
  const bool has_more = !block_.empty();
  block_.clear();
  return has_more;
}

void ByteInput::read_file(std::string& into) {
  into.resize(block_size);
  // Asking a terminal again would wait for a second Ctrl-D.
  into.resize(std::feof(file_.get()) == 0 ? std::fread(into.data(), 1, block_size, file_.get()) : 0);
  if (std::ferror(file_.get()) != 0) throw Failure(fmt::format("cannot read {}: {}", name_, last_error()));
  bytes_read_ += into.size();
}

void ByteInput::unpack_block() {
  block_.resize(block_size);
  std::size_t filled = 0;
  for (bool has_ended = false; filled < block_size && !has_ended;) {
    if (unread_.empty()) {
      read_file(packed_);
      unread_ = packed_;
    }
    const bool is_at_end = unread_.empty();
    const std::optional<std::size_t> added = unpacker_->unpack(unread_, std::span(block_).subspan(filled));
    has_ended = is_at_end && added == 0;
    if (!added || (has_ended && !unpacker_->is_complete())) {
      throw Failure(
          fmt::format("{} is compressed with {}, and is {}", name_, format_, added ? "cut short" : "damaged"));
    }
    filled += *added;
  }
  block_.resize(filled);
}

std::optional<double> ByteInput::fraction_read() const {
  if (file_size_ == 0) return std::nullopt;
  return std::min(1.0, static_cast<double>(bytes_read_) / static_cast<double>(file_size_));
}

}  // namespace headroom::cli
