#include "tests/support/loopback.hpp"

#include <arpa/inet.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <fstream>
#include <iterator>
#include <sstream>
#include <stdexcept>
#include <system_error>

namespace headroom::test {
namespace {

void check_system_call(bool succeeded, const char* call) {
  if (!succeeded) throw std::system_error(errno, std::generic_category(), call);
}

sockaddr_in on_loopback(std::uint16_t port) {
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  address.sin_port = htons(port);
  return address;
}

/// -1 if it is refused.
int connect_to(std::uint16_t port) {
  const int descriptor = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  const sockaddr_in address = on_loopback(port);
  if (connect(descriptor, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0) return descriptor;
  close(descriptor);
  return -1;
}

}  // namespace

ReservedPort::ReservedPort() : socket_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  sockaddr_in address = on_loopback(0);
  socklen_t size = sizeof address;
  const int on = 1;
  check_system_call(bind(socket_, reinterpret_cast<sockaddr*>(&address), size) == 0, "bind");
  check_system_call(setsockopt(socket_, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0, "setsockopt");
  check_system_call(getsockname(socket_, reinterpret_cast<sockaddr*>(&address), &size) == 0, "getsockname");
  value_ = ntohs(address.sin_port);
}

ReservedPort::~ReservedPort() { close(socket_); }

void ReservedPort::listen_in_silence() const { check_system_call(listen(socket_, 64) == 0, "listen"); }
int ReservedPort::accept_next() const { return accept4(socket_, nullptr, nullptr, SOCK_CLOEXEC); }

ChildProcess::ChildProcess(const std::string& program, std::vector<std::string> arguments, const std::string& directory)
    : log_(directory + "/output.log") {
  if (access(program.c_str(), X_OK) != 0) {
    throw std::runtime_error(arguments[0] + " was not found when this was configured; scripts/test provides it");
  }
  std::vector<char*> pointers;
  pointers.reserve(arguments.size() + 1);
  for (std::string& argument : arguments) pointers.push_back(argument.data());
  pointers.push_back(nullptr);
  process_ = fork();
  check_system_call(process_ >= 0, "fork");
  if (process_ != 0) return;
  const int log = open(log_.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
  if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && chdir(directory.c_str()) == 0 && dup2(log, 1) == 1 &&
      dup2(log, 2) == 2) {
    execv(program.c_str(), pointers.data());
  }
  _exit(127);
}

ChildProcess::~ChildProcess() {
  signal(SIGKILL);
  waitpid(process_, nullptr, 0);
}

void ChildProcess::signal(int number) const { kill(process_, number); }

void ChildProcess::await_port(std::uint16_t port) const {
  if (eventually([&] { return close(connect_to(port)) == 0; })) return;
  std::ifstream log(log_);
  throw std::runtime_error("the server did not start: " + std::string(std::istreambuf_iterator<char>(log), {}));
}

RedisServer::RedisServer(std::vector<std::string> options) : options_(std::move(options)) {
  options_.insert(options_.begin(), {"redis-server", "--bind", "127.0.0.1", "--port", port_.number(), "--save", ""});
  start();
}

void RedisServer::start() { process_.emplace(HEADROOM_REDIS_SERVER, options_, directory_.path()).await_port(port()); }

RespClient::RespClient(std::uint16_t port) : socket_(connect_to(port)) {
  check_system_call(socket_ >= 0, "connect");
  const int on = 1;
  const timeval patience{.tv_sec = 120, .tv_usec = 0};  // Only keeps a failure from hanging.
  setsockopt(socket_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  setsockopt(socket_, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  setsockopt(socket_, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
}

RespClient::~RespClient() { close(socket_); }

std::string RespClient::encode(const std::vector<std::string>& arguments) {
  std::string bytes = "*" + std::to_string(arguments.size()) + "\r\n";
  for (const std::string& argument : arguments) {
    bytes.append("$").append(std::to_string(argument.size())).append("\r\n").append(argument).append("\r\n");
  }
  return bytes;
}

std::vector<std::string> RespClient::words_of(std::string_view line) {
  std::istringstream words{std::string(line)};
  return {std::istream_iterator<std::string>(words), {}};
}

bool RespClient::send(std::string_view bytes) const {
  while (!bytes.empty()) {
    const ssize_t sent = ::send(socket_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent <= 0) return false;
    bytes.remove_prefix(static_cast<std::size_t>(sent));
  }
  return true;
}

void RespClient::end_input() const { shutdown(socket_, SHUT_WR); }

bool RespClient::read_until(std::size_t size) {
  std::array<char, 16'384> block;  // NOLINT(*-member-init): it is only written.
  while (input_.size() < size) {
    const ssize_t count = recv(socket_, block.data(), block.size(), 0);
    check_system_call(count >= 0 || errno != EAGAIN, "recv");
    if (count <= 0) return false;
    input_.append(block.data(), static_cast<std::size_t>(count));
  }
  return true;
}

std::string RespClient::reply() {
  if (read_ > input_.size() / 2) input_.erase(0, std::exchange(read_, 0));
  std::string text;
  for (std::int64_t values_left = 1; values_left > 0; --values_left) {
    std::size_t end = 0;
    while ((end = input_.find("\r\n", read_)) == std::string::npos) {
      if (!read_until(input_.size() + 1)) return closed;
    }
    const std::string line = input_.substr(read_, end - read_);
    read_ = end + 2;
    text.append(text.empty() ? "" : " ").append(line);
    const std::int64_t count =
        std::string_view("$=*%~>").find(line[0]) != std::string::npos ? std::stoll(line.substr(1)) : -1;
    if (count >= 0 && (line[0] == '$' || line[0] == '=')) {
      const auto size = static_cast<std::size_t>(count);
      if (!read_until(read_ + size + 2)) return closed;
      text.append(" ").append(input_, read_, size);
      read_ += size + 2;
    } else if (count > 0) {
      values_left += line[0] == '%' ? 2 * count : count;
    }
  }
  return text;
}

std::pair<int, std::string> output_of(const std::string& command) {
  FILE* pipe = popen(("(" + command + ") 2>&1").c_str(), "re");
  check_system_call(pipe != nullptr, "popen");
  std::string output;
  for (int c = 0; (c = std::fgetc(pipe)) != EOF;) output += static_cast<char>(c);
  return {pclose(pipe), output};
}

}  // namespace headroom::test
