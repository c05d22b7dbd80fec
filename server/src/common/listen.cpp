#include "server/src/common/listen.hpp"

#include <fcntl.h>

namespace headroom::detail {

Result<Acceptor> listen_on(asio::io_context& context, const ServerOptions& options, std::uint16_t port) {
  const std::string& name = options.bind_address;
  boost::system::error_code error;
  const asio::ip::address address = asio::ip::make_address(name == "localhost" ? "127.0.0.1" : name, error);
  if (error) {
    return fail_with_text(Errc::invalid_argument,
                          "bind_address is \"" + name + "\", which is not an IP address such as 127.0.0.1 or ::1");
  }
  if (!address.is_loopback() && options.password.empty()) {
    return fail_with_text(Errc::invalid_argument, "bind_address is " + name +
                                                      ", which other machines may reach; set a password, or bind to "
                                                      "127.0.0.1");
  }

  const asio::ip::tcp::endpoint endpoint(address, port);
  try {
    Acceptor acceptor(context, endpoint);
    close_on_exec(acceptor.native_handle());
    return acceptor;
  } catch (const boost::system::system_error& refusal) {
    return fail_with_text(Errc::system_error, "cannot listen on port " + std::to_string(port) + " of " + name + ": " +
                                                  refusal.code().message() + "; choose another port or address");
  }
}

void stop_listening(Acceptor& acceptor) noexcept { shutdown(acceptor.native_handle(), SHUT_RDWR); }

void close_on_exec(int descriptor) noexcept { fcntl(descriptor, F_SETFD, FD_CLOEXEC); }

}  // namespace headroom::detail
