#include "server/src/http/exchange.hpp"

#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

namespace headroom::detail::http {

void Exchange::start() {
  close_on_exec(socket_.native_handle());
  // The kernel would let it grow to megabytes, which a cgroup counts. It doubles the figure.
  const int send_buffer_size = 128_KiB;
  setsockopt(socket_.native_handle(), SOL_SOCKET, SO_SNDBUF, &send_buffer_size, sizeof send_buffer_size);
  read();
}

void Exchange::read() {
  socket_.async_read_some(asio::buffer(input_) + received_,
                          [self = shared_from_this()](const boost::system::error_code& error, std::size_t size) {
                            if (error) {
                              // A client that has only stopped sending keeps its time to read the response.
                              if (error != asio::error::eof || !self->has_unsent_bytes()) self->close();
                            } else if (self->phase_ == Phase::reading) {
                              self->take_in(size);
                            } else if (self->phase_ == Phase::draining) {
                              self->read();
                            }
                          });
}

void Exchange::take_in(std::size_t size) {
  received_ += size;
  if (const std::optional<Request> request = parse_request({input_.data(), received_})) {
    answer(*request);
  } else {
    read();
  }
}

void Exchange::answer(const Request& request) {
  wants_body_ = request.method != Request::Method::head;
  if (const std::optional<Response> response = routes_.answer(request)) {
    send(*response);
  } else {
    phase_ = Phase::awaiting_metrics;
    deadline_ = Time::max();  // The wait ends by the deadlines of those who hold the memory.
  }
}

void Exchange::send(const Response& response) {
  phase_ = Phase::sending;
  deadline_ = std::chrono::steady_clock::now() + timeout_;
  head_ = head_of(response);
  unsent_[0] = asio::buffer(head_);
  if (wants_body_) {
    body_ = response.body;
    unsent_[1] = asio::buffer(*body_);
  }
  write();
}

void Exchange::write() {
  socket_.async_write_some(unsent_,
                           [self = shared_from_this()](const boost::system::error_code& error, std::size_t size) {
                             if (error) {
                               self->close();
                             } else if (self->phase_ == Phase::sending) {
                               self->go_on_after(size);
                             }
                           });
}

void Exchange::go_on_after(std::size_t sent) {
  unsent_[1] += sent - std::min(sent, unsent_[0].size());
  unsent_[0] += sent;
  if (asio::buffer_size(unsent_) != 0) {
    write();
    return;
  }
  body_.reset();
  phase_ = Phase::draining;
  received_ = 0;
  ::shutdown(socket_.native_handle(), SHUT_WR);
  read();
}

void Exchange::time_out() {
  if (phase_ == Phase::reading && received_ != 0) {
    const Response response = text_response(
        Status::request_timeout, "the request was not complete within " + std::to_string(timeout_.count()) + " ms");
    const std::string text = head_of(response) + *response.body;
    ::send(socket_.native_handle(), text.data(), text.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
  }
  close();
}

bool Exchange::has_unsent_bytes() noexcept {
  int in_kernel = 0;
  // The end of the stream counts as one.
  return phase_ == Phase::sending ||
         (phase_ == Phase::draining && ioctl(socket_.native_handle(), SIOCOUTQNSD, &in_kernel) == 0 && in_kernel > 1);
}

void Exchange::close() noexcept {
  if (has_unsent_bytes()) {
    // A reset, or the kernel would keep what is unsent for as long as the client likes.
    const linger at_once{.l_onoff = 1, .l_linger = 0};
    setsockopt(socket_.native_handle(), SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
  }
  phase_ = Phase::closed;
  boost::system::error_code ignored;
  ignored = socket_.close(ignored);
  body_.reset();
}

}  // namespace headroom::detail::http
