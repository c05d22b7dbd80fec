// start server, stop server and status server.
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <cstdlib>

#include "cli/src/common/option_values.hpp"
#include "cli/src/common/text.hpp"
#include "cli/src/shell/commands.hpp"
#include "cli/src/shell/commands/serve.hpp"
#include "cli/src/shell/process/launch.hpp"
#include "cli/src/shell/targets.hpp"
#include "server/src/common/pid_namespace.hpp"

namespace headroom::cli {
namespace {

void say_online(Shell& shell, const ServerStatus& status, const ServerDirectory& directory, pid_t pid) {
  shell.say(fmt::format("Server {} is online, as process {}.", status.name, pid));
  const bool uses_tls = !status.certificate_file.empty();
  shell.say("  RESP    " + Endpoint{status.bind_address, status.port}.address() + (uses_tls ? ", with TLS" : ""));
  if (status.http_port != 0)
    shell.say(fmt::format("  HTTP    {}://{}", uses_tls ? "https" : "http",
                          Endpoint{status.bind_address, status.http_port}.address()));
  shell.say("  Log     " + directory.log_file().string());
}

void say_plan(Shell& shell, const ServerPlan& plan) {
  const CacheOptions& cache = plan.config.cache;
  Words limits;
  if (cache.max_memory != 0) limits.push_back(format_bytes(cache.max_memory) + " for the cache");
  if (cache.off_heap_memory_size != 0) limits.push_back(format_bytes(cache.off_heap_memory_size) + " off-heap");
  if (cache.max_heap != 0 && cache.max_heap != cache.max_process_memory) {
    limits.push_back(format_bytes(cache.max_heap) + " of heap");
  }
  if (cache.max_process_memory != 0) limits.push_back(format_bytes(cache.max_process_memory) + " in all");
  if (!limits.empty()) shell.say(fmt::format("  Memory  {}", fmt::join(limits, ", ")));
  if (!plan.files.empty()) shell.say(fmt::format("  Read    {}", fmt::join(plan.files, ", ")));
}

void serve_as_launched() {
  Launcher launcher;
  try {
    const Command start{.name = "start server", .summary = "", .options = start_server_options()};
    serve(plan_server(Arguments(start, launcher.receive_options())), false,
          [&](const ServerStatus& /*status*/) { launcher.report_ready(); });
  } catch (const std::exception& error) {
    launcher.report_failure(error.what());
    throw Reported(EXIT_FAILURE);
  }
}

// The shell reads them, and then the server, which has neither its standard input nor its pipes.
void check_files_can_be_read_twice(const Arguments& arguments) {
  for (const std::string_view option : {"cache-xml-file", "properties-file"}) {
    const std::string path = arguments.find(option).value_or("");
    std::error_code unknown;
    if (std::filesystem::is_other(path, unknown) || path.starts_with("/dev/std") || path.starts_with("/dev/fd/") ||
        path.starts_with("/proc/self/")) {
      reject("--" + std::string(option), "a server in the background needs an ordinary file; or add --foreground");
    }
  }
}

void start_server(Shell& shell, const Arguments& arguments) {
  if (arguments.is_on("launched")) {
    serve_as_launched();
    return;
  }
  if (!arguments.is_on("foreground")) check_files_can_be_read_twice(arguments);
  const ServerPlan plan = plan_server(arguments);
  const ServerDirectory directory(plan.directory);
  for (const std::string& note : plan.notes) shell.note(note);
  if (arguments.is_on("foreground")) {
    serve(plan, true, [&](const ServerStatus& status) {
      say_online(shell, status, directory, getpid());
      say_plan(shell, plan);
    });
    return;
  }

  launch_server(plan.server.name, arguments.words(), directory);
  const std::optional<ServerStatus> status = directory.status();
  if (!status) throw Failure("the server ended as soon as it had started; see " + directory.log_file().string());
  say_online(shell, *status, directory, directory.running_pid().value_or(0));
  say_plan(shell, plan);
  shell.started[status->name] = directory.path();
  shell.connection = endpoint_of(*status);
  shell.connection->password = plan.server.password;
}

/// The directory that the options name, or imply. Otherwise the server has to be asked over the network.
std::optional<ServerDirectory> given_directory(const Shell& shell, const Arguments& arguments) {
  if (arguments.has("host") || arguments.has("port")) return std::nullopt;
  const std::optional<std::string> name = arguments.find("name");
  if (!name && !arguments.has("dir") && shell.is_session) return std::nullopt;
  ServerDirectory directory = arguments.has("dir") ? ServerDirectory(arguments.at("dir"))
                                                   : directory_named(shell, name.value_or(default_server_name));
  // A server that has run here leaves its log.
  if (!arguments.has("dir") && !std::filesystem::exists(directory.log_file())) return std::nullopt;
  if (const std::optional<ServerStatus> status = directory.status(); status && name && status->name != *name) {
    throw Failure(fmt::format("the server in {} is {}, not {}", directory.path().string(), excerpt(status->name),
                              excerpt(*name)));
  }
  return directory;
}

/// What a server says of itself counts only if the lock in that directory bears it out.
std::optional<ServerDirectory> directory_behind(const Client& client) {
  if (value_in(client.member(), "pid-namespace") != detail::pid_namespace()) return std::nullopt;
  const std::filesystem::path path = value_in(client.member(), "working-directory");
  if (std::error_code unknown; !std::filesystem::is_directory(path, unknown)) return std::nullopt;
  const ServerDirectory directory(path);
  const std::optional<ServerStatus> status = directory.status();
  const bool is_same = status && status->port == client.endpoint().port &&
                       std::to_string(directory.running_pid().value_or(0)) == value_in(client.member(), "pid");
  return is_same ? std::optional(directory) : std::nullopt;
}

void stop_server(Shell& shell, const Arguments& arguments) {
  std::optional<ServerDirectory> directory = given_directory(shell, arguments);
  if (!directory) directory = directory_behind(reach_server(shell, arguments, "name"));
  if (!directory) throw Failure("that server was not started by start server on this machine; stop it where it runs");

  const std::optional<ServerStatus> status = directory->status();
  directory->stop(given_timeout(arguments).value_or(Endpoint().timeout));
  if (status && shell.connection && shell.connection->port == status->port) shell.connection.reset();
  shell.say(status ? fmt::format("Server {} has stopped.", status->name) : "The server has stopped.");
}

void status_server(Shell& shell, const Arguments& arguments) {
  std::optional<ServerDirectory> directory = given_directory(shell, arguments);
  if (!directory) {
    const Client client = reach_server(shell, arguments, "name");
    directory = directory_behind(client);
    if (!directory) {
      shell.say(
          fmt::format("Server {} is online, at {}.", value_in(client.member(), "name"), client.endpoint().address()));
      return;
    }
  }
  const ServerStatus status = directory->online_status();
  say_online(shell, status, *directory, directory->running_pid().value_or(0));
}

}  // namespace

Commands server_commands() {
  const Options which = with_unsupported(with_server_options({{"name", "NAME", "The server, if it is in ./NAME"}}),
                                         Option::Kind::refused, "pid", "give the server's --name, --dir or --port");
  return {{"start server", "Start a server, in the background or the foreground", start_server, start_server_options()},
          {"stop server", "Stop a server on this machine", stop_server, which},
          {"status server", "Say whether a server is online, and fail if not", status_server, which}};
}

}  // namespace headroom::cli
