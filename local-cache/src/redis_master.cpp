// A master's reads and writes, as Redis commands.
#include <headroom/redis_master.hpp>

#include <algorithm>
#include <map>

#include "base/src/system/fork.hpp"
#include "local-cache/src/redis_feed.hpp"
#include "local-cache/src/redis_router.hpp"

namespace headroom {
namespace detail {
namespace {

bool is_expectation(const Operation& operation) noexcept {
  return operation.kind == Operation::Kind::expect || operation.kind == Operation::Kind::expect_no_value;
}

bool is_one_command(const Operation& operation) noexcept {
  return !is_expectation(operation) && (!operation.options.keep_deadline || operation.options.lifetime.count() == 0);
}

bool is_value_or_nil(const redisReply& reply) noexcept {
  return reply.type == REDIS_REPLY_STRING || reply.type == REDIS_REPLY_NIL;
}

/// Passes on the replies to GET and PTTL.
Result<> report(const Address& server, std::size_t index, const redisReply& value, const redisReply& time,
                bool is_followed, Master::OnFound found) {
  if (!is_value_or_nil(value)) return unexpected_reply(server, "GET", value);
  if (time.type != REDIS_REPLY_INTEGER) return unexpected_reply(server, "PTTL", time);
  if (value.type == REDIS_REPLY_NIL) return {};
  Master::Found result{index, text_of(value)};
  // -1 is for ever. The count is in whole milliseconds, and so may be up to one too high.
  if (time.integer != -1 || !is_followed)
    result.lifetime.emplace(is_followed && time.integer > 0 ? time.integer - 1 : 0);
  found(result);
  return {};
}

class RedisMaster final : public Master {
 public:
  RedisMaster(const RedisMasterOptions& options, std::shared_ptr<const TlsContext> tls, std::vector<Address> seeds,
              std::vector<Address> behind_proxy)
      : nodes_(options, std::move(tls), std::move(seeds), std::move(behind_proxy)) {}

  Result<> read(std::span<const std::string_view> keys, OnFound found) override {
    if (home_.is_inherited()) return inherited();
    const TimePoint deadline = nodes_.deadline();
    const Result<RedisNodes::View> view = nodes_.view(deadline);
    if (!view) return Failure(view.error());
    std::map<const Address*, std::vector<std::size_t>> by_owner;
    for (std::size_t i = 0; i < keys.size(); ++i) by_owner[view->map->owner_of(full_key(keys[i]))].push_back(i);

    for (auto& [owner, left] : by_owner) {
      Result<> outcome = owner != nullptr ? read_together(*owner, keys, left, deadline, found) : Result<>();
      for (std::size_t i = 0; outcome && i < left.size(); ++i) outcome = read_one(keys, left[i], deadline, found);
      if (!outcome) return outcome;
    }
    return {};
  }

  Result<> commit(std::span<const Operation> batch) override {
    if (home_.is_inherited()) return inherited();
    if (batch.empty()) return {};
    const TimePoint deadline = nodes_.deadline();
    const std::string first_key = full_key(batch[0].key);
    if (batch.size() == 1 && is_one_command(batch[0])) {
      return converse(nodes_, first_key, deadline, false, [&](Conversation& talk) {
        add_change(talk, batch[0]);
        return talk.send("a write").and_then([&](RedisReplies&& replies) { return check_change(talk, *replies[0]); });
      });
    }
    if (Result<> possible = check_together(batch, deadline); !possible) return possible;
    return converse(nodes_, first_key, deadline, false, [&](Conversation& talk) {
      for (;;) {
        const Result<bool> done =
            check_arrival(talk, batch).and_then([&] { return check_expectations(talk, batch); }).and_then([&] {
              return execute(talk, batch);
            });
        if (!done || *done) return done.map([](bool) {});
      }
    });
  }

  Result<std::string> take(std::string_view key) override {
    if (home_.is_inherited()) return inherited();
    std::string value;
    const std::string full = full_key(key);
    const auto get_and_delete = [&](Conversation& talk) {
      talk.add({"GETDEL", full});
      return talk.send("GETDEL").and_then([&](RedisReplies&& replies) -> Result<> {
        if (!is_value_or_nil(*replies[0])) return unexpected_reply(talk.server(), "GETDEL", *replies[0]);
        if (replies[0]->type == REDIS_REPLY_NIL) return fail(Errc::not_found, "the key has no value");
        value = text_of(*replies[0]);
        return {};
      });
    };
    return converse(nodes_, full, nodes_.deadline(), false, get_and_delete).map([&] { return std::move(value); });
  }

  Result<std::unique_ptr<Feed>> follow(const FeedOptions& options) override {
    if (home_.is_inherited()) return inherited();
    return open_redis_feed(nodes_, options.changes);
  }

 private:
  std::string full_key(std::string_view key) const { return nodes_.options().key_prefix + std::string(key); }

  /// One round trip for all of a server's keys. It leaves in `left` those that must be asked for elsewhere, or again.
  Result<> read_together(const Address& server, std::span<const std::string_view> keys, std::vector<std::size_t>& left,
                         TimePoint deadline, OnFound found) {
    if (left.size() == 1) return {};
    Pipeline commands;
    for (const std::size_t i : left) commands.add({"GET", full_key(keys[i])}).add({"PTTL", full_key(keys[i])});
    Result<RedisLink> link = nodes_.borrow(server, deadline);
    const Result<RedisReplies> replies = link ? link->exchange(commands, deadline) : Failure(link.error());
    if (!replies && replies.error().code() == Errc::timeout) nodes_.close_idle_links();
    if (!replies) return replies.error().code() == Errc::disconnected ? Result<>() : Failure(replies.error());
    nodes_.give_back(std::move(*link));

    const std::vector<std::size_t> asked = std::exchange(left, {});
    for (std::size_t i = 0; i < asked.size(); ++i) {
      const redisReply& value = *(*replies)[2 * i];
      const redisReply& time = *(*replies)[2 * i + 1];
      if (is_redirection(value) || is_redirection(time)) {
        left.push_back(asked[i]);
      } else if (Result<> reported = report(server, asked[i], value, time, true, found); !reported) {
        return reported;
      }
    }
    return {};
  }

  Result<> read_one(std::span<const std::string_view> keys, std::size_t index, TimePoint deadline, OnFound found) {
    const std::string key = full_key(keys[index]);
    return converse(nodes_, key, deadline, true, [&](Conversation& talk) {
      talk.add({"GET", key});
      talk.add({"PTTL", key});
      return talk.send("GET").and_then([&](RedisReplies&& replies) {
        return report(talk.server(), index, *replies[0], *replies[1], !talk.is_guest(), found);
      });
    });
  }

  Result<> check_together(std::span<const Operation> batch, TimePoint deadline) {
    if (!nodes_.behind_proxy().empty()) {
      return fail(Errc::invalid_argument,
                  "a proxy has no transactions, so it takes only one put or remove at a time, and no keep_deadline "
                  "with a lifetime");
    }
    return nodes_.view(deadline).and_then([&](const RedisNodes::View& view) -> Result<> {
      const std::size_t slot = slot_of(full_key(batch[0].key));
      const auto is_in_slot = [&](const Operation& operation) { return slot_of(full_key(operation.key)) == slot; };
      if (!view.map->is_cluster || std::ranges::all_of(batch, is_in_slot)) return {};
      return fail(Errc::invalid_argument,
                  "in a cluster a batch's keys must share a slot: give them one hash tag, in braces");
    });
  }

  void add_change(Conversation& talk, const Operation& change) const {
    const std::int64_t lifetime = change.options.lifetime.count();
    if (change.kind == Operation::Kind::remove) {
      talk.add({"DEL", full_key(change.key)});
    } else if (change.options.keep_deadline) {
      talk.add({"SET", full_key(change.key), change.value, "KEEPTTL"});
      if (lifetime != 0) talk.add({"PEXPIRE", full_key(change.key), std::to_string(lifetime), "NX"});
    } else if (lifetime == 0) {
      talk.add({"SET", full_key(change.key), change.value});
    } else {
      talk.add({"SET", full_key(change.key), change.value, "PX", std::to_string(lifetime)});
    }
  }

  static Result<> check_change(const Conversation& talk, const redisReply& reply) {
    if (reply.type == REDIS_REPLY_INTEGER || (reply.type == REDIS_REPLY_STATUS && text_of(reply) == "OK")) return {};
    return unexpected_reply(talk.server(), "a write", reply);
  }

  // While a slot arrives, a server takes any single key for its own. Asked for several, it waits until it has them all.
  Result<> check_arrival(Conversation& talk, std::span<const Operation> batch) const {
    if (!talk.is_guest()) return {};
    std::vector<std::string> exists{"EXISTS"};
    for (const Operation& operation : batch) exists.push_back(full_key(operation.key));
    talk.add(std::vector<std::string_view>(exists.begin(), exists.end()));
    return talk.send("a batch").map([](RedisReplies&&) {});
  }

  /// If they hold, it leaves their keys watched.
  Result<> check_expectations(Conversation& talk, std::span<const Operation> batch) const {
    std::vector<const Operation*> expectations;
    for (const Operation& operation : batch) {
      if (!is_expectation(operation)) continue;
      expectations.push_back(&operation);
      talk.add({"WATCH", full_key(operation.key)});
      talk.add({"GET", full_key(operation.key)});
    }
    if (expectations.empty()) return {};
    const Result<RedisReplies> replies = talk.send("a batch");
    if (!replies) return Failure(replies.error());
    for (std::size_t i = 0; i < expectations.size(); ++i) {
      const redisReply& value = *(*replies)[2 * i + 1];
      if (!is_value_or_nil(value)) return unexpected_reply(talk.server(), "GET", value);
      const bool expects_value = expectations[i]->kind == Operation::Kind::expect;
      if (expects_value == (value.type == REDIS_REPLY_STRING) && text_of(value) == expectations[i]->value) continue;
      talk.add({"UNWATCH"});
      return talk.send("a batch").and_then(
          [](RedisReplies&&) -> Result<> { return fail(Errc::conflict, "the key's value is not the expected one"); });
    }
    return {};
  }

  /// False if a watched key was written meanwhile, perhaps with the value that it had.
  Result<bool> execute(Conversation& talk, std::span<const Operation> batch) const {
    // By itself, for if it were refused, what follows would run piecemeal.
    talk.add({"MULTI"});
    if (const Result<RedisReplies> begun = talk.send("MULTI"); !begun) return Failure(begun.error());
    for (const Operation& operation : batch) {
      if (!is_expectation(operation)) add_change(talk, operation);
    }
    talk.add({"EXEC"});
    const Result<RedisReplies> replies = talk.send("a batch");
    if (!replies) return Failure(replies.error());
    const redisReply& results = *replies->back();
    if (results.type == REDIS_REPLY_NIL) return false;
    if (!is_array(results, 0)) return unexpected_reply(talk.server(), "EXEC", results);
    for (const redisReply* result : std::span(results.element, results.elements)) {
      if (Result<> changed = check_change(talk, *result); !changed) return Failure(changed.error());
    }
    return true;
  }

  HomeProcess home_;
  RedisNodes nodes_;
};

Result<std::vector<Address>> parse_addresses(const std::vector<std::string>& texts) {
  std::vector<Address> addresses;
  for (const std::string& text : texts) {
    const std::optional<Address> address = Address::parse(text);
    // A URL may hold a password, so it is not repeated.
    if (!address || address->host.empty() || address->host.ends_with(':')) {
      return fail(Errc::invalid_argument,
                  "address {} is not a host and port, such as cache.internal:6379 or [::1]:6379", addresses.size() + 1);
    }
    addresses.push_back(*address);
  }
  std::ranges::sort(addresses);
  addresses.erase(std::ranges::unique(addresses).begin(), addresses.end());
  return addresses;
}

}  // namespace
}  // namespace detail

Result<std::shared_ptr<Master>> redis_master(const RedisMasterOptions& options) noexcept {
  return detail::guarded([&]() -> Result<std::shared_ptr<Master>> {
    const auto invalid = [](detail::Pattern why) { return detail::fail(Errc::invalid_argument, why); };
    if (options.addresses.empty()) return invalid("addresses needs at least one, such as 127.0.0.1:6379");
    if (options.timeout.count() < 1 || options.timeout > std::chrono::hours(24))
      return invalid("timeout must be from 1 ms to 24 hours");
    if (!options.user.empty() && options.password.empty()) return invalid("a user needs a password");
    if (options.key_prefix.size() > 1024) return invalid("key_prefix is at most 1,024 bytes");
    auto seeds = detail::parse_addresses(options.addresses);
    auto behind_proxy = detail::parse_addresses(options.servers_behind_proxy);
    if (!seeds || !behind_proxy) return detail::Failure(seeds ? behind_proxy.error() : seeds.error());
    Result<std::shared_ptr<const detail::TlsContext>> tls;
    if (const std::optional<RedisTlsOptions>& given = options.tls) {
      tls = detail::TlsContext::for_client({given->ca_file, given->verify}, {given->certificate_file, given->key_file});
    }
    if (!tls) return detail::Failure(tls.error());
    return detail::make_shared_for_this_process<detail::RedisMaster>(options, std::move(*tls), std::move(*seeds),
                                                                     std::move(*behind_proxy));
  });
}

}  // namespace headroom
