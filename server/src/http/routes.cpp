#include "server/src/http/routes.hpp"

#include <charconv>
#include <random>

#include "http_page_text.hpp"
#include "server/src/http/access.hpp"

namespace headroom::detail::http {
namespace {

Response health_response(const InternalCache& cache) {
  if (cache.is_closed()) return text_response(Status::unavailable, "the cache is closed");
  std::string faults;
  for (const Resource resource : shown_resources) {
    if (cache.resource_manager().level(resource) != Level::critical) continue;
    const ResourceStats stats = cache.resource_manager().stats(resource);
    if (!faults.empty()) faults += '\n';
    faults += std::string(to_string(resource)) + " is critical: " + format_bytes(stats.used_memory) + " of " +
              format_bytes(stats.max_memory) + " is used, and the threshold is " +
              format_bytes(stats.critical_threshold);
  }
  return faults.empty() ? text_response(Status::ok, "ok") : text_response(Status::unavailable, std::move(faults));
}

// The policy lets the page run its own script and style, ask its own server, and turn no string into markup.
Response page_response() {
  std::random_device random;
  std::string nonce;
  for (int i = 0; i < 4; ++i) nonce += std::to_string(random());

  constexpr std::string_view placeholder = "{nonce}";
  std::string page(page_text);
  for (std::size_t at = page.find(placeholder); at != std::string::npos; at = page.find(placeholder, at)) {
    page.replace(at, placeholder.size(), nonce);
  }
  return {Status::ok, "text/html; charset=utf-8", std::make_shared<const std::string>(std::move(page)),
          "Content-Security-Policy: default-src 'none'; script-src 'nonce-" + nonce + "'; style-src 'nonce-" + nonce +
              "'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
              "require-trusted-types-for 'script'\r\n"};
}

Response state_response(PageState& state, std::string_view query) {
  constexpr std::string_view parameter = "first_region=";
  std::size_t first_region = 0;
  if (!query.empty()) {
    const std::string_view digits = query.starts_with(parameter) ? query.substr(parameter.size()) : "";
    const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), first_region);
    if (error != std::errc() || end != digits.data() + digits.size()) {
      return text_response(Status::bad_request, "the only parameter is first_region, which is a region's number");
    }
  }
  return {Status::ok, "application/json", std::make_shared<const std::string>(state.json(first_region))};
}

}  // namespace

std::optional<Response> Routes::answer(const Request& request) {
  ++counters_.requests;
  if (request.fault) return request.fault;
  if (std::optional<Response> denial = deny_access(member_, request)) {
    // A browser always asks without credentials first.
    if (denial->status == Status::unauthorized && request.authorization) ++counters_.wrong_passwords;
    return denial;
  }
  if (request.method == Request::Method::other) {
    return text_response(Status::method_not_allowed, "this port is read-only: use GET or HEAD", "Allow: GET, HEAD\r\n");
  }
  if (request.has_body) return text_response(Status::content_too_large, "a request may not have a body");

  if (request.path == "/metrics") return std::nullopt;
  if (request.path == "/healthz") return health_response(member_.cache);
  if (request.path == "/") return page_response();
  if (request.path == "/state") return state_response(state_, request.query);
  return text_response(Status::not_found, "there is no such path; try /, /metrics or /healthz");
}

}  // namespace headroom::detail::http
