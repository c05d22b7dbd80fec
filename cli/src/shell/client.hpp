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
#include "stream/src/stream.hpp"

namespace headroom::cli {

struct TlsChecks {
  detail::TlsContext::Trust trust{};
  /// What the certificate must be for. `nullopt` means the host, and an empty one anything.
  std::optional<std::string> server_name{};
};

struct Endpoint {
  std::string host = "127.0.0.1";
  std::uint16_t port = 6379;
  std::string password{};
  std::chrono::seconds timeout{60};
  /// If it was found by its directory: the process that the next connection must reach.
  std::optional<int> pid{};
  std::optional<TlsChecks> tls{};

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

  void start_tls(const TlsChecks& tls);
  /// Waits as the transfer says, and returns its bytes.
  std::size_t follow(const Result<detail::Transfer>& transfer) const;
  Reply exchange(const Words& request);
  Table table_of(const redisReply& reply) const;
  [[noreturn]] void reject_reply(const redisReply& reply) const;

  Endpoint endpoint_;
  std::unique_ptr<redisContext, Free> context_;  // hiredis connects and parses, and `stream_` moves the bytes.
  std::optional<detail::Stream> stream_;
  Table member_;
};

}  // namespace headroom::cli
