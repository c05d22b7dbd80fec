#include "stream/src/stream.hpp"

#include <sys/socket.h>

#include <cerrno>
#include <system_error>

namespace headroom::detail {
namespace {

template <typename F>
Result<Transfer> transfer(Transfer::Next if_blocked, F call) {
  for (;;) {
    if (const ssize_t count = call(); count >= 0) return Transfer{static_cast<std::size_t>(count)};
    if (errno == EAGAIN) return Transfer{0, if_blocked};
    if (errno != EINTR) return fail_with_text(Errc::disconnected, std::generic_category().message(errno));
  }
}

}  // namespace

Result<Transfer> Stream::read_plain(int socket, std::span<char> room) {
  Result<Transfer> read =
      transfer(Transfer::Next::await_readable, [&] { return recv(socket, room.data(), room.size(), 0); });
  if (read && read->bytes == 0 && read->next == Transfer::Next::go_on) read->next = Transfer::Next::input_has_ended;
  return read;
}

Result<Transfer> Stream::write_plain(int socket, std::string_view bytes) {
  return transfer(Transfer::Next::await_writable,
                  [&] { return send(socket, bytes.data(), bytes.size(), MSG_NOSIGNAL); });
}

Result<Transfer> Stream::write(std::string_view bytes) {
  if (!tls_) return write_plain(socket_, bytes);
  // TLS takes one record at a time.
  Transfer total;
  while (total.bytes < bytes.size() && total.next == Transfer::Next::go_on) {
    Result<Transfer> written = tls_->write(bytes.substr(total.bytes));
    if (!written) return written;
    if (written->next == Transfer::Next::input_has_ended) return fail(Errc::disconnected, "it was closed");
    total = {total.bytes + written->bytes, written->next};
  }
  return total;
}

void Stream::end_output() noexcept {
  if (tls_) tls_->end_output();
  shutdown(socket_, SHUT_WR);
}

}  // namespace headroom::detail
