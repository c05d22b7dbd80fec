#include "cli/src/trace/unpacker.hpp"

#include <cstdint>
#include <new>

#if defined(HEADROOM_HAS_ZLIB)
#define ZLIB_CONST
#include <zlib.h>
#endif
#if defined(HEADROOM_HAS_LZMA)
#include <lzma.h>
#endif
#if defined(HEADROOM_HAS_ZSTD)
#include <zstd.h>
#endif

namespace headroom::cli {
namespace {

#if defined(HEADROOM_HAS_ZLIB)
class Gzip final : public Unpacker {
 public:
  Gzip() {
    constexpr int with_gzip_header = 16;
    if (inflateInit2(&stream_, MAX_WBITS + with_gzip_header) != Z_OK) throw std::bad_alloc();
  }
  ~Gzip() override { inflateEnd(&stream_); }

  std::optional<std::size_t> unpack(std::string_view& packed, std::span<char> room) override {
    if (is_complete() && packed.empty()) return 0;
    if (is_complete()) inflateReset(&stream_);
    stream_.next_in = reinterpret_cast<const Bytef*>(packed.data());
    stream_.avail_in = static_cast<uInt>(packed.size());
    stream_.next_out = reinterpret_cast<Bytef*>(room.data());
    stream_.avail_out = static_cast<uInt>(room.size());
    const int status = inflate(&stream_, Z_NO_FLUSH);
    if (status != Z_OK && status != Z_STREAM_END && status != Z_BUF_ERROR) return std::nullopt;
    set_complete(status == Z_STREAM_END);
    packed.remove_prefix(packed.size() - stream_.avail_in);
    return room.size() - stream_.avail_out;
  }

 private:
  z_stream stream_{};
};
#endif

#if defined(HEADROOM_HAS_LZMA)
class Xz final : public Unpacker {
 public:
  Xz() {
    constexpr std::uint64_t most_memory = std::uint64_t{1} << 30U;
    if (lzma_stream_decoder(&stream_, most_memory, LZMA_CONCATENATED) != LZMA_OK) throw std::bad_alloc();
  }
  ~Xz() override { lzma_end(&stream_); }

  std::optional<std::size_t> unpack(std::string_view& packed, std::span<char> room) override {
    if (is_complete()) return 0;
    stream_.next_in = reinterpret_cast<const std::uint8_t*>(packed.data());
    stream_.avail_in = packed.size();
    stream_.next_out = reinterpret_cast<std::uint8_t*>(room.data());
    stream_.avail_out = room.size();
    const lzma_ret status = lzma_code(&stream_, packed.empty() ? LZMA_FINISH : LZMA_RUN);
    if (status != LZMA_OK && status != LZMA_STREAM_END && status != LZMA_BUF_ERROR) return std::nullopt;
    set_complete(status == LZMA_STREAM_END);
    packed.remove_prefix(packed.size() - stream_.avail_in);
    return room.size() - stream_.avail_out;
  }

 private:
  lzma_stream stream_{};
};
#endif

#if defined(HEADROOM_HAS_ZSTD)
class Zstd final : public Unpacker {
 public:
  Zstd() {
    constexpr int largest_window_log = 31;  // Large traces are published with --long=31.
    if (!stream_) throw std::bad_alloc();
    ZSTD_DCtx_setParameter(stream_.get(), ZSTD_d_windowLogMax, largest_window_log);
  }

  std::optional<std::size_t> unpack(std::string_view& packed, std::span<char> room) override {
    if (is_complete() && packed.empty()) return 0;
    ZSTD_inBuffer from{packed.data(), packed.size(), 0};
    ZSTD_outBuffer to{room.data(), room.size(), 0};
    const std::size_t status = ZSTD_decompressStream(stream_.get(), &to, &from);
    if (ZSTD_isError(status) != 0) return std::nullopt;
    set_complete(status == 0);
    packed.remove_prefix(from.pos);
    return to.pos;
  }

 private:
  std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> stream_{ZSTD_createDCtx(), &ZSTD_freeDCtx};
};
#endif

}  // namespace

std::unique_ptr<Unpacker> Unpacker::create([[maybe_unused]] std::string_view format) {
#if defined(HEADROOM_HAS_ZLIB)
  if (format == "gzip") return std::make_unique<Gzip>();
#endif
#if defined(HEADROOM_HAS_LZMA)
  if (format == "xz") return std::make_unique<Xz>();
#endif
#if defined(HEADROOM_HAS_ZSTD)
  if (format == "zstd") return std::make_unique<Zstd>();
#endif
  return nullptr;
}

}  // namespace headroom::cli
