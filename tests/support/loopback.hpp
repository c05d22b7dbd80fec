// Ports and servers of a test's own, and a client for them that shows replies as they are on the wire.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "tests/support/support.hpp"

namespace headroom::test {

/// A loopback port that nothing else is given while this lives. A server that sets SO_REUSEADDR can still listen on it.
class ReservedPort {
 public:
  ReservedPort();
  ReservedPort(const ReservedPort&) = delete;
  ReservedPort& operator=(const ReservedPort&) = delete;
  ~ReservedPort();

  std::uint16_t value() const { return value_; }
  std::string number() const { return std::to_string(value_); }
  /// From now on connections succeed, and are never answered.
  void listen_in_silence() const;
  /// The socket of the next connection, after that.
  int accept_next() const;

 private:
  int socket_;
  std::uint16_t value_;
};

/// The kernel kills it when the thread that started it ends, however it ends.
class ChildProcess {
 public:
  /// `arguments` start with the name that the program sees. Its output goes to a file in `directory`.
  ChildProcess(const std::string& program, std::vector<std::string> arguments, const std::string& directory);
  ChildProcess(const ChildProcess&) = delete;
  ChildProcess& operator=(const ChildProcess&) = delete;
  ~ChildProcess();

  /// Returns once the port takes connections, and throws with the program's output if it never does.
  void await_port(std::uint16_t port) const;
  void signal(int number) const;

 private:
  std::string log_;
  pid_t process_ = 0;
};

/// A real redis-server that keeps nothing on disk.
class RedisServer {
 public:
  explicit RedisServer(std::vector<std::string> options = {});

  std::uint16_t port() const { return port_.value(); }
  /// As in a crash.
  void stop() { process_.reset(); }
  void start();
  const ChildProcess& process() const { return *process_; }

 private:
  std::vector<std::string> options_;
  TemporaryDirectory directory_;
  ReservedPort port_;
  std::optional<ChildProcess> process_;
};

class RespClient {
 public:
  static constexpr const char* closed = "<closed>";

  explicit RespClient(std::uint16_t port);
  RespClient(const RespClient&) = delete;
  RespClient& operator=(const RespClient&) = delete;
  ~RespClient();

  static std::string encode(const std::vector<std::string>& arguments);
  static std::vector<std::string> words_of(std::string_view line);

  /// False if the server has closed the connection.
  bool send(std::string_view bytes) const;
  void end_input() const;
  /// One reply, with a space for each line end: "*2 $1 a $-1".
  std::string reply();
  std::string call(const std::vector<std::string>& arguments) { return send(encode(arguments)), reply(); }
  /// For a command whose arguments have no spaces.
  std::string operator()(std::string_view line) { return call(words_of(line)); }

 private:
  bool read_until(std::size_t size);

  int socket_;
  std::string input_;
  std::size_t read_ = 0;
};

/// The exit status and the output, both streams of it, of a shell command.
std::pair<int, std::string> output_of(const std::string& command);

}  // namespace headroom::test
