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

  Exchange(Socket socket, Routes& routes, std::chrono::milliseconds timeout) noexcept
      : socket_(std::move(socket)), routes_(routes), timeout_(timeout) {}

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
  void read();
  void take_in(std::size_t size);
  void answer(const Request& request);
  void write();
  void go_on_after(std::size_t sent);

  Socket socket_;
  Routes& routes_;
  const std::chrono::milliseconds timeout_;
  Phase phase_ = Phase::reading;
  Time deadline_ = std::chrono::steady_clock::now() + timeout_;

  std::array<char, max_head_size> input_{};
  std::size_t received_ = 0;
  bool wants_body_ = true;
  std::string head_;
  std::shared_ptr<const std::string> body_;
  std::array<asio::const_buffer, 2> unsent_;  // Of those two.
};

}  // namespace headroom::detail::http
