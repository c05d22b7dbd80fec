#include "cli/src/shell/targets.hpp"

#include <fmt/format.h>
#include <algorithm>
#include <cstdlib>

#include "cli/src/common/failure.hpp"
#include "cli/src/common/option_values.hpp"
#include "cli/src/common/text.hpp"
#include "config/src/setting.hpp"

namespace headroom::cli {
namespace {

constexpr std::size_t longest_timeout = 86'400;

std::optional<TlsChecks> given_tls(const Arguments& arguments, std::optional<TlsChecks> known) {
  const bool has_details =
      arguments.has("tls-ca-file") || arguments.has("tls-server-name") || arguments.has("tls-verify");
  if (arguments.find("tls") == "false") {
    if (has_details) throw UsageError("--tls=false cannot go with the other options of TLS");
    return std::nullopt;
  }
  if (!has_details && !arguments.has("tls")) return known;
  TlsChecks tls = known.value_or(TlsChecks());
  if (const auto file = arguments.find("tls-ca-file")) {
    tls.trust.ca_file = *file;
    if (tls.server_name == "") tls.server_name.reset();  // An authority vouches for many names.
  }
  if (const auto name = arguments.find("tls-server-name")) {
    if (name->empty()) reject("--tls-server-name", "it is empty; leave it out to check the host");
    tls.server_name = name;
  }
  if (arguments.has("tls-verify")) tls.trust.verifies = arguments.is_on("tls-verify");
  return tls;
}

Endpoint with_access(Endpoint endpoint, const Arguments& arguments) {
  endpoint.tls = given_tls(arguments, endpoint.tls);
  if (arguments.has("password") || endpoint.password.empty())
    endpoint.password = given_password(arguments).value_or("");
  endpoint.timeout = given_timeout(arguments).value_or(endpoint.timeout);
  return endpoint;
}

Endpoint endpoint_in(const ServerDirectory& directory) {
  Endpoint endpoint = endpoint_of(directory.online_status());
  endpoint.pid = directory.running_pid();
  if (endpoint.pid == 0) {
    throw Failure("the server in " + directory.path().string() +
                  " runs in another container or machine; give its --host and --port");
  }
  return endpoint;
}

}  // namespace

Options with_server_options(Options options) {
  options.insert(options.end(),
                 {{"host", "HOST", "The server's address (default: 127.0.0.1)"},
                  {"port", "PORT", "Its RESP port (default: 6379)"},
                  {"dir", "DIR", "Or its directory, on this machine"},
                  {"password", "TEXT", "Its password (default: $HEADROOM_PASSWORD)"},
                  {"timeout", "SECONDS", "How long to wait for it (default: 60)"},
                  {"tls", "", "Connect with TLS, as the next three imply", Option::Kind::optional, "use-ssl"},
                  {"tls-ca-file", "FILE", "Whom to trust (default: the system's list)"},
                  {"tls-server-name", "NAME", "The name on its certificate (default: --host)"},
                  {"tls-verify", "", "False accepts any certificate"}});
  return with_unsupported(std::move(options), Option::Kind::ignored, "group groups", detail::for_a_cluster);
}

bool names_server(const Arguments& arguments) {
  return arguments.has("host") || arguments.has("port") || arguments.has("dir");
}

std::optional<std::string> given_password(const Arguments& arguments) {
  if (arguments.find("password") == "") reject("--password", "it is empty; leave it out to have none");
  if (arguments.has("password")) return arguments.at("password");
  const char* password = std::getenv("HEADROOM_PASSWORD");  // NOLINT(concurrency-mt-unsafe): nothing changes it.
  return password != nullptr && *password != '\0' ? std::optional<std::string>(password) : std::nullopt;
}

std::optional<std::chrono::seconds> given_timeout(const Arguments& arguments) {
  if (!arguments.has("timeout")) return std::nullopt;
  const std::size_t seconds = parse_positive("--timeout", arguments.at("timeout"));
  if (seconds > longest_timeout) reject("--timeout", "give at most 86400 seconds");
  return std::chrono::seconds(seconds);
}

std::uint16_t parse_port(std::string_view option, std::string_view text, std::uint16_t least) {
  const std::optional<std::uint64_t> port = parse_count(text);
  if (!port || *port < least || *port > 65'535) {
    reject(option, fmt::format("{} is not a port from {} to 65535", excerpt(text), least));
  }
  return static_cast<std::uint16_t>(*port);
}

Endpoint endpoint_of(const ServerStatus& status) {
  Endpoint endpoint{.host = status.bind_address, .port = status.port};
  if (endpoint.host == "0.0.0.0" || endpoint.host == "localhost") endpoint.host = "127.0.0.1";
  if (endpoint.host == "::") endpoint.host = "::1";
  // Its own certificate says more than any name on it could.
  if (!status.certificate_file.empty()) {
    endpoint.tls.emplace().trust.ca_file = status.certificate_file;
    endpoint.tls->server_name = "";
  }
  return endpoint;
}

ServerDirectory directory_named(const Shell& shell, const std::string& name) {
  const auto found = shell.started.find(name);
  return ServerDirectory(found != shell.started.end() ? found->second : std::filesystem::path(name));
}

Endpoint given_endpoint(const Shell& shell, const Arguments& arguments) {
  if (!names_server(arguments)) return with_access(shell.connection.value_or(Endpoint()), arguments);
  if (const auto directory = arguments.find("dir")) {
    if (arguments.has("host") || arguments.has("port")) throw UsageError("give --dir, or --host and --port, not both");
    return with_access(endpoint_in(ServerDirectory(*directory)), arguments);
  }
  Endpoint endpoint;
  endpoint.host = arguments.find("host").value_or(endpoint.host);
  if (const auto port = arguments.find("port")) endpoint.port = parse_port("--port", *port, 1);
  return with_access(endpoint, arguments);
}

Client reach_server(const Shell& shell, const Arguments& arguments, std::string_view name_option) {
  const std::optional<std::string> name = arguments.find(name_option);
  const bool is_located = names_server(arguments) || shell.connection;
  const std::optional<ServerStatus> local = name && !is_located ? directory_named(shell, *name).status() : std::nullopt;
  if (!is_located && !local && shell.is_session && !shell.may_use_default_address)
    throw Failure("not connected; use start server, or connect with --dir or --port");

  Client client(local ? with_access(endpoint_in(directory_named(shell, *name)), arguments)
                      : given_endpoint(shell, arguments));
  if (const std::string actual = value_in(client.member(), "name"); name && *name != actual) {
    throw Failure(
        fmt::format("the server at {} is {}, not {}", client.endpoint().address(), excerpt(actual), excerpt(*name)));
  }
  return client;
}

std::string region_in(const Arguments& arguments, std::string_view option) {
  const std::string& path = arguments.at(option);
  return path.substr(path.starts_with('/') ? 1 : 0);
}

std::string existing_region(Client& client, const Arguments& arguments, std::string_view option) {
  std::string name = region_in(arguments, option);
  const Words names = region_names(client);
  if (std::ranges::find(names, name) != names.end()) return name;
  throw Failure("there is no region " + excerpt(name) + detail::suggestion(name, {names.begin(), names.end()}));
}

std::string chosen_region(Client& client, const Arguments& arguments) {
  if (arguments.has("region")) return existing_region(client, arguments, "region");
  const Words names = region_names(client);
  if (names.size() == 1) return names[0];
  if (names.empty()) throw Failure("the server has no regions; use create region");
  throw UsageError(fmt::format("give --region=REGION, since the server has {} regions, such as {} and {}", names.size(),
                               excerpt(names[0]), excerpt(names[1])));
}

Words region_names(Client& client) {
  Words names;
  for (const auto& row : client.administer({"REGIONS"})) names.push_back(row[1]);
  return names;
}

}  // namespace headroom::cli
