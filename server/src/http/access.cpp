#include "server/src/http/access.hpp"

#include <arpa/inet.h>
#include <netinet/in.h>

#include <algorithm>
#include <boost/beast/core/string.hpp>

namespace headroom::detail::http {
namespace {

bool equals_in_any_case(std::string_view first, std::string_view second) noexcept {
  return boost::beast::iequals({first.data(), first.size()}, {second.data(), second.size()});
}

std::optional<std::string> decode_base64(std::string_view text) {
  constexpr std::string_view digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
  std::string bytes;
  std::size_t bits = 0;
  unsigned bit_count = 0;
  for (const char c : text.substr(0, text.find_last_not_of('=') + 1)) {
    const std::size_t digit = digits.find(c);
    if (digit == std::string_view::npos) return std::nullopt;
    bits = bits << 6U | digit;
    bit_count += 6;
    if (bit_count < 8) continue;
    bit_count -= 8;
    bytes += static_cast<char>(bits >> bit_count & 0xffU);
  }
  return bytes;
}

std::optional<std::string> password_in(std::string_view authorization) {
  const std::string_view scheme = authorization.substr(0, authorization.find(' '));
  const std::size_t start = authorization.find_first_not_of(' ', scheme.size());
  if (start == std::string_view::npos) return std::nullopt;
  const std::string_view credentials = authorization.substr(start);
  if (equals_in_any_case(scheme, "Bearer")) return std::string(credentials);
  if (!equals_in_any_case(scheme, "Basic")) return std::nullopt;

  const std::string pair = decode_base64(credentials).value_or("");
  const std::size_t colon = pair.find(':');
  if (colon == std::string::npos) return std::nullopt;
  return pair.substr(colon + 1);
}

bool is_loopback_host(std::string_view host) {
  if (const std::size_t last = host.find_last_not_of("0123456789"); last < host.size() && host[last] == ':') {
    host = host.substr(0, last);
  }
  if (host.starts_with('[') && host.ends_with(']')) {
    in6_addr address{};
    return inet_pton(AF_INET6, std::string(host.substr(1, host.size() - 2)).c_str(), &address) == 1 &&
           std::ranges::equal(address.s6_addr, in6addr_loopback.s6_addr);
  }
  in_addr address{};
  if (inet_pton(AF_INET, std::string(host).c_str(), &address) == 1) return host.starts_with("127.");
  return equals_in_any_case(host, "localhost") || equals_in_any_case(host, "localhost.");
}

}  // namespace

std::optional<Response> deny_access(const Member& member, const Request& request) {
  if (member.options.password.empty()) {
    // Any web site can point its own name at 127.0.0.1, but the browser then sends that name. It never sends none.
    if (!request.host || is_loopback_host(*request.host)) return std::nullopt;
    return text_response(Status::forbidden,
                         "the Host header must be localhost or a loopback address, unless the server has a password");
  }
  const std::optional<std::string> password = password_in(request.authorization.value_or(""));
  if (password && member.has_password(*password)) return std::nullopt;
  return text_response(Status::unauthorized,
                       password ? "the password is wrong"
                                : "give the server's password, by Basic authentication with any user name or as a "
                                  "Bearer token",
                       "WWW-Authenticate: Basic realm=\"Headroom\", charset=\"UTF-8\"\r\n");
}

}  // namespace headroom::detail::http
