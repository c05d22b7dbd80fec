// HTTP requests and responses, to and from bytes. A connection carries one of each.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include <headroom/bytes.hpp>

namespace headroom::detail::http {

/// The request line and the headers together.
constexpr std::size_t max_head_size = 16_KiB;

enum class Status : std::uint16_t {
  ok = 200,
  bad_request = 400,
  unauthorized = 401,
  forbidden = 403,
  not_found = 404,
  method_not_allowed = 405,
  request_timeout = 408,
  content_too_large = 413,
  head_too_large = 431,
  unavailable = 503,
};

struct Response {
  Status status = Status::ok;
  std::string_view content_type;  // A literal.
  std::shared_ptr<const std::string> body;
  std::string headers{};  // Beyond those that every response has, each with its CRLF.
};

/// One line of plain text.
Response text_response(Status status, std::string line, std::string headers = {});
/// All that comes before the body.
std::string head_of(const Response& response);

struct Request {
  enum class Method : std::uint8_t { get, head, other };

  Method method = Method::other;
  std::string path;
  std::string query;
  std::optional<std::string> host;  // HTTP/1.0 may leave it out.
  std::optional<std::string> authorization;
  bool has_body = false;
  /// The answer to a request that is malformed or too long, of which the rest is then incomplete.
  std::optional<Response> fault;
};

/// `nullopt` while `received` is only the start of a request.
std::optional<Request> parse_request(std::string_view received);

}  // namespace headroom::detail::http
