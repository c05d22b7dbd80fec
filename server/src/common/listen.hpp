// Opens a listening socket, for either port.
#pragma once

#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <cstdint>
#include <string>

#include <headroom/server.hpp>

#include "base/src/errors.hpp"

namespace headroom::detail {

namespace asio = boost::asio;
using Acceptor = asio::basic_socket_acceptor<asio::ip::tcp, asio::io_context::executor_type>;
using Socket = asio::basic_stream_socket<asio::ip::tcp, asio::io_context::executor_type>;

/// Refuses an address that other machines can reach, unless there is a password.
Result<Acceptor> listen_on(asio::io_context& context, const ServerOptions& options, std::uint16_t port);

/// Frees the port, even if a forked child still has the socket.
void stop_listening(Acceptor& acceptor) noexcept;

/// Keeps a socket from the host's child processes, which would hold it open.
void close_on_exec(int descriptor) noexcept;

}  // namespace headroom::detail
