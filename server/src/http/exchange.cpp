#include "server/src/http/exchange.hpp"

#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <boost/asio/post.hpp>
#include <functional>

namespace headroom::detail::http {

void Exchange::start() {
  close_on_exec(socket_.native_handle());
  // The kernel would let it grow to megabytes, which a cgroup counts. It doubles the figure.
  const int send_buffer_size = 128_KiB;
  setsockopt(socket_.native_handle(), SOL_SOCKET, SO_SNDBUF, &send_buffer_size, sizeof send_buffer_size);
  socket_.non_blocking(true);
  socket_.set_option(asio::ip::tcp::no_delay(true));
  await(Transfer::Next::await_readable, &Exchange::read);
}

// NOLINTBEGIN(misc-no-recursion): what is posted or awaited runs later, not inside the call.
void Exchange::await(Transfer::Next next, void (Exchange::*step)()) {
  auto go_on = [self = shared_from_this(), step, phase = phase_](const boost::system::error_code& error = {}) {
    if (self->phase_ == phase) error ? self->close() : std::invoke(step, *self);
  };
  if (step == &Exchange::read && stream_.has_buffered_input()) {
    asio::post(socket_.get_executor(), std::move(go_on));
  } else {
    socket_.async_wait(next == Transfer::Next::await_writable ? Socket::wait_write : Socket::wait_read,
                       std::move(go_on));
  }
}

void Exchange::read() {
  const Result<Transfer> input = stream_.read(std::span(input_).subspan(received_));
  if (!input || input->next == Transfer::Next::input_has_ended) {
    // A client that has only stopped sending keeps its time to read the response.
    if (!input || !has_unsent_bytes()) close();
    return;
  }
  if (phase_ == Phase::reading && input->bytes != 0)
    take_in(input->bytes);
  else
    await(input->next, &Exchange::read);
}

void Exchange::take_in(std::size_t size) {
  received_ += size;
  if (const std::optional<Request> request = parse_request({input_.data(), received_})) {
    answer(*request);
  } else {
    await(Transfer::Next::await_readable, &Exchange::read);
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
  unsent_[0] = head_;
  if (wants_body_) {
    body_ = response.body;
    unsent_[1] = *body_;
  }
  write();
}

void Exchange::write() {
  for (std::string_view& part : unsent_) {
    const Result<Transfer> output = part.empty() ? Transfer() : stream_.write(part);
    if (output) part.remove_prefix(output->bytes);
    if (output && part.empty()) continue;
    output ? await(Transfer::Next::await_writable, &Exchange::write) : close();
    return;
  }
  body_.reset();
  phase_ = Phase::draining;
  received_ = 0;
  stream_.end_output();
  await(Transfer::Next::await_readable, &Exchange::read);
}
// NOLINTEND(misc-no-recursion)

void Exchange::time_out() {
  if (phase_ == Phase::reading && received_ != 0) {
    const Response response = text_response(
        Status::request_timeout, "the request was not complete within " + std::to_string(timeout_.count()) + " ms");
    const std::string text = head_of(response) + *response.body;
    static_cast<void>(stream_.write(text));  // It is closed either way.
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
