// One HTTP client: a request, its response, and the close. Only the HTTP thread uses it.
#pragma once

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>

#include "server/src/common/listen.hpp"
#include "server/src/http/routes.hpp"

namespace headroom::detail::http {

class Exchange : public std::enable_shared_from_this<Exchange> {
 public:
  using Time = std::chrono::steady_clock::time_point;

  enum class Phase : std::uint8_t {
    reading,
    awaiting_metrics,
    sending,
    draining,  // Closing with input unread would reset the connection, and could lose the response.
    closed,
  };

  Exchange(Socket socket, const TlsContext* tls, Routes& routes, std::chrono::milliseconds timeout)
      : socket_(std::move(socket)), stream_(socket_.native_handle(), tls), routes_(routes), timeout_(timeout) {}

  void start();
  void send(const Response& response);
  /// For when the deadline has passed.
  void time_out();
  /// Lets go of the response at once.
  void close() noexcept;
  /// Of its response, here or in the kernel.
  bool has_unsent_bytes() noexcept;

  Phase phase() const noexcept { return phase_; }
  bool is_being_served() const noexcept { return phase_ == Phase::awaiting_metrics || phase_ == Phase::sending; }
  /// For the whole request, and then for the whole response: a trickle does not extend it.
  Time deadline() const noexcept { return deadline_; }

 private:
  /// Calls `step` once the socket is ready as `next` says, unless the phase has changed by then.
  void await(Transfer::Next next, void (Exchange::*step)());
  void read();
  void take_in(std::size_t size);
  void answer(const Request& request);
  void write();

  Socket socket_;
  Stream stream_;
  Routes& routes_;
  const std::chrono::milliseconds timeout_;
  Phase phase_ = Phase::reading;
  Time deadline_ = std::chrono::steady_clock::now() + timeout_;

  std::array<char, max_head_size> input_{};
  std::size_t received_ = 0;
  bool wants_body_ = true;
  std::string head_;
  std::shared_ptr<const std::string> body_;
  std::array<std::string_view, 2> unsent_;  // Of those two.
};

}  // namespace headroom::detail::http
