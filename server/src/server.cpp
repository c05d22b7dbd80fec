#include <headroom/server.hpp>

#include <algorithm>

#include "base/src/errors.hpp"
#include "base/src/system/cgroup.hpp"
#include "base/src/system/fork.hpp"
#include "base/src/utf8.hpp"
#include "evictor-pool/src/processors.hpp"
#include "server/src/http/service.hpp"
#include "server/src/net/resp_service.hpp"

namespace headroom {
namespace detail {
namespace {

Result<> validate_server(const ServerOptions& options) noexcept {
  const auto invalid = [](Pattern why) { return fail(Errc::invalid_argument, why); };
  if (options.name.empty() || options.name.size() > 255 || !is_utf8(options.name)) {
    return invalid("a server's name is 1 to 255 bytes of UTF-8");
  }
  if (options.password.size() > 1024) return invalid("the password is at most 1,024 bytes");
  if (options.threads > 256) return invalid("threads is at most 256");
  if (options.busy_poll.count() < 0 || options.busy_poll.count() > 1000) return invalid("busy_poll is from 0 to 1 ms");
  if (options.max_connections == 0) return invalid("max_connections is at least 1");
  if (options.max_request_size < 128_KiB || options.max_request_size > 4_GiB) {
    return invalid("max_request_size is from 128 KiB to 4 GiB");
  }
  if (options.client_timeout.count() < 10 || options.client_timeout > std::chrono::hours(24)) {
    return invalid("client_timeout is from 10 ms to 24 hours");
  }
  if (options.script_timeout.count() < 1 || options.script_timeout > std::chrono::hours(1))
    return invalid("script_timeout is from 1 ms to an hour");
  if (options.tls_certificate_file.empty() && !options.tls_key_file.empty())
    return invalid("tls_key_file needs tls_certificate_file");
  if (options.spare_databases && options.spare_databases->persistent)
    return invalid("spare_databases cannot be persistent, since they are made only when a client asks");
  return {};
}

}  // namespace

class ServerCore {
 public:
  ServerCore(const Cache& cache, const ServerOptions& options) : member_(cache, options) {
    std::size_t& threads = member_.options.threads;
    const std::size_t processors = Processors(cgroup_cpu_quota()).count();
    if (threads == 0) threads = std::clamp<std::size_t>(processors / 2, 1, 8);
    if (threads >= processors) member_.options.busy_poll = {};
  }

  Result<> start() {
    const Lock lock(mutex_);
    if (const ServerOptions& given = member_.options; !given.tls_certificate_file.empty()) {
      const auto tls = TlsContext::for_server({given.tls_certificate_file, given.tls_key_file});
      if (!tls) return Failure(tls.error());
      member_.tls = *tls;
    }
    if (Result<> numbered = member_.databases.open(); !numbered) return numbered;
    Result<std::unique_ptr<RespService>> resp = RespService::open(member_);
    if (!resp) return Failure(resp.error());
    resp_ = std::move(*resp);
    if (member_.options.http_port) {
      Result<std::unique_ptr<HttpService>> http = HttpService::start(member_);
      if (!http) return Failure(http.error());
      http_ = std::move(*http);
    }
    return resp_->start();
  }

  void stop() noexcept {
    const Lock lock(mutex_);
    http_.reset();
    resp_.reset();
    // These may keep a store locked.
    member_.options.disk_store = nullptr;
    member_.options.spare_databases.reset();
  }

  bool is_inherited() const noexcept { return home_.is_inherited(); }
  const ServerOptions& options() const noexcept { return member_.options; }

 private:
  HomeProcess home_;
  Member member_;
  Mutex mutex_;
  std::unique_ptr<RespService> resp_ HEADROOM_GUARDED_BY(mutex_);
  std::unique_ptr<HttpService> http_ HEADROOM_GUARDED_BY(mutex_);
};

}  // namespace detail

Result<Server> Server::start(Cache& cache, const ServerOptions& options) noexcept {
  if (Result<> valid = detail::validate_server(options); !valid) return detail::Failure(valid.error());
  return detail::guarded([&]() -> Result<Server> {
    try {
      auto core = std::make_unique<detail::ServerCore>(cache, options);
      return cache.regions().and_then([&](const auto&) { return core->start(); }).map([&] {
        return Server(std::move(core));
      });
    } catch (const std::runtime_error& refusal) {  // Asio's way to say that there are no descriptors left.
      return detail::fail_with_text(Errc::system_error, std::string("cannot start the server: ") + refusal.what());
    }
  });
}

Server::Server(std::unique_ptr<detail::ServerCore> core) noexcept : core_(std::move(core)) {}
Server::Server(Server&& other) noexcept = default;

Server& Server::operator=(Server&& other) noexcept {
  Server old(std::move(other));
  core_.swap(old.core_);
  return *this;
}

Server::~Server() {
  if (core_ && core_->is_inherited()) static_cast<void>(core_.release());  // NOLINT(bugprone-unused-return-value)
}

std::uint16_t Server::port() const noexcept { return core_->options().port; }
std::optional<std::uint16_t> Server::http_port() const noexcept { return core_->options().http_port; }
void Server::stop() noexcept {
  if (!core_->is_inherited()) core_->stop();
}

}  // namespace headroom
