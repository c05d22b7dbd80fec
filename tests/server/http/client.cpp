#include "tests/server/http/client.hpp"

#include <arpa/inet.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <system_error>

namespace headroom::test {

std::string HttpReply::header(const std::string& name) const {
  const std::size_t line = head.find("\r\n" + name + ": ");
  if (line == std::string::npos) return "";
  const std::size_t value = line + name.size() + 4;
  return head.substr(value, head.find('\r', value) - value);
}

HttpClient::HttpClient(std::uint16_t port, const std::function<void()>& before_connecting)
    : socket_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  const timeval patience{.tv_sec = 120, .tv_usec = 0};  // Only keeps a failure from hanging.
  const int buffer_size = 128 << 10;                    // So that a large response waits for `reply`.
  setsockopt(socket_, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  setsockopt(socket_, SOL_SOCKET, SO_RCVBUF, &buffer_size, sizeof buffer_size);
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  address.sin_port = htons(port);
  before_connecting();
  if (connect(socket_, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0) return;
  const int error = errno;
  close(socket_);
  throw std::system_error(error, std::generic_category(), "connect");
}

HttpClient::~HttpClient() { close(socket_); }

bool HttpClient::send(std::string_view bytes) const {
  return ::send(socket_, bytes.data(), bytes.size(), MSG_NOSIGNAL) == static_cast<ssize_t>(bytes.size());
}

bool HttpClient::has_news() const {
  pollfd wanted{.fd = socket_, .events = POLLIN, .revents = 0};
  return poll(&wanted, 1, 0) == 1;
}

HttpReply HttpClient::reply() const {
  std::string text;
  std::array<char, 65'536> block{};
  ssize_t count = 0;
  while ((count = recv(socket_, block.data(), block.size(), 0)) > 0) {
    text.append(block.data(), static_cast<std::size_t>(count));
  }
  if (count < 0 && errno != ECONNRESET) throw std::system_error(errno, std::generic_category(), "recv");
  const std::size_t end = text.find("\r\n\r\n");
  if (end == std::string::npos) return {};
  return {std::stoi(text.substr(9, 3)), text.substr(0, end + 2), text.substr(end + 4)};
}

std::string get_request(const std::string& target, const std::string& headers) {
  return "GET " + target + " HTTP/1.1\r\nHost: localhost\r\n" + headers + "\r\n";
}

HttpReply http_exchange(std::uint16_t port, std::string_view request) {
  const HttpClient client(port);
  client.send(request);
  return client.reply();
}

}  // namespace headroom::test
