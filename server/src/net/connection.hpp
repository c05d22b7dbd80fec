// Moves bytes between a client's socket and its session. It runs on its loop's thread, and lends the session to a
// worker for commands that may block.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <memory>
#include <optional>
#include <unordered_set>

#include "server/src/common/listen.hpp"
#include "server/src/net/session.hpp"

namespace headroom::detail {

class Connection;

/// One thread's share of the clients. Only that thread uses `connections`.
struct Loop {
  asio::io_context context{1};
  std::unordered_set<std::shared_ptr<Connection>> connections;
};

/// The threads that borrow a session, for each lane but the clients' own.
struct Lanes {
  asio::io_context& of(Lane lane) noexcept {
    if (lane == Lane::bulk) return bulk;
    return lane == Lane::scripts ? scripts : workers;
  }

  asio::io_context workers;
  asio::io_context bulk;
  asio::io_context scripts;
};

class Connection : public std::enable_shared_from_this<Connection> {
 public:
  /// The caller has counted it among the connections.
  Connection(Shared& shared, Loop& loop, Lanes& lanes, Socket socket) noexcept
      : shared_(shared), loop_(loop), lanes_(lanes), socket_(std::move(socket)) {}
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection() { --shared_.member.counters.connections; }

  void start();
  /// Closes it if it has kept others waiting for too long.
  void check_timeout(std::chrono::steady_clock::time_point now);
  /// For when the server's threads have stopped: sends what the socket takes at once.
  void finish() noexcept;

 private:
  /// Runs a step, and closes the connection if that throws: there is no memory for it, or the socket has failed.
  template <typename F>
  void step(F body) noexcept;
  void wake() noexcept;
  void receive();
  void advance();
  void lend_to_worker();
  /// Sends the output, and waits for what the session needs.
  void follow(Pause pause);
  /// Returns whether it sent anything.
  bool send();
  void await_input();
  void await_output();
  /// Logs why, and closes.
  void drop(std::string_view cause, LogLevel level = LogLevel::warning) noexcept;
  void close() noexcept;

  Shared& shared_;
  Loop& loop_;
  Lanes& lanes_;
  Socket socket_;
  std::optional<Stream> stream_;
  std::optional<Session> session_;  // Empty once closed.

  bool is_lent_ = false;
  bool was_woken_ = false;                // While it was lent.
  std::atomic<bool> is_returned_{false};  // The worker is done, and has left its reason in `pause_`.
  std::atomic<bool> wake_was_lost_{false};
  bool awaits_read_ = false;
  bool awaits_write_ = false;
  Transfer::Next after_read_ = Transfer::Next::go_on;
  bool lingers_ = false;  // All is said, and it discards input so that a reset cannot overtake the last reply.
  Pause pause_ = Pause::for_input;

  std::size_t bytes_moved_ = 0;
  std::chrono::steady_clock::time_point last_in_order_ = std::chrono::steady_clock::now();
};

}  // namespace headroom::detail
