// TlsContext and TlsSession, with OpenSSL.
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <new>
#include <system_error>

#include "stream/src/stream.hpp"

namespace headroom::detail {
namespace {

using Next = Transfer::Next;

template <typename T>
T* or_throw(T* made) {
  if (made == nullptr) throw std::bad_alloc();
  return made;
}

/// The cause of this thread's last failure. It empties OpenSSL's queue of errors, which the host may use too.
std::string take_tls_error() {
  const unsigned long first = ERR_peek_error();
  ERR_clear_error();
  if (ERR_GET_LIB(first) == ERR_LIB_SYS) return std::generic_category().message(ERR_GET_REASON(first));
  const char* reason = ERR_reason_error_string(first);
  return reason != nullptr ? reason : "the connection ended";
}

class Session final : public TlsSession {
 public:
  Session(SSL_CTX* context, int socket, const std::string& host) : socket_(socket), ssl_(or_throw(SSL_new(context))) {
    BIO* const bio = or_throw(BIO_new(socket_method()));
    BIO_set_data(bio, this);
    BIO_set_init(bio, 1);
    SSL_set_bio(ssl_.get(), bio, bio);
    SSL_is_server(ssl_.get()) != 0 ? SSL_set_accept_state(ssl_.get()) : SSL_set_connect_state(ssl_.get());
    if (host.empty() || X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl_.get()), host.c_str()) == 1) return;
    std::string name = host;
    SSL_set_hostflags(ssl_.get(), X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    if (SSL_set1_host(ssl_.get(), name.c_str()) != 1 ||
        SSL_ctrl(ssl_.get(), SSL_CTRL_SET_TLSEXT_HOSTNAME, TLSEXT_NAMETYPE_host_name, name.data()) != 1) {
      has_bad_host_ = true;
    }
    ERR_clear_error();
  }

  Result<Transfer> shake_hands() override {
    if (has_bad_host_) return fail(Errc::invalid_argument, "TLS cannot check a host name of that form");
    return run([&](std::size_t&) { return SSL_do_handshake(ssl_.get()); })
        .and_then([](Transfer step) -> Result<Transfer> {
          if (step.next != Next::input_has_ended) return step;
          return fail(Errc::disconnected, "it was closed during the TLS handshake");
        });
  }
  Result<Transfer> read(std::span<char> room) override {
    return run([&](std::size_t& count) { return SSL_read_ex(ssl_.get(), room.data(), room.size(), &count); });
  }
  Result<Transfer> write(std::string_view bytes) override {
    return run([&](std::size_t& count) { return SSL_write_ex(ssl_.get(), bytes.data(), bytes.size(), &count); });
  }
  bool has_buffered_input() const noexcept override { return SSL_pending(ssl_.get()) > 0; }
  void end_output() noexcept override {
    SSL_shutdown(ssl_.get());
    ERR_clear_error();
  }

 private:
  struct Free {
    void operator()(SSL* ssl) const noexcept { SSL_free(ssl); }
  };

  template <typename F>
  Result<Transfer> run(F call) {
    ERR_clear_error();
    std::size_t count = 0;
    const int result = call(count);
    const int error = SSL_get_error(ssl_.get(), result);
    if (error == SSL_ERROR_NONE) return Transfer{count};
    if (error == SSL_ERROR_WANT_READ) return Transfer{0, Next::await_readable};
    if (error == SSL_ERROR_WANT_WRITE) return Transfer{0, Next::await_writable};
    const std::string cause = take_tls_error();
    if (!last_transfer_) return Failure(last_transfer_.error());
    // RESP and HTTP say where a message ends, so an end that TLS has not announced can hide nothing.
    if (error == SSL_ERROR_ZERO_RETURN || last_transfer_->next == Next::input_has_ended)
      return Transfer{0, Next::input_has_ended};
    if (const long verdict = SSL_get_verify_result(ssl_.get());
        verdict != X509_V_OK && SSL_get_verify_mode(ssl_.get()) != SSL_VERIFY_NONE) {
      return fail_with_text(Errc::invalid_argument,
                            std::string("its certificate is not trusted: ") + X509_verify_cert_error_string(verdict));
    }
    return fail_with_text(Errc::disconnected, "TLS failed: " + cause + "; do both ends use it?");
  }

  template <typename F>
  static int move_bytes(BIO* bio, int direction, F call) noexcept {
    Session& session = *static_cast<Session*>(BIO_get_data(bio));
    const Result<Transfer>& moved = session.last_transfer_ = guarded([&] { return call(session.socket_); });
    BIO_clear_flags(bio, BIO_FLAGS_RWS | BIO_FLAGS_SHOULD_RETRY);
    if (!moved) return -1;
    if (moved->next == Next::go_on || moved->next == Next::input_has_ended) return static_cast<int>(moved->bytes);
    BIO_set_flags(bio, direction | BIO_FLAGS_SHOULD_RETRY);
    return -1;
  }

  // OpenSSL's own method for sockets would raise SIGPIPE in the host.
  static const BIO_METHOD* socket_method() {
    static const BIO_METHOD* const shared = [] {
      BIO_METHOD* method = or_throw(BIO_meth_new(BIO_TYPE_SOURCE_SINK, "headroom"));
      BIO_meth_set_read(method, [](BIO* bio, char* room, int size) {
        return move_bytes(bio, BIO_FLAGS_READ, [&](int socket) {
          return Stream::read_plain(socket, {room, static_cast<std::size_t>(size)});
        });
      });
      BIO_meth_set_write(method, [](BIO* bio, const char* bytes, int size) {
        return move_bytes(bio, BIO_FLAGS_WRITE, [&](int socket) {
          return Stream::write_plain(socket, {bytes, static_cast<std::size_t>(size)});
        });
      });
      BIO_meth_set_ctrl(method, [](BIO*, int command, long, void*) { return command == BIO_CTRL_FLUSH ? 1L : 0L; });
      return method;
    }();
    return shared;
  }

  const int socket_;
  Result<Transfer> last_transfer_;
  const std::unique_ptr<SSL, Free> ssl_;
  bool has_bad_host_ = false;
};

class Context final : public TlsContext {
 public:
  explicit Context(const SSL_METHOD* method) : context_(or_throw(SSL_CTX_new(method))) {
    SSL_CTX* const context = context_.get();
    SSL_CTX_ctrl(context, SSL_CTRL_SET_MIN_PROTO_VERSION, TLS1_2_VERSION, nullptr);
    SSL_CTX_ctrl(context, SSL_CTRL_MODE,
                 SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER | SSL_MODE_RELEASE_BUFFERS,
                 nullptr);
    // Connections are long, and sessions that could be resumed would be memory without a bound of ours.
    SSL_CTX_ctrl(context, SSL_CTRL_SET_SESS_CACHE_MODE, SSL_SESS_CACHE_OFF, nullptr);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
    // By default it would ask for a key's passphrase on the terminal.
    SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return 0; });
  }

  Result<> use(const Identity& identity) {
    const std::string& key_file = identity.key_file.empty() ? identity.certificate_file : identity.key_file;
    if (SSL_CTX_use_certificate_chain_file(context_.get(), identity.certificate_file.c_str()) != 1) {
      return unusable("a certificate", identity.certificate_file);
    }
    if (SSL_CTX_use_PrivateKey_file(context_.get(), key_file.c_str(), SSL_FILETYPE_PEM) != 1 ||
        SSL_CTX_check_private_key(context_.get()) != 1) {
      return unusable("the certificate's key, without a passphrase,", key_file);
    }
    return {};
  }

  Result<> use(const Trust& trust) {
    SSL_CTX_set_verify(context_.get(), trust.verifies ? SSL_VERIFY_PEER : SSL_VERIFY_NONE, nullptr);
    if (trust.ca_file.empty()) {
      SSL_CTX_set_default_verify_paths(context_.get());
      return {};
    }
    // The file may have an intermediate authority, or the server's own certificate.
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context_.get()), X509_V_FLAG_PARTIAL_CHAIN);
    if (SSL_CTX_load_verify_locations(context_.get(), trust.ca_file.c_str(), nullptr) == 1) return {};
    return unusable("certificates to trust", trust.ca_file);
  }

  std::unique_ptr<TlsSession> start(int socket, const std::string& host) const override {
    return std::make_unique<Session>(context_.get(), socket, host);
  }

 private:
  struct Free {
    void operator()(SSL_CTX* context) const noexcept { SSL_CTX_free(context); }
  };

  static Failure unusable(const std::string& what, const std::string& file) {
    return fail_with_text(Errc::invalid_argument,
                          "TLS needs " + what + " in PEM form in \"" + file + "\": " + take_tls_error());
  }

  const std::unique_ptr<SSL_CTX, Free> context_;
};

}  // namespace

Result<std::shared_ptr<const TlsContext>> TlsContext::for_server(const Identity& identity) {
  auto context = std::make_shared<Context>(TLS_server_method());
  return context->use(identity).map([&] { return std::shared_ptr<const TlsContext>(context); });
}

Result<std::shared_ptr<const TlsContext>> TlsContext::for_client(const Trust& trust, const Identity& identity) {
  auto context = std::make_shared<Context>(TLS_client_method());
  const bool has_identity = !identity.certificate_file.empty() || !identity.key_file.empty();
  return context->use(trust).and_then([&] { return has_identity ? context->use(identity) : Result<>(); }).map([&] {
    return std::shared_ptr<const TlsContext>(context);
  });
}

}  // namespace headroom::detail
