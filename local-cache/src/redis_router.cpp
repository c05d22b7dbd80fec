#include "local-cache/src/redis_router.hpp"

#include <thread>

namespace headroom::detail {
namespace {

constexpr std::chrono::milliseconds redirection_pause{5};

/// Where to go next.
struct Route {
  std::optional<Address> server;  // Otherwise the map says.
  bool is_guest = false;
};

/// Reads "MOVED 3999 host:port", "ASK 3999 host:port" or "TRYAGAIN ...".
Result<Route> route_after(std::string_view redirection, const Address& sender) {
  if (redirection.starts_with("TRYAGAIN")) return Route{};
  std::optional<Address> server = Address::parse(redirection.substr(redirection.rfind(' ') + 1));
  if (!server) {
    return fail_with_text(Errc::source_failed,
                          "the master at " + sender.text() + " gave a redirection that makes no sense");
  }
  if (server->host.empty()) server->host = sender.host;
  return Route{server, redirection.starts_with("ASK")};
}

Result<RedisLink> link_for(RedisNodes& nodes, const Route& route, std::string_view key, TimePoint deadline) {
  if (route.server) return nodes.borrow(*route.server, deadline);
  const Result<RedisNodes::View> view = nodes.view(deadline);
  if (!view) return Failure(view.error());
  const Address* owner = view->map->owner_of(key);
  if (owner == nullptr) return fail(Errc::disconnected, "no server of the cluster has slot {}", slot_of(key));
  return nodes.borrow(*owner, deadline);
}

}  // namespace

bool is_redirection(const redisReply& reply) noexcept {
  return is_error(reply, "MOVED ") || is_error(reply, "ASK ") || is_error(reply, "TRYAGAIN");
}

// ASKING lasts for one command, or for one transaction.
void Conversation::add(std::initializer_list<std::string_view> arguments) {
  if (is_guest_ && !in_multi_) {
    pipeline_.add({"ASKING"});
    is_asking_.push_back(true);
  }
  pipeline_.add(arguments);
  is_asking_.push_back(false);
  in_multi_ = *arguments.begin() == "MULTI" || (in_multi_ && *arguments.begin() != "EXEC");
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
    if (is_error(*reply)) return unexpected_reply(server(), what, *reply);
    if (!is_asking[i]) replies.push_back(std::move(reply));
  }
  return replies;
}

Result<> converse(RedisNodes& nodes, std::string_view key, TimePoint deadline, bool is_repeatable,
                  FunctionRef<Result<>(Conversation&)> talk) {
  Route route;
  bool has_looked_again = false;
  for (int redirections = 0;;) {
    Result<RedisLink> link = link_for(nodes, route, key, deadline);
    Result<> outcome = link ? Result<>() : Failure(link.error());
    bool may_repeat = !link;
    if (link) {
      Conversation conversation(*link, route.is_guest, deadline);
      outcome = talk(conversation);
      may_repeat = conversation.is_broken_ && is_repeatable;
      if (!conversation.redirection_.empty()) {
        Result<Route> next = route_after(conversation.redirection_, link->address());
        if (!next) return Failure(next.error());
        route = std::move(*next);
        // A feed learns from the map that there is a new primary, so no value may come from one before it is in there.
        if (route.server && !route.is_guest) nodes.ask(*std::exchange(route.server, std::nullopt), deadline);
        if (++redirections > 2) std::this_thread::sleep_for(redirection_pause);
        if (steady_now() < deadline) continue;
        return fail_with_text(Errc::timeout, "redirected until the timeout: " + outcome.error().message());
      }
      // After any other failure it may still be watching keys.
      const bool is_clean =
          outcome || outcome.error().code() == Errc::conflict || outcome.error().code() == Errc::not_found;
      if (is_clean) nodes.give_back(std::move(*link));
    }
    if (outcome || !may_repeat || outcome.error().code() != Errc::disconnected) return outcome;
    if (std::exchange(has_looked_again, true) || !nodes.discover(deadline)) return outcome;
    route = {};
  }
}

}  // namespace headroom::detail
