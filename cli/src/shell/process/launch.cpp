#include "cli/src/shell/process/launch.hpp"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <array>
#include <cstdlib>
#include <sstream>

#include "cli/src/shell/process/signal_action.hpp"

namespace headroom::cli {
namespace {

constexpr int launcher_socket = 3;
constexpr std::string_view ready_report = "+";
constexpr char failure_mark = '-';

/// The second fork leaves the server with no terminal, and no parent that would have to reap it.
[[noreturn]] void become_server(const char* program, char* const* arguments, int socket) {
  if (setsid() < 0 || fork() != 0) _exit(EXIT_SUCCESS);
  const int kept = fcntl(socket, F_DUPFD, launcher_socket + 1);
  const int nothing = open("/dev/null", O_RDWR);
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) dup2(nothing, stream);
  dup2(kept, launcher_socket);
  closefrom(launcher_socket + 1);  // Whoever reads the shell's output would otherwise wait for the server.
  execv(program, arguments);
  _exit(EXIT_FAILURE);
}

/// By its own name if it is still there, since that becomes the name of the process.
std::string this_program() {
  const char* const link = "/proc/self/exe";
  std::error_code unknown;
  const std::filesystem::path path = std::filesystem::read_symlink(link, unknown);
  return std::filesystem::equivalent(path, link, unknown) ? path.string() : link;
}

}  // namespace

void launch_server(const std::string& name, const Words& options, const ServerDirectory& directory) {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) fail_from_errno("cannot start a server");
  const Descriptor ours(ends[0]);
  Descriptor theirs(ends[1]);

  const std::string program = this_program();
  Words words{"headroom", "start", "server", "--name=" + name, "--launched"};
  std::vector<char*> arguments;
  for (std::string& word : words) arguments.push_back(word.data());
  arguments.push_back(nullptr);
  const pid_t child = fork();
  if (child < 0) fail_from_errno("cannot start a server");
  if (child == 0) become_server(program.c_str(), arguments.data(), theirs.number());
  theirs.close();
  waitpid(child, nullptr, 0);

  const SignalAction no_broken_pipe(SIGPIPE, SIG_IGN);
  for (const std::string& option : options) ours.write_all(std::to_string(option.size()) + ":" + option);
  ours.write_all(".");
  shutdown(ours.number(), SHUT_WR);
  const std::string report = ours.read_all();
  if (report.starts_with(failure_mark)) throw Failure(report.substr(1));
  if (report != ready_report) throw Failure("the server ended while it started; see " + directory.log_file().string());
}

Launcher::Launcher() : socket_(launcher_socket) {
  int type = 0;
  socklen_t size = sizeof type;
  if (getsockopt(launcher_socket, SOL_SOCKET, SO_TYPE, &type, &size) != 0) {
    throw UsageError("--launched is for the program's own use");
  }
}

Words Launcher::receive_options() const {
  std::istringstream text(socket_.read_all());
  Words options;
  for (std::size_t size = 0; text.peek() != '.';) {
    if (!(text >> size)) throw Failure("the shell ended before it had given all of the options");
    text.ignore().read(options.emplace_back(size, '\0').data(), static_cast<std::streamsize>(size));
  }
  return options;
}

void Launcher::report_ready() {
  socket_.write_all(ready_report);
  socket_.close();
}

void Launcher::report_failure(std::string_view message) {
  socket_.write_all(failure_mark + std::string(message));
  socket_.close();
}

}  // namespace headroom::cli
