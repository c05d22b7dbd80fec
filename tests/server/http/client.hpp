// An HTTP client for loopback ports, which sends whatever bytes it is given.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

namespace headroom::test {

struct HttpReply {
  int status = 0;  ///< 0 if the connection closed without one.
  std::string head;
  std::string body;

  /// Empty if there is none.
  std::string header(const std::string& name) const;
  bool is_complete() const { return header("Content-Length") == std::to_string(body.size()); }
};

class HttpClient {
 public:
  explicit HttpClient(std::uint16_t port, const std::function<void()>& before_connecting = [] {});
  HttpClient(const HttpClient&) = delete;
  HttpClient& operator=(const HttpClient&) = delete;
  ~HttpClient();

  /// False if the server has closed the connection.
  bool send(std::string_view bytes) const;
  /// Whether a byte or the close has arrived.
  bool has_news() const;
  /// Reads up to the close.
  HttpReply reply() const;

 private:
  int socket_;
};

/// `headers` each end in CRLF. Host is added.
std::string get_request(const std::string& target, const std::string& headers = "");
HttpReply http_exchange(std::uint16_t port, std::string_view request);

}  // namespace headroom::test
