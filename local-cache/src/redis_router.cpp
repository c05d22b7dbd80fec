#include "local-cache/src/redis_router.hpp"

#include <thread>

namespace headroom::detail {
namespace {

constexpr std::chrono::milliseconds redirection_pause{5};

/// Where to go next.
struct Route {
  std::optional<Address> as_guest_of{};  // Otherwise the map says.
};

struct Attempt {
  Result<> outcome;
  bool may_repeat = false;
  std::optional<Route> redirected{};
  bool met_replica = false;
};

/// Reads "MOVED 3999 host:port", "ASK 3999 host:port" or "TRYAGAIN ...".
Result<Route> route_after(RedisNodes& nodes, std::string_view redirection, const Address& sender, TimePoint deadline) {
  if (redirection.starts_with("TRYAGAIN")) return Route{};
  std::optional<Address> server = Address::parse(redirection.substr(redirection.rfind(' ') + 1));
  if (!server) {
    return fail_with_text(Errc::source_failed,
                          "the master at " + sender.text() + " gave a redirection that makes no sense");
  }
  if (server->host.empty()) server->host = sender.host;
  if (redirection.starts_with("ASK")) return Route{server};
  // A feed learns from the map that there is a new primary, so no value may come from one before it is in there.
  return nodes.ask(*server, deadline).map([](const RedisNodes::View&) { return Route{}; });
}

Result<RedisLink> link_for(RedisNodes& nodes, const Route& route, std::string_view key, TimePoint deadline) {
  if (route.as_guest_of) return nodes.borrow(*route.as_guest_of, deadline);
  const Result<RedisNodes::View> view = nodes.view(deadline);
  if (!view) return Failure(view.error());
  const Address* owner = view->map->owner_of(key);
  if (owner == nullptr) return fail(Errc::disconnected, "no server of the cluster has slot {}", slot_of(key));
  return nodes.borrow(*owner, deadline);
}

Attempt attempt(RedisNodes& nodes, const Route& route, std::string_view key, TimePoint deadline, bool is_repeatable,
                FunctionRef<Result<>(Conversation&)> talk) {
  Result<RedisLink> link = link_for(nodes, route, key, deadline);
  if (!link) return {Failure(link.error()), true};
  Conversation conversation(*link, route.as_guest_of.has_value(), deadline);
  const Result<> outcome = talk(conversation);
  if (conversation.met_replica()) return {.outcome = outcome, .met_replica = true};
  const Address server = link->address();
  const auto failed_with = [&](Errc code) { return !outcome && outcome.error().code() == code; };
  if (outcome || failed_with(Errc::conflict) || failed_with(Errc::not_found) || conversation.was_plainly_refused()) {
    nodes.give_back(std::move(*link));
  }
  if (failed_with(Errc::timeout)) nodes.close_idle_links();
  if (conversation.redirection().empty()) return {outcome, conversation.is_broken() && is_repeatable};
  Result<Route> next = route_after(nodes, conversation.redirection(), server, deadline);
  return next ? Attempt{outcome, true, std::move(*next)} : Attempt{Failure(next.error()), true};
}

}  // namespace

bool is_redirection(const redisReply& reply) noexcept {
  return is_error(reply, "MOVED ") || is_error(reply, "ASK ") || is_error(reply, "TRYAGAIN");
}

// ASKING lasts for one command, or for one transaction.
void Conversation::add(std::span<const std::string_view> arguments) {
  if (is_guest_ && !in_multi_) {
    pipeline_.add({"ASKING"});
    is_asking_.push_back(true);
  }
  pipeline_.add(arguments);
  is_asking_.push_back(false);
  in_multi_ = arguments[0] == "MULTI" || (in_multi_ && arguments[0] != "EXEC");
  has_begun_transaction_ = has_begun_transaction_ || arguments[0] == "WATCH" || in_multi_;
}

Result<RedisReplies> Conversation::send(std::string_view what) {
  Result<RedisReplies> all = link_.exchange(std::exchange(pipeline_, {}), deadline_);
  const std::vector<bool> is_asking = std::exchange(is_asking_, {});
  is_broken_ = !all;
  if (!all) return all;
  RedisReplies replies;
  for (std::size_t i = 0; i < all->size(); ++i) {
    RedisReply& reply = (*all)[i];
    if (is_redirection(*reply)) redirection_ = text_of(*reply);
    was_refused_ = is_error(*reply);
    met_replica_ = is_error(*reply, "READONLY");
    if (was_refused_) return unexpected_reply(server(), what, *reply);
    if (!is_asking[i]) replies.push_back(std::move(reply));
  }
  return replies;
}

Result<> converse(RedisNodes& nodes, std::string_view key, TimePoint deadline, bool is_repeatable,
                  FunctionRef<Result<>(Conversation&)> talk) {
  Route route;
  bool has_looked_again = false;
  bool has_met_replica = false;
  for (int attempts = 1;; ++attempts) {
    const auto [outcome, may_repeat, redirected, met_replica] =
        attempt(nodes, route, key, deadline, is_repeatable, talk);
    // The server may have been demoted, and a new connection to the same address may reach its successor.
    if (met_replica && !std::exchange(has_met_replica, true)) {
      nodes.close_idle_links();
      continue;
    }
    if (has_met_replica && !met_replica) nodes.note_new_primary();
    route = redirected.value_or(Route{});
    if (redirected) {
      if (attempts > 2) std::this_thread::sleep_for(redirection_pause);
      if (steady_now() < deadline) continue;
      return fail_with_text(Errc::timeout, "redirected until the timeout: " + outcome.error().message());
    }
    if (outcome || !may_repeat || outcome.error().code() != Errc::disconnected) return outcome;
    if (std::exchange(has_looked_again, true) || !nodes.discover(deadline)) return outcome;
  }
}

}  // namespace headroom::detail
