// connect, disconnect, run, help and exit.
#include <fmt/format.h>
#include <cstdlib>
#include <utility>

#include "cli/src/shell/commands.hpp"
#include "cli/src/shell/targets.hpp"

namespace headroom::cli {
namespace {

void connect_shell(Shell& shell, const Arguments& arguments) {
  const Client client(given_endpoint(shell, arguments));
  shell.connection = client.endpoint();
  shell.say(fmt::format("Connected to {}, at {}.", value_in(client.member(), "name"), client.endpoint().address()));
}

void disconnect_shell(Shell& shell, const Arguments& /*arguments*/) {
  const std::optional<Endpoint> last = std::exchange(shell.connection, std::nullopt);
  shell.say(last ? "Disconnected from " + last->address() + "." : "Not connected.");
}

void run_file(Shell& shell, const Arguments& arguments) {
  // It does not connect yet, since the script may begin by starting that server.
  if (names_server(arguments) || arguments.has("password") || arguments.has("timeout")) {
    shell.connection = given_endpoint(shell, arguments);
  }
  const int status = shell.run_script(arguments.at("file"), {.continues_on_error = arguments.is_on("continue-on-error"),
                                                             .is_quiet = arguments.is_on("quiet")});
  if (status != EXIT_SUCCESS) throw Reported(status);
}

void show_help(Shell& shell, const Arguments& arguments) {
  Words words = arguments.operands();
  if (words.empty()) {
    shell.print(general_help());
    return;
  }
  words.emplace_back("--help");
  if (const int status = shell.execute(words); status != EXIT_SUCCESS) throw Reported(status);
}

void leave_shell(Shell& shell, const Arguments& /*arguments*/) { shell.wants_exit = true; }

}  // namespace

Commands session_commands() {
  return {{"connect", "Choose the server for the commands that follow", connect_shell,
           with_unsupported(with_server_options({}), Option::Kind::refused, "locator jmx-manager url use-http user",
                            "the shell connects to a server's RESP port; give --host and --port")},
          {"disconnect", "Forget that server", disconnect_shell},
          {"run", "Run the commands in a file", run_file,
           with_server_options({{"file", "FILE", "The script, or - for standard input", Option::Kind::required},
                                {"continue-on-error", "", "Go on after a command fails"},
                                {"quiet", "", "Do not say what each command did"}})},
          {"help", "List the commands, or show one's options", show_help, {}, "[COMMAND]"},
          {"exit", "End the prompt or the script; servers go on running", leave_shell},
          {"quit", "The same", leave_shell}};
}

}  // namespace headroom::cli
