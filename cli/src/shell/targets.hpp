// Which server, and which region, a command is meant for. Everything here throws `Failure`.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "cli/src/shell/client.hpp"
#include "cli/src/shell/process/server_directory.hpp"
#include "cli/src/shell/shell.hpp"

namespace headroom::cli {

inline constexpr Option member_option{"member", "NAME", "The name that the server must have", Option::Kind::optional,
                                      "members"};

/// Adds --host, --port, --dir, --password, --timeout and the options of TLS.
Options with_server_options(Options options);
/// Whether the command has --host, --port or --dir.
bool names_server(const Arguments& arguments);

/// From --password, or else from the environment.
std::optional<std::string> given_password(const Arguments& arguments);
std::optional<std::chrono::seconds> given_timeout(const Arguments& arguments);
std::uint16_t parse_port(std::string_view option, std::string_view text, std::uint16_t least);

/// Where a client on this machine reaches the server.
Endpoint endpoint_of(const ServerStatus& status);
/// Where the server of this name is, if it was started by this shell or from this directory.
ServerDirectory directory_named(const Shell& shell, const std::string& name);

/// What the options say, or else the shell's connection, or else the default address.
Endpoint given_endpoint(const Shell& shell, const Arguments& arguments);
/// Connects to that server. If the command has the option `name_option`, the server must have that name.
Client reach_server(const Shell& shell, const Arguments& arguments, std::string_view name_option = "member");

/// gfsh writes a region's name with or without a slash before it.
std::string region_in(const Arguments& arguments, std::string_view option);
/// The same, once the server is known to have it.
std::string existing_region(Client& client, const Arguments& arguments, std::string_view option);
/// That of --region, or else the server's only one.
std::string chosen_region(Client& client, const Arguments& arguments);
Words region_names(Client& client);

}  // namespace headroom::cli
