// A PostgreSQL server of the test process's own, on a loopback port and in a temporary directory.
#pragma once

#include <sys/types.h>

#include <csignal>
#include <cstdint>
#include <string>
#include <vector>

#include "tests/support/loopback.hpp"

namespace headroom::test {

/// For the main thread alone: the kernel stops the server when the thread that started it ends, however it ends.
class PostgresqlServer {
 public:
  enum class Stop : std::uint8_t { cleanly = SIGINT, as_in_a_crash = SIGQUIT };

  /// Made on first use, and running.
  static PostgresqlServer& shared();

  PostgresqlServer(const PostgresqlServer&) = delete;
  PostgresqlServer& operator=(const PostgresqlServer&) = delete;
  ~PostgresqlServer() { stop(Stop::as_in_a_crash); }

  /// Returns once it takes connections.
  void start();
  void stop(Stop manner);

  /// For the superuser. Keywords that are appended override these.
  std::string connection() const;

 private:
  struct Directory {
    Directory();
    Directory(const Directory&) = delete;
    Directory& operator=(const Directory&) = delete;
    ~Directory();
    std::string path;
  };

  PostgresqlServer();
  pid_t spawn(std::vector<std::string> command) const;
  [[noreturn]] void fail(const std::string& what) const;

  Directory directory_;
  ReservedPort port_;
  std::string password_;
  uid_t user_;
  gid_t group_;
  pid_t process_ = 0;
};

}  // namespace headroom::test
