#include "cli/src/shell/client.hpp"

#include <fmt/format.h>
#include <cerrno>
#include <utility>

#include "cli/src/common/failure.hpp"
#include "cli/src/shell/process/signal_action.hpp"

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
  if (context_->err != 0 || redisSetTimeout(context_.get(), {.tv_sec = endpoint_.timeout.count(), .tv_usec = 0}) != 0) {
    throw Failure(fmt::format("cannot connect to {}: {}; start a server, or name one with --port or --dir",
                              endpoint_.address(), context_->errstr));
  }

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

Client::Reply Client::exchange(const Words& request) {
  std::vector<const char*> starts;
  std::vector<std::size_t> sizes;
  for (const std::string& word : request) {
    starts.push_back(word.data());
    sizes.push_back(word.size());
  }
  const SignalAction no_broken_pipe(SIGPIPE, SIG_IGN);
  Reply reply(static_cast<redisReply*>(
      redisCommandArgv(context_.get(), static_cast<int>(request.size()), starts.data(), sizes.data())));
  if (reply) return reply;
  if (context_->err == REDIS_ERR_IO && errno == EAGAIN) {
    throw Failure(fmt::format("{} gave no answer in {} s, and may yet act on the command; --timeout allows longer",
                              endpoint_.address(), endpoint_.timeout.count()));
  }
  if (context_->err == REDIS_ERR_PROTOCOL) throw Failure(endpoint_.address() + " is not a Headroom server's RESP port");
  throw Failure(fmt::format("the connection to {} was lost: {}", endpoint_.address(), context_->errstr));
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
