#include "server/src/net/connection.hpp"

#include <array>
#include <boost/asio/post.hpp>

namespace headroom::detail {

// NOLINTBEGIN(misc-no-recursion): what is posted or awaited runs later, not inside the call.
template <typename F>
void Connection::step(F body) noexcept {
  try {
    if (session_) body();
  } catch (const std::exception&) {
    close();
  }
}

void Connection::start() {
  close_on_exec(socket_.native_handle());
  socket_.non_blocking(true);
  socket_.set_option(asio::ip::tcp::no_delay(true));
  socket_.set_option(asio::socket_base::keep_alive(true));
  const asio::ip::tcp::endpoint peer = socket_.remote_endpoint();
  session_.emplace(shared_, peer.address().to_string() + ":" + std::to_string(peer.port()), [this] { wake(); });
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
  boost::system::error_code error;
  const std::size_t size = socket_.read_some(asio::buffer(room.data(), room.size()), error);
  if (error == asio::error::eof) {
    input_has_ended_ = true;
  } else if (error && error != asio::error::would_block && error != asio::error::interrupted) {
    throw boost::system::system_error(error);
  }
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
    follow(has_just_run ? pause_ : session_->run(false));
  }
}

void Connection::lend_to_worker() {
  asio::post(workers_, [self = shared_from_this()] {
    try {
      self->pause_ = self->session_->run(true);
    } catch (const std::exception&) {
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
  if (!is_drained) await(Socket::wait_write);
  switch (pause) {
    case Pause::for_worker: lend_to_worker(); break;
    case Pause::for_others: wake(); break;
    case Pause::for_room:
      if (has_sent) wake();
      break;
    case Pause::for_good:
      if (is_drained && !std::exchange(lingers_, true)) socket_.shutdown(Socket::shutdown_send);
      if (!is_drained) break;
      [[fallthrough]];
    case Pause::for_input:
      if (has_sent && session_->has_mail()) wake();
      if (!input_has_ended_) {
        await(Socket::wait_read);
      } else if (is_drained) {
        close();
      }
      break;
  }
}

bool Connection::send() {
  Buffer& output = session_->output();
  if (output.empty()) return false;
  boost::system::error_code error;
  const std::size_t size = socket_.write_some(asio::buffer(output.view().data(), output.size()), error);
  if (error && error != asio::error::would_block && error != asio::error::interrupted) {
    throw boost::system::system_error(error);
  }
  output.consume(size);
  if (session_->is_authenticated()) bytes_moved_ += size;
  return size != 0;
}

void Connection::await(Socket::wait_type event) {
  bool& awaits = event == Socket::wait_read ? awaits_read_ : awaits_write_;
  if (awaits) return;
  socket_.async_wait(event, [self = shared_from_this(), &awaits, event](const boost::system::error_code& error) {
    awaits = false;
    self->step([&] {
      if (error) throw boost::system::system_error(error);
      if (event == Socket::wait_read && !self->is_lent_) self->receive();
      self->advance();
    });
  });
  awaits = true;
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
  if (!session_->client().is_killed() &&
      now - std::min(last_in_order_, session_->blocks_others_since()) > shared_.member.options.client_timeout) {
    ++shared_.member.counters.timeouts;
    shared_.member.cache.log(LogLevel::info,
                             "closing the client at " + session_->client().address() + ": client_timeout");
    close();
  }
}

void Connection::finish() noexcept {
  is_lent_ = false;
  step([&] { send(); });
  close();
}

void Connection::close() noexcept {
  if (is_lent_) {
    session_->client().kill();
    return;
  }
  const std::shared_ptr<Connection> self = weak_from_this().lock();
  session_.reset();
  boost::system::error_code ignored;
  ignored = socket_.close(ignored);
  loop_.connections.erase(self);
}

}  // namespace headroom::detail
