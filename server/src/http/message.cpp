#include "server/src/http/message.hpp"

#include <boost/beast/http/basic_parser.hpp>
#include <boost/beast/http/status.hpp>
#include <boost/version.hpp>
#include <limits>
#include <utility>

namespace headroom::detail::http {
namespace {

namespace beast = boost::beast;

// Before Boost 1.81, Beast's own view does not convert.
std::string_view standard(beast::string_view text) noexcept { return {text.data(), text.size()}; }

/// Keeps only what the routes look at, and stops before any body.
class HeadParser final : public beast::http::basic_parser<true> {
 public:
  HeadParser() {
    header_limit(max_head_size);
    body_limit(std::numeric_limits<std::uint64_t>::max());
  }

  Request request;
  bool needs_host = false;
  bool repeats_a_header = false;

 private:
  using Text = beast::string_view;
  using Code = beast::error_code;

  void on_request_impl(beast::http::verb verb, Text /*method*/, Text target, int version, Code& /*error*/) override {
    if (verb == beast::http::verb::get) request.method = Request::Method::get;
    if (verb == beast::http::verb::head) request.method = Request::Method::head;
    const std::size_t mark = target.find('?');
    request.path = standard(target.substr(0, mark));
    if (mark != Text::npos) request.query = standard(target.substr(mark + 1));
    needs_host = version >= 11;
  }

  void on_field_impl(beast::http::field field, Text /*name*/, Text value, Code& /*error*/) override {
    const auto keep = [&](std::optional<std::string>& place) {
      repeats_a_header = repeats_a_header || place.has_value();
      place.emplace(standard(value));
    };
    if (field == beast::http::field::host) keep(request.host);
    if (field == beast::http::field::authorization) keep(request.authorization);
    if (field == beast::http::field::transfer_encoding) request.has_body = true;
  }

  void on_header_impl(Code& /*error*/) override {
    request.has_body = request.has_body || content_length().value_or(0) != 0;
  }

  // Beast requires these, which are for responses and bodies.
  void on_response_impl(int /*status*/, Text /*reason*/, int /*version*/, Code& /*error*/) override {}
  void on_body_init_impl(const boost::optional<std::uint64_t>& /*length*/, Code& /*error*/) override {}
  std::size_t on_body_impl(Text /*body*/, Code& /*error*/) override { return 0; }
  void on_chunk_header_impl(std::uint64_t /*size*/, Text /*extensions*/, Code& /*error*/) override {}
  std::size_t on_chunk_body_impl(std::uint64_t /*left*/, Text /*body*/, Code& /*error*/) override { return 0; }
  void on_finish_impl(Code& /*error*/) override {}
#if BOOST_VERSION >= 109000
  void on_trailer_field_impl(beast::http::field /*field*/, Text /*name*/, Text /*value*/, Code& /*error*/) override {}
#endif
};

}  // namespace

Response text_response(Status status, std::string line, std::string headers) {
  return {status, "text/plain; charset=utf-8", std::make_shared<const std::string>(std::move(line) + '\n'),
          std::move(headers)};
}

std::string head_of(const Response& response) {
  const auto code = static_cast<unsigned>(response.status);
  std::string head = "HTTP/1.1 " + std::to_string(code) + ' ';
  head += standard(beast::http::obsolete_reason(beast::http::int_to_status(code)));
  head += "\r\nContent-Type: ";
  head += response.content_type;
  head += "\r\nContent-Length: " + std::to_string(response.body->size());
  head += "\r\nConnection: close\r\nCache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n";
  return head + response.headers + "\r\n";
}

std::optional<Request> parse_request(std::string_view received) {
  HeadParser parser;
  beast::error_code error;
  parser.put(boost::asio::const_buffer(received.data(), received.size()), error);
  const bool is_incomplete = error == beast::http::error::need_more;
  if (is_incomplete && received.size() < max_head_size) return std::nullopt;

  Request request = std::move(parser.request);
  if (is_incomplete || error == beast::http::error::header_limit) {
    request.fault = text_response(Status::head_too_large,
                                  "the request line and the headers are at most " + format_bytes(max_head_size));
  } else if (error) {
    request.fault = text_response(Status::bad_request, "this port speaks HTTP/1.1, and found: " + error.message());
  } else if (parser.repeats_a_header) {
    request.fault = text_response(Status::bad_request, "the request repeats Host or Authorization");
  } else if (parser.needs_host && !request.host) {
    request.fault = text_response(Status::bad_request, "the request has no Host header");
  }
  return request;
}

}  // namespace headroom::detail::http
