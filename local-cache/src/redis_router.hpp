// Takes a conversation about one slot to the server that has it, through MOVED, ASK and failovers.
#pragma once

#include <optional>
#include <string_view>

#include "local-cache/src/redis_nodes.hpp"

namespace headroom::detail {

/// One attempt, on one server.
class Conversation {
 public:
  Conversation(RedisLink& link, bool is_guest, TimePoint deadline) noexcept
      : link_(link), is_guest_(is_guest), deadline_(deadline) {}

  /// The slot is on its way to this server, which may not be a primary yet.
  bool is_guest() const noexcept { return is_guest_; }
  const Address& server() const noexcept { return link_.address(); }

  void add(std::span<const std::string_view> arguments);
  void add(std::initializer_list<std::string_view> arguments) { add(std::span(arguments.begin(), arguments.size())); }
  /// Sends what was added. The first error among the replies is the result, and a redirection ends the attempt.
  Result<RedisReplies> send(std::string_view what);

  /// What the server said, if it sent the conversation elsewhere.
  const std::string& redirection() const noexcept { return redirection_; }
  /// The server refused a write because it is a replica. Nothing was written.
  bool met_replica() const noexcept { return met_replica_; }
  bool is_broken() const noexcept { return is_broken_; }
  /// The server refused a command, outside any WATCH or MULTI, so the connection is as good as before.
  bool was_plainly_refused() const noexcept { return was_refused_ && !has_begun_transaction_; }

 private:
  RedisLink& link_;
  const bool is_guest_;
  const TimePoint deadline_;
  Pipeline pipeline_;
  std::vector<bool> is_asking_;  // For each command of the pipeline.
  bool in_multi_ = false;
  bool has_begun_transaction_ = false;
  bool was_refused_ = false;
  bool met_replica_ = false;
  bool is_broken_ = false;
  std::string redirection_;
};

bool is_redirection(const redisReply& reply) noexcept;

/// Runs `talk` until it is not redirected. If the connection breaks, it runs again only if it `is_repeatable`.
Result<> converse(RedisNodes& nodes, std::string_view key, TimePoint deadline, bool is_repeatable,
                  FunctionRef<Result<>(Conversation&)> talk);

}  // namespace headroom::detail
