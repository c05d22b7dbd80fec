#include "server/src/net/connection.hpp"

#include <array>
#include <boost/asio/post.hpp>

namespace headroom::detail {
namespace {

/// The socket or its TLS has failed.
struct StreamFailure : std::runtime_error {
  using std::runtime_error::runtime_error;
};

Transfer or_fail(const Result<Transfer>& transfer) {
  if (!transfer) throw StreamFailure(transfer.error().message());
  return *transfer;
}

std::string text_of(const asio::ip::tcp::endpoint& endpoint) {
  return endpoint.address().to_string() + ":" + std::to_string(endpoint.port());
}

}  // namespace

// NOLINTBEGIN(misc-no-recursion): what is posted or awaited runs later, not inside the call.
template <typename F>
void Connection::step(F body) noexcept {
  try {
    if (session_) body();
  } catch (const StreamFailure& failure) {
    // Clients that just go away are common, and no fault.
    drop(failure.what(), std::string_view(failure.what()).starts_with("TLS") ? LogLevel::warning : LogLevel::debug);
  } catch (const std::exception& failure) {
    drop(failure.what());
  }
}

void Connection::start() {
  close_on_exec(socket_.native_handle());
  socket_.non_blocking(true);
  socket_.set_option(asio::ip::tcp::no_delay(true));
  socket_.set_option(asio::socket_base::keep_alive(true));
  stream_.emplace(socket_.native_handle(), shared_.member.tls.get());
  session_.emplace(
      shared_,
      Client::Addresses{text_of(socket_.remote_endpoint()), text_of(socket_.local_endpoint()), socket_.native_handle()},
      [this] { wake(); });
  loop_.connections.insert(shared_from_this());
  step([&] { advance(); });
}

void Connection::wake() noexcept {
  try {
    asio::post(loop_.context, [weak = weak_from_this()] {
      if (const auto self = weak.lock()) self->step([&] { self->advance(); });
    });
  } catch (const std::bad_alloc&) {
    wake_was_lost_ = true;
  }
}

void Connection::receive() {
  std::array<char, 4096> discarded;  // NOLINT(*-member-init): it is only written.
  const std::span<char> room = lingers_ ? std::span<char>(discarded) : session_->input_room();
  if (room.empty()) return;
  const auto [size, next] = or_fail(stream_->read(room));
  after_read_ = next;
  if (lingers_) return;
  session_->add_input(size);
  if (session_->is_authenticated()) bytes_moved_ += size;
}

void Connection::advance() {
  bool has_just_run = false;
  if (is_lent_) {
    is_lent_ = !is_returned_.exchange(false);
    has_just_run = !std::exchange(was_woken_, is_lent_);
    if (is_lent_) return;
  }
  if (session_->client().is_killed()) {
    close();
  } else {
    follow(has_just_run ? pause_ : session_->run(Lane::clients));
  }
}

void Connection::lend_to_worker() {
  const Lane lane = session_->wanted_lane();
  asio::post(lanes_.of(lane), [self = shared_from_this(), lane] {
    try {
      self->pause_ = self->session_->run(lane);
    } catch (const std::exception& failure) {
      self->shared_.member.closings.write(self->session_->client().addresses().remote, failure.what());
      self->session_->client().kill();
    }
    self->is_returned_ = true;
    self->wake();
  });
  is_lent_ = true;
}

void Connection::follow(Pause pause) {
  pause_ = pause;
  const bool has_sent = send();
  session_->tidy(pause);
  const bool is_drained = session_->output().empty();
  if (!is_drained) await_output();
  switch (pause) {
    case Pause::for_lane: lend_to_worker(); break;
    case Pause::for_others: wake(); break;
    case Pause::for_room:
      if (has_sent) wake();
      break;
    case Pause::for_good:
      if (is_drained && !std::exchange(lingers_, true)) stream_->end_output();
      if (!is_drained) break;
      [[fallthrough]];
    case Pause::for_input:
      if (has_sent && session_->has_mail()) wake();
      if (after_read_ != Transfer::Next::input_has_ended) {
        await_input();
      } else if (is_drained) {
        close();
      }
      break;
  }
}

bool Connection::send() {
  Buffer& output = session_->output();
  if (output.empty()) return false;
  const std::size_t size = or_fail(stream_->write(output.view())).bytes;
  output.consume(size);
  if (session_->is_authenticated()) bytes_moved_ += size;
  return size != 0;
}

void Connection::await_input() {
  if (awaits_read_) return;
  auto go_on = [self = shared_from_this()](const boost::system::error_code& error = {}) {
    self->awaits_read_ = false;
    self->step([&] {
      if (error) throw StreamFailure(error.message());
      if (!self->is_lent_) self->receive();
      self->advance();
    });
  };
  if (stream_->has_buffered_input()) {
    asio::post(loop_.context, std::move(go_on));
  } else {
    socket_.async_wait(after_read_ == Transfer::Next::await_writable ? Socket::wait_write : Socket::wait_read,
                       std::move(go_on));
  }
  awaits_read_ = true;
}

void Connection::await_output() {
  if (awaits_write_) return;
  socket_.async_wait(Socket::wait_write, [self = shared_from_this()](const boost::system::error_code& error) {
    self->awaits_write_ = false;
    self->step([&] {
      if (error) throw StreamFailure(error.message());
      self->advance();
    });
  });
  awaits_write_ = true;
}

// NOLINTEND(misc-no-recursion)

void Connection::check_timeout(std::chrono::steady_clock::time_point now) {
  if (wake_was_lost_.exchange(false)) wake();
  if (!session_) return;
  const auto has_to_hurry = [&] {
    // One that waits for shared memory, with nothing left to read, is not at fault.
    const bool is_held_up = pause_ == Pause::for_room && session_->output().empty();
    return pause_ == Pause::for_good || !session_->is_authenticated() ||
           (session_->holds_shared_memory() && !is_held_up);
  };
  if (is_lent_ || !has_to_hurry() || bytes_moved_ >= 64_KiB) {
    last_in_order_ = now;
    bytes_moved_ = 0;
  }
  const auto timeout = shared_.member.options.client_timeout;
  const bool is_late = now - last_in_order_ > timeout;
  if (session_->client().is_killed() || (!is_late && now - std::min(now, session_->blocks_others_since()) <= timeout))
    return;
  ++shared_.member.counters.timeouts;
  if (!is_late) {
    drop("client_timeout: it held more than client_memory while others waited");
  } else if (pause_ == Pause::for_good) {
    drop("client_timeout: it did not hang up after its last reply", LogLevel::debug);
  } else {
    drop(session_->is_authenticated() ? "client_timeout: it stalled in a large request or reply"
                                      : "client_timeout: it gave no password");
  }
}

void Connection::finish() noexcept {
  is_lent_ = false;
  step([&] { send(); });
  close();
}

void Connection::drop(std::string_view cause, LogLevel level) noexcept {
  shared_.member.closings.write(session_->client().addresses().remote, cause, level);
  close();
}

void Connection::close() noexcept {
  if (is_lent_) {
    session_->client().kill();
    return;
  }
  const std::shared_ptr<Connection> self = weak_from_this().lock();
  session_.reset();
  stream_.reset();
  boost::system::error_code ignored;
  ignored = socket_.close(ignored);
  loop_.connections.erase(self);
}

}  // namespace headroom::detail
