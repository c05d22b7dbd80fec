// One connection to one server. One thread at a time uses it, and after any failure it must be dropped.
//
// hiredis connects and parses. The reads and writes are done here, because its own have no deadline for a call
// as a whole, and raise SIGPIPE in the host.
#pragma once

#include <hiredis/hiredis.h>

#include <cstddef>
#include <initializer_list>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <headroom/redis_master.hpp>

#include "base/src/errors.hpp"
#include "local-cache/src/redis_address.hpp"
#include "stream/src/stream.hpp"

namespace headroom::detail {

struct FreeRedis {
  void operator()(redisReply* reply) const noexcept { freeReplyObject(reply); }
  void operator()(redisContext* context) const noexcept { redisFree(context); }
};
using RedisReply = std::unique_ptr<redisReply, FreeRedis>;
using RedisReplies = std::vector<RedisReply>;

inline std::string_view text_of(const redisReply& reply) noexcept {
  return reply.str != nullptr ? std::string_view(reply.str, reply.len) : std::string_view();
}
inline bool is_error(const redisReply& reply, std::string_view kind = "") noexcept {
  return reply.type == REDIS_REPLY_ERROR && text_of(reply).starts_with(kind);
}
inline bool is_array(const redisReply& reply, std::size_t least) noexcept {
  return reply.type == REDIS_REPLY_ARRAY && reply.elements >= least;
}

/// What it means that a server gave this reply to `command`, where another was expected.
Failure unexpected_reply(const Address& server, std::string_view command, const redisReply& reply);

/// Commands that are sent together.
class Pipeline {
 public:
  Pipeline& add(std::span<const std::string_view> arguments);
  Pipeline& add(std::initializer_list<std::string_view> arguments) {
    return add(std::span(arguments.begin(), arguments.size()));
  }
  std::string_view bytes() const noexcept { return bytes_; }
  std::size_t size() const noexcept { return size_; }

 private:
  std::string bytes_;
  std::size_t size_ = 0;
};

class RedisLink {
 public:
  /// Connects, and gives the password. `tls` is null unless the options ask for it.
  static Result<RedisLink> open(const Address& address, const RedisMasterOptions& options, const TlsContext* tls,
                                TimePoint deadline);

  const Address& address() const noexcept { return address_; }
  int descriptor() const noexcept { return context_->fd; }
  /// Whether nothing has come since the last reply, not even the end of the connection.
  bool is_quiet() const noexcept;

  /// For the pool: which of its epochs the link was opened in.
  std::uint64_t epoch() const noexcept { return epoch_; }
  void set_epoch(std::uint64_t epoch) noexcept { epoch_ = epoch; }

  /// One reply for each command. An error reply is a reply.
  Result<RedisReplies> exchange(const Pipeline& commands, TimePoint deadline);
  /// For a command whose reply must have this type.
  Result<RedisReply> call(std::initializer_list<std::string_view> arguments, int type, TimePoint deadline);

  // For a listener, whose replies come among its messages.
  Result<> send(const Pipeline& commands, TimePoint deadline);
  /// Takes in some of what has arrived, without waiting. Returns whether there was any.
  Result<bool> receive();
  /// Null if no whole reply has been received.
  Result<RedisReply> next_reply();

 private:
  RedisLink(Address address, std::unique_ptr<redisContext, FreeRedis> context) noexcept
      : address_(std::move(address)), context_(std::move(context)), stream_(context_->fd, nullptr) {}

  static Result<RedisLink> connect(const Address& address, const std::string& ip, TimePoint deadline);
  Result<> start_tls(const TlsContext& tls, const std::string& host, TimePoint deadline);
  /// Returns the events that have come.
  Result<int> await(int events, TimePoint deadline) const;
  Failure lost(std::string_view why) const;

  Address address_;
  std::unique_ptr<redisContext, FreeRedis> context_;
  Stream stream_;
  std::uint64_t epoch_ = 0;
};

}  // namespace headroom::detail
