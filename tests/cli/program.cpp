#include "tests/cli/program.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <pty.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>
#include <array>
#include <csignal>
#include <filesystem>
#include <span>
#include <stdexcept>

#include "tests/cli/scratch_file.hpp"

namespace headroom::cli {
namespace {

std::string with_program_on_path(const std::string& command) {
  return fmt::format("export PATH='{}':\"$PATH\" TERM=xterm LC_ALL=C NO_COLOR=; {}",
                     std::filesystem::path(HEADROOM_PROGRAM).parent_path().string(), command);
}

[[noreturn]] void become_shell(const std::string& script) {
  std::signal(SIGINT, SIG_DFL);  // A test run that was started in the background ignores it.
  execl("/bin/sh", "sh", "-c", script.c_str(), nullptr);
  _exit(127);
}

int wait_for(pid_t child) {
  int status = 0;
  if (child < 0 || waitpid(child, &status, 0) != child) throw std::runtime_error("cannot run a shell");
  return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}

}  // namespace

Finished run_shell(const std::string& command, std::string_view input) {
  const ScratchFile in(input);
  const ScratchFile out;
  const ScratchFile err;
  const std::string script =
      with_program_on_path(fmt::format("cat '{}' | ({}) >'{}' 2>'{}'", in.path(), command, out.path(), err.path()));
  const pid_t child = fork();
  if (child == 0) become_shell(script);
  const int status = wait_for(child);
  return {status, out.contents(), err.contents()};
}

Finished run_on_terminal(const std::string& command, unsigned short columns, std::string_view interrupt_after) {
  const std::string script = with_program_on_path(command);
  const winsize size{.ws_row = 24, .ws_col = columns, .ws_xpixel = 0, .ws_ypixel = 0};
  int terminal = -1;
  const pid_t child = forkpty(&terminal, nullptr, nullptr, &size);
  if (child == 0) {
    // Ctrl-C would otherwise discard output that has not been read yet.
    termios settings{};
    tcgetattr(STDIN_FILENO, &settings);
    settings.c_lflag |= NOFLSH;
    tcsetattr(STDIN_FILENO, TCSANOW, &settings);
    become_shell(script);
  }

  Finished finished;
  std::array<char, 4096> block{};
  for (ssize_t count = 0; (count = read(terminal, block.data(), block.size())) > 0;) {
    finished.out.append(block.data(), static_cast<std::size_t>(count));
    const bool due = !interrupt_after.empty() && finished.out.find(interrupt_after) != std::string::npos;
    if (due && write(terminal, "\x03", 1) == 1) interrupt_after = {};
  }
  finished.status = wait_for(child);
  close(terminal);
  return finished;
}

Finished type_on_terminal(const std::string& command, const std::vector<Keystrokes>& dialogue) {
  const std::string script = with_program_on_path(command);
  const winsize size{.ws_row = 24, .ws_col = 200, .ws_xpixel = 0, .ws_ypixel = 0};
  int terminal = -1;
  const pid_t child = forkpty(&terminal, nullptr, nullptr, &size);
  if (child == 0) become_shell(script);

  Finished finished;
  std::span<const Keystrokes> left = dialogue;
  std::size_t seen = 0;
  std::array<char, 4096> block{};
  pollfd output{.fd = terminal, .events = POLLIN, .revents = 0};
  while (poll(&output, 1, 60'000) > 0) {
    const ssize_t count = read(terminal, block.data(), block.size());
    if (count <= 0) break;
    finished.out.append(block.data(), static_cast<std::size_t>(count));
    if (left.empty() || finished.out.find(left[0].after, seen) == std::string::npos) continue;
    seen = finished.out.size();
    if (write(terminal, left[0].keys.data(), left[0].keys.size()) < 0) break;
    left = left.subspan(1);
  }
  if (output.revents == 0) kill(-child, SIGHUP);
  finished.status = wait_for(child);
  close(terminal);
  return finished;
}

}  // namespace headroom::cli
