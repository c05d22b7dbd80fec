// One connection to a server's RESP port. Every call has a timeout, and throws `Failure`.
#pragma once

#include <hiredis/hiredis.h>
#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "cli/src/shell/syntax/command.hpp"
#include "cli/src/shell/syntax/table.hpp"

namespace headroom::cli {

struct Endpoint {
  std::string host = "127.0.0.1";
  std::uint16_t port = 6379;
  std::string password{};
  std::chrono::seconds timeout{60};
  /// If it was found by its directory: the process that the next connection must reach.
  std::optional<int> pid{};

  /// Such as "127.0.0.1:6379" or "[::1]:6379".
  std::string address() const;
};

class Client {
 public:
  /// Makes sure that the server is Headroom's, before any command can change another's data.
  explicit Client(Endpoint endpoint);

  const Endpoint& endpoint() const { return endpoint_; }
  /// What the server said of itself when the connection was made.
  const Table& member() const { return member_; }

  /// A status, a string or a number, as text. `nullopt` for nil.
  std::optional<std::string> call(const Words& request);
  /// A subcommand of HEADROOM.
  Table administer(Words request);

 private:
  struct Free {
    void operator()(redisContext* context) const;
    void operator()(redisReply* reply) const;
  };
  using Reply = std::unique_ptr<redisReply, Free>;

  Reply exchange(const Words& request);
  Table table_of(const redisReply& reply) const;
  [[noreturn]] void reject_reply(const redisReply& reply) const;

  Endpoint endpoint_;
  std::unique_ptr<redisContext, Free> context_;
  Table member_;
};

}  // namespace headroom::cli
