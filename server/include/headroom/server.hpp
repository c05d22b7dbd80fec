// Serves a cache to Redis clients, the headroom shell, Prometheus and browsers. Link headroom::server.
// docs/server.md has the commands and the limits.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include <headroom/cache.hpp>
#include <headroom/disk_store.hpp>

namespace headroom {

namespace detail {
class ServerCore;
}

/// Fields keep their order; later releases may append more.
struct ServerOptions {
  /// What the shell and the page call this server.
  std::string name = "headroom";
  /// An IPv4 or IPv6 address, or "localhost". One that is not loopback needs a password.
  std::string bind_address = "127.0.0.1";
  /// For Redis clients and the shell. 0 takes any free port.
  std::uint16_t port = 6379;
  /// For /metrics, /healthz and the page. 0 takes any free port, and `nullopt` serves no HTTP.
  std::optional<std::uint16_t> http_port = 7070;
  /// Guards both ports. It is up to 1,024 bytes. Without TLS it travels unencrypted.
  std::string password{};

  /// Threads that serve Redis clients, up to 256. 0 means half of the processors, from 1 to 8.
  std::size_t threads = 0;
  /// While requests come less than this far apart, up to 1 ms, a thread polls for the next instead of sleeping.
  /// 0 saves that processor time. It is 0 unless there are more processors than threads.
  std::chrono::microseconds busy_poll{100};
  std::size_t max_connections = 1024;
  /// The most in one request, in one transaction, or in the replies that wait for one client. At least 128 KiB.
  std::size_t max_request_size = 64_MiB;
  /// What all clients share for buffers beyond their own 48 KiB. When it is used up they wait, except that one at a
  /// time may exceed it.
  std::size_t client_memory = 16_MiB;
  /// How long a client may take to give the password, hold shared memory without moving 64 KiB, or keep others
  /// waiting for that memory.
  std::chrono::milliseconds client_timeout{10'000};

  /// Gives the shell's `create region` the store of this name. Left empty, such regions cannot use the disk.
  std::function<Result<std::shared_ptr<DiskStore>>(std::string_view name)> disk_store{};

  /// With these options, `SELECT` 1 to 15 makes the region "db1" to "db15" where no region has that number.
  std::optional<RegionOptions> spare_databases{};
  /// Keeps each region's database number from one start to the next. Left empty, they go by the order of creation.
  std::string database_numbers_file{};
  /// How long one request's scripts may run, from 1 ms to an hour.
  std::chrono::milliseconds script_timeout{5000};
  /// In PEM form, with its chain. Both ports then speak only TLS.
  std::string tls_certificate_file{};
  /// Left empty, the key is in the certificate's file.
  std::string tls_key_file{};
};

/// Every method is thread-safe. A server that was moved from may only be assigned to or destroyed.
/// It may outlive its cache, and then answers with errors.
class Server {
 public:
  /// Returns once both ports accept connections. A port that cannot be had gets `system_error`.
  [[nodiscard]] static Result<Server> start(Cache& cache, const ServerOptions& options = {}) noexcept;

  Server(Server&& other) noexcept;
  Server& operator=(Server&& other) noexcept;
  ~Server();

  /// The ports that it listens on.
  [[nodiscard]] std::uint16_t port() const noexcept;
  [[nodiscard]] std::optional<std::uint16_t> http_port() const noexcept;

  /// Lets running commands finish, then closes every connection and stops every thread. The cache stays open.
  /// The destructor calls it. Neither may be called from one of the cache's callbacks.
  void stop() noexcept;

 private:
  explicit Server(std::unique_ptr<detail::ServerCore> core) noexcept;

  std::unique_ptr<detail::ServerCore> core_;
};

}  // namespace headroom
