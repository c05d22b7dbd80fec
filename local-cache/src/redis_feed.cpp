#include "local-cache/src/redis_feed.hpp"

#include <poll.h>

#include <algorithm>

namespace headroom::detail {
namespace {

constexpr std::chrono::milliseconds heartbeat_interval{500};
constexpr int max_reads_per_poll = 64;  // So that one busy server does not starve the others.

struct Listener {
  RedisLink link;
  TimePoint ping_due = steady_now() + heartbeat_interval;
  TimePoint answer_due = never;
};

Result<RedisLink> open_listener(const Address& server, const RedisNodes& nodes, bool changes) {
  const RedisMasterOptions& options = nodes.options();
  const TimePoint deadline = steady_now() + options.timeout;
  Result<RedisLink> link = nodes.open(server, deadline);
  if (!link || !changes) return link;
  const Result<RedisReply> subscribed =
      link->call({"CLIENT", "ID"}, REDIS_REPLY_INTEGER, deadline)
          .and_then([&](RedisReply&& id) {
            return link->call({"CLIENT", "TRACKING", "ON", "REDIRECT", std::to_string(id->integer), "BCAST", "PREFIX",
                               options.key_prefix},
                              REDIS_REPLY_STATUS, deadline);
          })
          .and_then([&](RedisReply&&) {
            return link->call({"SUBSCRIBE", "__redis__:invalidate"}, REDIS_REPLY_ARRAY, deadline);
          });
  if (!subscribed) return Failure(subscribed.error());
  return link;
}

class RedisFeed final : public Master::Feed {
 public:
  RedisFeed(RedisNodes& nodes, RedisNodes::View view, std::vector<Listener> listeners, bool follows_changes)
      : nodes_(nodes), view_(std::move(view)), follows_changes_(follows_changes), listeners_(std::move(listeners)) {
    for (const Listener& listener : listeners_) sockets_.push_back({listener.link.descriptor(), POLLIN, 0});
  }

  Result<> poll(std::chrono::milliseconds timeout, Master::Changes& changed) override {
    ::poll(sockets_.data(), sockets_.size(), static_cast<int>(std::min(timeout, heartbeat_interval).count()));
    for (Listener& listener : listeners_) {
      Result<> alive = listen(listener, changed).and_then([&] { return keep_alive(listener); });
      if (alive) continue;
      nodes_.close_idle_links();
      return alive;
    }
    return check_primaries().map([&] { report_moved_slots(changed); });
  }

 private:
  Result<> listen(Listener& listener, Master::Changes& changed) {
    for (int reads = 0;;) {
      const Result<RedisReply> reply = listener.link.next_reply();
      if (!reply) return Failure(reply.error());
      if (*reply) {
        if (Result<> taken = take(listener, **reply, changed); !taken) return taken;
        continue;
      }
      if (reads++ == max_reads_per_poll) return {};
      const Result<bool> received = listener.link.receive();
      if (!received || !*received) return received.map([](bool) {});
    }
  }

  Result<> take(Listener& listener, const redisReply& reply, Master::Changes& changed) const {
    if (reply.type == REDIS_REPLY_STATUS || (is_array(reply, 2) && text_of(*reply.element[0]) == "pong")) {
      listener.answer_due = never;
      return {};
    }
    const auto nonsense = [&] { return unexpected_reply(listener.link.address(), "its listener", reply); };
    if (!is_array(reply, 3) || text_of(*reply.element[0]) != "message") return nonsense();
    const redisReply& keys = *reply.element[2];
    if (keys.type != REDIS_REPLY_ARRAY) {
      changed.all_keys();
      return {};
    }
    const std::string& prefix = nodes_.options().key_prefix;
    for (const redisReply* key : std::span(keys.element, keys.elements)) {
      if (key->type != REDIS_REPLY_STRING) return nonsense();
      if (text_of(*key).starts_with(prefix)) changed.key(text_of(*key).substr(prefix.size()));
    }
    return {};
  }

  // The answer comes behind every earlier message, so this also ends a feed that has fallen a timeout behind.
  Result<> keep_alive(Listener& listener) const {
    const TimePoint now = steady_now();
    if (now >= listener.answer_due) {
      return fail_with_text(Errc::timeout, "the master at " + listener.link.address().text() +
                                               " did not answer a heartbeat within the timeout");
    }
    if (listener.answer_due != never || now < listener.ping_due) return {};
    listener.ping_due = now + heartbeat_interval;
    listener.answer_due = nodes_.deadline();
    return listener.link.send(Pipeline().add({"PING"}), listener.answer_due);
  }

  Result<> check_primaries() {
    if (view_.map->is_cluster && steady_now() >= map_due_) {
      const std::vector<Address>& primaries = view_.map->primaries;
      const Result<RedisNodes::View> asked = nodes_.ask(primaries[turn_++ % primaries.size()], nodes_.deadline());
      if (!asked) return Failure(asked.error());
      map_due_ = steady_now() + heartbeat_interval;
    }
    // Values may have been read from a primary that has no listener here.
    if (nodes_.generation() != view_.generation) return fail(Errc::disconnected, "the master's primaries have changed");
    return {};
  }

  // A migration announces each key that it moves. A slot that is taken over by force loses its keys without a word.
  void report_moved_slots(Master::Changes& changed) {
    const std::vector<bool> moved = nodes_.slots_moved_since(moves_seen_);
    if (moved.empty() || !follows_changes_) return;
    const std::string& prefix = nodes_.options().key_prefix;
    changed.keys_where([&](std::string_view key) { return moved[slot_of(prefix + std::string(key))]; });
  }

  RedisNodes& nodes_;
  const RedisNodes::View view_;
  const bool follows_changes_;
  std::uint64_t moves_seen_ = view_.moves;
  std::vector<Listener> listeners_;
  std::vector<pollfd> sockets_;
  TimePoint map_due_ = steady_now() + heartbeat_interval;
  std::size_t turn_ = 0;
};

}  // namespace

Result<std::unique_ptr<Master::Feed>> open_redis_feed(RedisNodes& nodes, bool changes) {
  const Result<RedisNodes::View> view = nodes.discover(nodes.deadline());
  if (!view) return Failure(view.error());
  std::vector<Listener> listeners;
  for (const Address& server : changes && !nodes.behind_proxy().empty() ? nodes.behind_proxy() : view->map->primaries) {
    Result<RedisLink> link = open_listener(server, nodes, changes);
    if (!link) return Failure(link.error());
    listeners.push_back({std::move(*link)});
  }
  return std::make_unique<RedisFeed>(nodes, *view, std::move(listeners), changes);
}

}  // namespace headroom::detail
