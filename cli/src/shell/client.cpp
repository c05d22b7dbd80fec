#include "cli/src/shell/client.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <poll.h>
#include <array>
#include <cerrno>
#include <utility>

#include "cli/src/common/failure.hpp"

namespace headroom::cli {
namespace {

constexpr std::chrono::seconds longest_connect{10};

std::string_view text_of(const redisReply& reply) { return {reply.str, reply.len}; }

bool is_error(const redisReply& reply, std::string_view start = "") {
  return reply.type == REDIS_REPLY_ERROR && text_of(reply).starts_with(start);
}

}  // namespace

std::string Endpoint::address() const {
  return host.find(':') != std::string::npos ? fmt::format("[{}]:{}", host, port) : fmt::format("{}:{}", host, port);
}

void Client::Free::operator()(redisContext* context) const { redisFree(context); }
void Client::Free::operator()(redisReply* reply) const { freeReplyObject(reply); }

Client::Client(Endpoint endpoint) : endpoint_(std::move(endpoint)) {
  const timeval connect_timeout{.tv_sec = std::min(endpoint_.timeout, longest_connect).count(), .tv_usec = 0};
  context_.reset(redisConnectWithTimeout(endpoint_.host.c_str(), endpoint_.port, connect_timeout));
  if (!context_) throw std::bad_alloc();
  if (context_->err != 0) {
    throw Failure(fmt::format("cannot connect to {}: {}; start a server, or name one with --port or --dir",
                              endpoint_.address(), context_->errstr));
  }
  fcntl(context_->fd, F_SETFL, O_NONBLOCK);
  stream_.emplace(context_->fd, nullptr);
  if (endpoint_.tls) start_tls(*endpoint_.tls);

  Reply reply = exchange({"HEADROOM", "MEMBER"});
  if (is_error(*reply, "NOAUTH")) {
    if (endpoint_.password.empty()) {
      throw Failure(endpoint_.address() + " needs a password; set HEADROOM_PASSWORD, or give --password");
    }
    if (is_error(*exchange({"AUTH", endpoint_.password}))) throw Failure(endpoint_.address() + " refused the password");
    reply = exchange({"HEADROOM", "MEMBER"});
  }
  if (is_error(*reply, "ERR unknown command")) throw Failure(endpoint_.address() + " is not a Headroom server");
  member_ = table_of(*reply);
  if (const std::optional<int> pid = std::exchange(endpoint_.pid, std::nullopt);
      pid && value_in(member_, "pid") != std::to_string(*pid)) {
    throw Failure("the server at " + endpoint_.address() +
                  " is not the one in that directory; give its --host and --port");
  }
}

void Client::start_tls(const TlsChecks& tls) {
  const auto context = require(detail::TlsContext::for_client(tls.trust, {}));
  stream_.emplace(context_->fd, context.get(), tls.server_name.value_or(endpoint_.host));
  for (;;) {
    const Result<detail::Transfer> step = stream_->shake_hands();
    if (!step) {
      const bool is_untrusted = step.error().code() == Errc::invalid_argument;
      throw Failure(fmt::format("cannot connect to {}: {}{}", endpoint_.address(), step.error().message(),
                                is_untrusted ? "; see --tls-ca-file and --tls-server-name" : ""));
    }
    if (step->next == detail::Transfer::Next::go_on) return;
    follow(step);
  }
}

std::size_t Client::follow(const Result<detail::Transfer>& transfer) const {
  using enum detail::Transfer::Next;
  if (!transfer || transfer->next == input_has_ended) {
    throw Failure(fmt::format("the connection to {} was lost: {}{}", endpoint_.address(),
                              transfer ? "the server closed it" : transfer.error().message(),
                              member_.empty() && !endpoint_.tls ? "; if it uses TLS, add --tls" : ""));
  }
  if (transfer->next == go_on) return transfer->bytes;
  pollfd watched{.fd = context_->fd,
                 .events = static_cast<short>(transfer->next == await_readable ? POLLIN : POLLOUT),
                 .revents = 0};
  if (poll(&watched, 1, static_cast<int>(endpoint_.timeout / std::chrono::milliseconds(1))) != 0)
    return transfer->bytes;
  throw Failure(fmt::format("{} gave no answer in {} s, and may yet act on the command; --timeout allows longer",
                            endpoint_.address(), endpoint_.timeout.count()));
}

Client::Reply Client::exchange(const Words& request) {
  std::string bytes = fmt::format("*{}\r\n", request.size());
  for (const std::string& word : request) bytes += fmt::format("${}\r\n{}\r\n", word.size(), word);
  for (std::string_view rest = bytes; !rest.empty();) rest.remove_prefix(follow(stream_->write(rest)));

  void* reply = nullptr;
  for (std::array<char, 16_KiB> block{}; reply == nullptr;) {
    if (redisReaderFeed(context_->reader, block.data(), follow(stream_->read(block))) != REDIS_OK ||
        redisReaderGetReply(context_->reader, &reply) != REDIS_OK) {
      throw Failure(endpoint_.address() + " is not a Headroom server's RESP port" +
                    (endpoint_.tls ? "" : ", or it needs --tls"));
    }
  }
  return Reply(static_cast<redisReply*>(reply));
}

std::optional<std::string> Client::call(const Words& request) {
  const Reply reply = exchange(request);
  if (reply->type == REDIS_REPLY_NIL) return std::nullopt;
  if (reply->type == REDIS_REPLY_INTEGER) return std::to_string(reply->integer);
  if (reply->type != REDIS_REPLY_STRING && reply->type != REDIS_REPLY_STATUS) reject_reply(*reply);
  return std::string(text_of(*reply));
}

Table Client::administer(Words request) {
  request.insert(request.begin(), "HEADROOM");
  return table_of(*exchange(request));
}

Table Client::table_of(const redisReply& reply) const {
  if (reply.type != REDIS_REPLY_ARRAY) reject_reply(reply);
  Table rows;
  for (const redisReply* row : std::span(reply.element, reply.elements)) {
    if (row->type != REDIS_REPLY_ARRAY || row->elements < 2) reject_reply(*row);
    Words& cells = rows.emplace_back();
    for (const redisReply* cell : std::span(row->element, row->elements)) {
      if (cell->type != REDIS_REPLY_STRING) reject_reply(*cell);
      cells.emplace_back(text_of(*cell));
    }
  }
  return rows;
}

void Client::reject_reply(const redisReply& reply) const {
  if (!is_error(reply)) throw Failure(endpoint_.address() + " gave an answer that no Headroom server gives");
  const bool has_kind = is_error(reply, "ERR ") || is_error(reply, "OOM ");
  throw Failure(std::string(text_of(reply).substr(has_kind ? 4 : 0)));
}

}  // namespace headroom::cli
