#include "tests/server/http/browser.hpp"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <fstream>
#include <iomanip>
#include <sstream>
#include <stdexcept>
#include <thread>

namespace headroom::test {
namespace {

std::string in_quotes(const std::string& text) { return (std::ostringstream() << std::quoted(text)).str(); }

/// Empty if there is no such field. Its value has no escapes.
std::string string_field(const std::string& json, const std::string& name) {
  const std::size_t field = json.find('"' + name + "\":\"");
  if (field == std::string::npos) return "";
  const std::size_t value = field + name.size() + 4;
  return json.substr(value, json.find('"', value) - value);
}

std::string percent_decoded(const std::string& text) {
  std::string bytes;
  for (std::size_t at = 0; at < text.size(); at += text[at] == '%' ? 3U : 1U) {
    bytes += text[at] == '%' ? static_cast<char>(std::stoi(text.substr(at + 1, 2), nullptr, 16)) : text[at];
  }
  return bytes;
}

}  // namespace

Browser::Browser() {
  spawn();
  try {
    const std::string tab = string_field(call("Target.createTarget", R"("url":"about:blank")"), "targetId");
    session_ =
        string_field(call("Target.attachToTarget", R"("flatten":true,"targetId":)" + in_quotes(tab)), "sessionId");
  } catch (...) {
    stop();
    throw;
  }
}

void Browser::spawn() {
  if (access(HEADROOM_CHROMIUM, X_OK) != 0) {
    throw std::runtime_error("Chromium was not found when this was configured; scripts/test installs it");
  }
  const std::string profile = "--user-data-dir=" + directory_.path() + "/profile";
  const std::string log = directory_.path() + "/output.log";
  std::vector<const char*> arguments{HEADROOM_CHROMIUM,
                                     "--headless",
                                     "--disable-gpu",
                                     "--disable-quic",
                                     "--no-first-run",
                                     "--disable-background-networking",
                                     "--disable-component-update",
                                     "--disable-sync",
                                     "--no-proxy-server",
                                     "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                                     "--remote-debugging-pipe",
                                     profile.c_str()};
  if (geteuid() == 0) arguments.push_back("--no-sandbox");  // It will not start as root otherwise.
  arguments.push_back(nullptr);

  std::array<int, 2> ends{};
  // As a subreaper, this process can wait for all of Chromium's.
  if (prctl(PR_SET_CHILD_SUBREAPER, 1) != 0 || socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0 ||
      (process_ = fork()) < 0) {  // NOLINT(bugprone-assignment-in-if-condition)
    throw std::system_error(errno, std::generic_category(), "cannot start Chromium");
  }
  if (process_ == 0) {
    // It reads from 3 and writes to 4, and ends by itself when they close, should the test crash.
    const int pipe = fcntl(ends[1], F_DUPFD_CLOEXEC, 5);
    const int output = open(log.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    if (setpgid(0, 0) == 0 && dup2(output, 1) == 1 && dup2(output, 2) == 2 && dup2(pipe, 3) == 3 &&
        dup2(pipe, 4) == 4) {
      execv(HEADROOM_CHROMIUM, const_cast<char**>(arguments.data()));
    }
    _exit(127);
  }
  setpgid(process_, process_);
  close(ends[1]);
  socket_ = ends[0];
  const timeval patience{.tv_sec = 120, .tv_usec = 0};  // Only keeps a failure from hanging.
  setsockopt(socket_, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
}

void Browser::stop() {
  kill(-process_, SIGKILL);
  while (waitpid(-process_, nullptr, 0) > 0) continue;
  close(std::exchange(socket_, -1));
}

std::string Browser::next_message() {
  while (input_.find('\0') == std::string::npos) {
    std::array<char, 4096> block{};
    const ssize_t count = recv(socket_, block.data(), block.size(), 0);
    if (count < 0 && errno == EINTR) continue;
    if (count <= 0) {
      std::ostringstream log;
      log << std::ifstream(directory_.path() + "/output.log").rdbuf();
      throw std::runtime_error("Chromium does not answer:\n" + log.str());
    }
    input_.append(block.data(), static_cast<std::size_t>(count));
  }
  std::string message = input_.substr(0, input_.find('\0'));
  input_.erase(0, message.size() + 1);
  return message;
}

std::string Browser::call(const std::string& method, const std::string& parameters) {
  const std::string start = "{\"id\":" + std::to_string(++calls_) + ",";
  const std::string command = start + (session_.empty() ? "" : "\"sessionId\":" + in_quotes(session_) + ",") +
                              "\"method\":" + in_quotes(method) + ",\"params\":{" + parameters + "}}";
  send(socket_, command.c_str(), command.size() + 1, MSG_NOSIGNAL);
  for (;;) {
    if (std::string message = next_message(); message.starts_with(start)) return message;
  }
}

void Browser::visit(const std::string& address) { call("Page.navigate", "\"url\":" + in_quotes(address)); }

void Browser::set_width(int pixels) {
  call("Emulation.setDeviceMetricsOverride",
       R"("height":800,"deviceScaleFactor":1,"mobile":false,"width":)" + std::to_string(pixels));
}

std::string Browser::evaluate(const std::string& expression) {
  const std::string reply = call("Runtime.evaluate", R"("includeCommandLineAPI":true,"expression":)" +
                                                         in_quotes("encodeURIComponent(" + expression + ")"));
  const bool has_value = reply.find(R"("result":{"result":{"type":"string")") != std::string::npos;
  return has_value ? percent_decoded(string_field(reply, "value")) : reply;
}

testing::AssertionResult Browser::shows(const std::string& expression, const std::string& expected) {
  std::string value;
  const bool is_shown = eventually([&] {
    value = evaluate(expression);
    if (value != expected) std::this_thread::sleep_for(std::chrono::milliseconds(20));
    return value == expected;
  });
  return is_shown ? testing::AssertionSuccess() : testing::AssertionFailure() << "it is " << value;
}

}  // namespace headroom::test
