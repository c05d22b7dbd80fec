#include "local-cache/src/redis_link.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <system_error>

#include "base/src/system/deadline_clock.hpp"

namespace headroom::detail {
namespace {

/// What a server says may end in a log.
std::string printable(std::string_view text) {
  std::string shown(text.substr(0, 400));
  std::ranges::replace_if(shown, [](char c) { return c < ' ' || c > '~'; }, '?');
  return shown;
}

std::string system_message(int error) { return std::generic_category().message(error); }

/// hiredis allocates an array at whatever length it is told.
void limit_arrays(redisReader& reader) noexcept {
  static const redisReplyObjectFunctions usual = *reader.fn;
  static redisReplyObjectFunctions limited = [] {
    redisReplyObjectFunctions functions = usual;
    functions.createArray = [](const redisReadTask* task, auto elements) {
      return elements <= 1 << 24 ? usual.createArray(task, elements) : nullptr;
    };
    return functions;
  }();
  reader.fn = &limited;
}

}  // namespace

Failure unexpected_reply(const Address& server, std::string_view command, const redisReply& reply) {
  const std::string master = "the master at " + server.text();
  // An error may quote its command's arguments.
  const std::string_view text = text_of(reply);
  const std::string said = printable(command == "AUTH" ? text.substr(0, text.find_first_of("'`\"")) : text);
  if (!is_error(reply)) {
    return fail_with_text(Errc::source_failed, master + " gave a reply to " + std::string(command) +
                                                   " that makes no sense" + (said.empty() ? "" : ": " + said));
  }
  if (is_error(reply, "OOM")) return fail_with_text(Errc::low_memory, master + " is out of memory: " + said);
  if (is_error(reply, "NOAUTH")) return fail_with_text(Errc::invalid_argument, master + " needs a password: " + said);
  const auto is_kind = [&](std::string_view kind) { return is_error(reply, kind); };
  if (std::ranges::any_of(std::array{"LOADING", "CLUSTERDOWN", "MASTERDOWN", "BUSY", "ERR max number"}, is_kind)) {
    return fail_with_text(Errc::disconnected, master + " cannot serve now: " + said);
  }
  if (command == "AUTH") return fail_with_text(Errc::invalid_argument, master + " refused the password: " + said);
  return fail_with_text(command == "SELECT" ? Errc::invalid_argument : Errc::source_failed,
                        master + " refused " + std::string(command) + ": " + said);
}

Pipeline& Pipeline::add(std::span<const std::string_view> arguments) {
  // Not with hiredis's formatter, which counts in an int and would copy each value once more.
  bytes_.append("*").append(std::to_string(arguments.size())).append("\r\n");
  for (const std::string_view argument : arguments) {
    bytes_.append("$").append(std::to_string(argument.size())).append("\r\n").append(argument).append("\r\n");
  }
  ++size_;
  return *this;
}

Result<RedisLink> RedisLink::open(const Address& address, const RedisMasterOptions& options, const TlsContext* tls,
                                  TimePoint deadline) {
  const Result<std::vector<std::string>> ips = resolve(address, deadline);
  if (!ips) return Failure(ips.error());
  std::optional<Result<RedisLink>> link;
  for (std::size_t i = 0; i < ips->size() && !(link && *link); ++i) {
    // Each gets a share of the time, so that one which is silent does not hide the rest.
    const TimePoint now = steady_now();
    link.emplace(connect(address, (*ips)[i], now + (deadline - now) / static_cast<int>(ips->size() - i)));
  }
  if (!link) return fail_with_text(Errc::disconnected, "the host \"" + address.host + "\" has no address");
  if (*link && options.tls) {
    const std::string& host = options.tls->server_name.empty() ? address.host : options.tls->server_name;
    if (Result<> started = (*link)->start_tls(*tls, host, deadline); !started) return Failure(started.error());
  }
  if (*link && !options.password.empty()) {
    const Result<RedisReply> accepted =
        options.user.empty() ? (*link)->call({"AUTH", options.password}, REDIS_REPLY_STATUS, deadline)
                             : (*link)->call({"AUTH", options.user, options.password}, REDIS_REPLY_STATUS, deadline);
    if (!accepted) return Failure(accepted.error());
  }
  return std::move(*link);
}

Result<RedisLink> RedisLink::connect(const Address& address, const std::string& ip, TimePoint deadline) {
  const auto refused = [&](const std::string& why) {
    return fail_with_text(Errc::disconnected, "cannot connect to the master at " + address.text() + ": " + why);
  };
  std::unique_ptr<redisContext, FreeRedis> context(redisConnectNonBlock(ip.c_str(), address.port));
  if (!context || context->reader == nullptr) return malloc_failed();
  if (context->err != 0) return refused(static_cast<const char*>(context->errstr));
  fcntl(context->fd, F_SETFD, FD_CLOEXEC);
  limit_arrays(*context->reader);

  RedisLink link(address, std::move(context));
  if (Result<int> ready = link.await(POLLOUT, deadline); !ready) return Failure(ready.error());
  int error = 0;
  socklen_t size = sizeof error;
  if (getsockopt(link.descriptor(), SOL_SOCKET, SO_ERROR, &error, &size) != 0) error = errno;
  if (error != 0) return refused(system_message(error));
  return link;
}

Result<> RedisLink::start_tls(const TlsContext& tls, const std::string& host, TimePoint deadline) {
  stream_ = Stream(descriptor(), &tls, host);
  for (;;) {
    const Result<Transfer> step = stream_.shake_hands();
    if (!step)
      return fail_with_text(step.error().code(),
                            "cannot connect to the master at " + address_.text() + ": " + step.error().message());
    if (step->next == Transfer::Next::go_on) return {};
    if (!await(step->next == Transfer::Next::await_writable ? POLLOUT : POLLIN, deadline)) {
      return fail_with_text(Errc::timeout,
                            "the master at " + address_.text() +
                                " did not finish the TLS handshake within the timeout; does it use TLS?");
    }
  }
}

bool RedisLink::is_quiet() const noexcept {
  pollfd watched{.fd = descriptor(), .events = POLLIN, .revents = 0};
  return poll(&watched, 1, 0) == 0 && context_->reader->pos == context_->reader->len;
}

Result<int> RedisLink::await(int events, TimePoint deadline) const {
  for (;;) {
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - steady_now()).count();
    if (left <= 0)
      return fail_with_text(Errc::timeout, "the master at " + address_.text() + " did not answer within the timeout");
    pollfd watched{.fd = descriptor(), .events = static_cast<short>(events), .revents = 0};
    const int ready = poll(&watched, 1, static_cast<int>(left));
    if (ready > 0) return watched.revents;
    if (ready < 0 && errno != EINTR) return lost(system_message(errno));
  }
}

Result<> RedisLink::send(const Pipeline& commands, TimePoint deadline) {
  for (std::string_view rest = commands.bytes();;) {
    const Result<Transfer> sent = stream_.write(rest);
    if (!sent) return lost(sent.error().message());
    rest.remove_prefix(sent->bytes);
    if (rest.empty()) return {};
    // The server may stop reading until its replies are taken.
    const Result<int> events = await(POLLIN | POLLOUT, deadline);
    if (!events) return Failure(events.error());
    if (Result<bool> received = receive(); !received) return Failure(received.error());
  }
}

Result<bool> RedisLink::receive() {
  // It holds a whole record of TLS, so nothing is left where `poll` would not see it.
  std::array<char, 16'384> block;  // NOLINT(*-member-init): it is only written.
  const Result<Transfer> input = stream_.read(block);
  if (!input) return lost(input.error().message());
  if (input->next == Transfer::Next::input_has_ended) return lost("it was closed");
  if (redisReaderFeed(context_->reader, block.data(), input->bytes) != REDIS_OK) return malloc_failed();
  return input->bytes != 0;
}

Result<RedisReply> RedisLink::next_reply() {
  void* reply = nullptr;
  if (redisReaderGetReply(context_->reader, &reply) == REDIS_OK) return RedisReply(static_cast<redisReply*>(reply));
  const bool is_too_large = context_->reader->err == REDIS_ERR_OOM;
  return fail_with_text(
      Errc::source_failed,
      "the master at " + address_.text() + " sent a reply that makes no sense; is it a RESP port? " +
          (is_too_large ? "It is too large" : printable(static_cast<const char*>(context_->reader->errstr))));
}

Result<RedisReplies> RedisLink::exchange(const Pipeline& commands, TimePoint deadline) {
  if (Result<> sent = send(commands, deadline); !sent) return Failure(sent.error());
  RedisReplies replies;
  replies.reserve(commands.size());
  while (replies.size() < commands.size()) {
    Result<RedisReply> reply = next_reply();
    if (!reply) return Failure(reply.error());
    if (*reply) {
      replies.push_back(std::move(*reply));
    } else if (Result<bool> received = await(POLLIN, deadline).and_then([&](int) { return receive(); }); !received) {
      // A server that hangs up has often said why.
      const bool has_said = !replies.empty() && is_error(*replies.back(), "ERR");
      return has_said ? lost(printable(text_of(*replies.back()))) : Failure(received.error());
    }
  }
  return replies;
}

Result<RedisReply> RedisLink::call(std::initializer_list<std::string_view> arguments, int type, TimePoint deadline) {
  Result<RedisReplies> replies = exchange(Pipeline().add(arguments), deadline);
  if (!replies) return Failure(replies.error());
  if (replies->front()->type != type) return unexpected_reply(address_, *arguments.begin(), *replies->front());
  return std::move(replies->front());
}

Failure RedisLink::lost(std::string_view why) const {
  return fail_with_text(Errc::disconnected,
                        "lost the connection to the master at " + address_.text() + ": " + std::string(why));
}

}  // namespace headroom::detail
