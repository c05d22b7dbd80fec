#include "server/src/http/metrics.hpp"

#include "stats/src/prometheus_writer.hpp"

namespace headroom::detail::http {
namespace {

Result<std::string> metrics_text(Member& member, const Counters& http) {
  std::string of_cache = member.cache.prometheus_text();
  if (of_cache.empty()) return malloc_failed();

  PrometheusWriter out(std::move(of_cache));
  const ServerCounters& resp = member.counters;
  out.family("server_info", "Always 1; the labels describe the server.")
      .sample(1, {{"name", member.options.name}, {"version", HEADROOM_VERSION}});
  out.family("server_uptime_seconds", "Time since the server started.")
      .sample(std::chrono::duration<double>(std::chrono::steady_clock::now() - member.started).count());
  out.family("server_connections", "Redis clients that are connected.").sample(resp.connections.load());
  out.family("server_accepted_connections_total", "Redis clients let in.").sample(resp.accepted.load());
  out.family("server_rejected_connections_total", "Redis clients turned away at max_connections.")
      .sample(resp.rejected.load());
  out.family("server_timeouts_total", "Redis clients closed at client_timeout.").sample(resp.timeouts.load());
  out.family("server_protocol_errors_total", "Redis requests that were malformed or too large.")
      .sample(resp.protocol_errors.load());
  out.family("server_wrong_passwords_total", "Wrong passwords from Redis clients.").sample(resp.wrong_passwords.load());
  out.family("server_commands_total", "Redis commands.").sample(resp.commands.load());
  out.family("server_tracking_clients", "Clients with CLIENT TRACKING on.").sample(resp.tracking_clients.load());
  out.family("server_tracked_keys", "Keys that are tracked for them.").sample(resp.tracked_keys.load());
  out.family("server_client_memory_used_bytes", "Shared buffer memory that Redis clients hold.")
      .sample(member.client_memory.used());
  out.family("server_client_memory_max_bytes", "Shared buffer memory at which they start to wait.")
      .sample(member.options.client_memory);

  out.family("server_http_requests_total", "HTTP requests, refused ones included.").sample(http.requests);
  out.family("server_http_wrong_passwords_total", "HTTP requests with wrong credentials.").sample(http.wrong_passwords);
  out.family("server_http_dropped_connections_total", "HTTP connections cut short, by cause.");
  out.sample(http.timeouts, {{"cause", "timeout"}});
  out.sample(http.displaced, {{"cause", "displaced"}});
  return out.finish();
}

}  // namespace

Response metrics_response(Member& member, const Counters& http) {
  Result<std::string> text = guarded([&] { return metrics_text(member, http); });
  if (!text) return text_response(Status::unavailable, text.error().message());
  return {Status::ok, "text/plain; version=0.0.4; charset=utf-8",
          std::make_shared<const std::string>(std::move(*text))};
}

}  // namespace headroom::detail::http
