// A server's directory. The server holds a lock on its pid file, and only the lock says that it runs: a file outlasts a
// crash, and its number may pass to another process. Everything here throws `Failure`.
#pragma once

#include <sys/types.h>
#include <chrono>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>

#include "cli/src/shell/process/descriptor.hpp"

namespace headroom::cli {

struct ServerStatus {
  std::string name;
  std::string bind_address;
  std::uint16_t port = 0;
  std::uint16_t http_port = 0;     ///< 0 for none.
  std::string certificate_file{};  ///< Absolute, or empty without TLS.
};

/// The server's own process must not ask these: closing the pid file anywhere in it would drop its lock.
class ServerDirectory {
 public:
  explicit ServerDirectory(const std::filesystem::path& path);

  /// Absolute.
  const std::filesystem::path& path() const { return path_; }
  std::filesystem::path log_file() const { return path_ / "server.log"; }
  std::filesystem::path database_numbers_file() const { return path_ / "server.databases"; }

  /// 0 for a server that this process cannot see, as in another container.
  std::optional<pid_t> running_pid() const;
  /// Only while the server accepts connections.
  std::optional<ServerStatus> status() const;
  /// The same, or a `Failure` that says why there is none.
  ServerStatus online_status() const;
  /// Returns once the server has closed its ports and its disk stores.
  void stop(std::chrono::seconds timeout) const;

 private:
  std::filesystem::path path_;
};

/// Makes the directory if need be, and keeps other servers out of it.
class DirectoryLock {
 public:
  explicit DirectoryLock(const ServerDirectory& directory);
  DirectoryLock(const DirectoryLock&) = delete;
  DirectoryLock& operator=(const DirectoryLock&) = delete;
  ~DirectoryLock();

  void publish(const ServerStatus& status) const;

 private:
  std::filesystem::path status_file_;
  Descriptor pid_file_;
};

}  // namespace headroom::cli
