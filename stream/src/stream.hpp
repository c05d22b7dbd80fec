// The bytes of one socket, with or without TLS. One thread at a time uses it, and it never raises SIGPIPE.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "base/src/errors.hpp"

namespace headroom::detail {

/// What a read or a write did. An error is `disconnected`, or `invalid_argument` for a certificate that is not trusted.
struct Transfer {
  enum class Next : std::uint8_t { go_on, await_readable, await_writable, input_has_ended };

  std::size_t bytes = 0;
  Next next = Next::go_on;  // TLS may have to write in order to read.
};

class TlsSession {
 public:
  virtual ~TlsSession() = default;
  // As in Stream.
  virtual Result<Transfer> shake_hands() = 0;
  virtual Result<Transfer> read(std::span<char> room) = 0;
  virtual Result<Transfer> write(std::string_view bytes) = 0;
  virtual bool has_buffered_input() const noexcept = 0;
  virtual void end_output() noexcept = 0;
};

/// Certificates, in PEM files, and whom to trust. Thread-safe.
class TlsContext {
 public:
  struct Identity {
    std::string certificate_file{};  // With its chain.
    std::string key_file{};          // Left empty, the key is in the certificate's file.
  };
  struct Trust {
    std::string ca_file{};  // Left empty, the system's authorities.
    bool verifies = true;
  };

  // These give `invalid_argument` for a file that cannot be used, and in a build without OpenSSL.
  static Result<std::shared_ptr<const TlsContext>> for_server(const Identity& identity);
  static Result<std::shared_ptr<const TlsContext>> for_client(const Trust& trust, const Identity& identity);

  virtual ~TlsContext() = default;
  /// For a client, `host` is the name or address that the certificate must have. Left empty, it may have any.
  virtual std::unique_ptr<TlsSession> start(int socket, const std::string& host) const = 0;
};

class Stream {
 public:
  /// It does not own the socket. A null `tls` leaves the bytes as they are. Throws std::bad_alloc.
  Stream(int socket, const TlsContext* tls, const std::string& host = "")
      : socket_(socket), tls_(tls != nullptr ? tls->start(socket, host) : nullptr) {}

  /// For a client: call it until it says `go_on`. A server's first read does the same.
  Result<Transfer> shake_hands() { return tls_ ? tls_->shake_hands() : Transfer(); }
  Result<Transfer> read(std::span<char> room) { return tls_ ? tls_->read(room) : read_plain(socket_, room); }
  /// After a write that took nothing, the next must start with the same bytes.
  Result<Transfer> write(std::string_view bytes);
  /// Whether a read would give bytes that the socket no longer shows.
  bool has_buffered_input() const noexcept { return tls_ && tls_->has_buffered_input(); }
  void end_output() noexcept;

  static Result<Transfer> read_plain(int socket, std::span<char> room);
  static Result<Transfer> write_plain(int socket, std::string_view bytes);

 private:
  int socket_;
  std::unique_ptr<TlsSession> tls_;
};

}  // namespace headroom::detail
