#include "server/src/resp/reply.hpp"

#include <algorithm>
#include <string>

#include <headroom/bytes.hpp>

namespace headroom::detail {
namespace {

std::string kind_of(Errc code) {
  return code == Errc::low_memory || code == Errc::out_of_off_heap_memory ? "OOM " : "ERR ";
}

}  // namespace

Refusal::Refusal(const Error& error) : std::runtime_error(kind_of(error.code()) + error.message()) {}

void Reply::grow(std::size_t bytes) {
  // The margin lets out any value that a request could bring in.
  const std::size_t most = limit_ + assured_room;
  if (size() + bytes > most) {
    throw Abort("ERR the reply is larger than max_request_size, which is " + format_bytes(limit_));
  }
  if (out_.size() + bytes > most || !out_.reserve(bytes)) throw NoRoom();
}

void Reply::prepend(std::string_view bytes) {
  reserve(bytes.size());
  char* const start = out_.room().data() - size();
  std::memmove(start + bytes.size(), start, size());
  bytes.copy(start, bytes.size());
  out_.extend(bytes.size());
}

void Reply::status(std::string_view word) {
  raw("+");
  raw(word);
  raw("\r\n");
}

void Reply::error(std::string_view text) {
  text = text.substr(0, assured_room - framing);
  reserve(text.size() + 3);
  out_.append("-");
  std::ranges::replace_copy_if(
      text, out_.room().begin(), [](char c) { return static_cast<unsigned char>(c) < 0x20; }, ' ');
  out_.extend(text.size());
  out_.append("\r\n");
}

void Reply::text(std::string_view lines) {
  if (protocol_ == 2) {
    string(lines);
  } else {
    string("txt:" + std::string(lines), '=');
  }
}

}  // namespace headroom::detail
