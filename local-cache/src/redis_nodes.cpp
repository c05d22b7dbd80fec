#include "local-cache/src/redis_nodes.hpp"

#include <algorithm>

namespace headroom::detail {

Result<RedisNodes::View> RedisNodes::view(TimePoint deadline) {
  if (const Lock lock(mutex_); map_) return View{map_, generation_, moves_};
  return discover(deadline);
}

Result<RedisNodes::View> RedisNodes::discover(TimePoint deadline) {
  std::vector<Address> servers = seeds_;
  if (const Lock lock(mutex_); map_) {
    servers.insert(servers.end(), map_->primaries.begin(), map_->primaries.end());
    servers.insert(servers.end(), map_->replicas.begin(), map_->replicas.end());
  }
  std::ranges::sort(servers);
  servers.erase(std::ranges::unique(servers).begin(), servers.end());
  const std::size_t first = turn_++;
  for (std::size_t i = 0;; ++i) {
    // A server that is silent leaves time for the next.
    const bool is_last = i + 1 == servers.size();
    const TimePoint now = steady_now();
    Result<View> answer = ask(servers[(first + i) % servers.size()], is_last ? deadline : now + (deadline - now) / 2);
    if (answer || is_last || answer.error().code() == Errc::invalid_argument) return answer;
  }
}

Result<RedisNodes::View> RedisNodes::ask(const Address& server, TimePoint deadline) {
  Result<SlotMap> map = map_from(server, deadline);
  if (!map) return Failure(map.error());
  auto fresh = std::make_shared<const SlotMap>(std::move(*map));
  const Lock lock(mutex_);
  if (map_ && map_->primaries != fresh->primaries) {
    ++generation_;
    ++link_epoch_;
    idle_.clear();
  } else if (map_ && map_->is_cluster && fresh->is_cluster && map_->owners != fresh->owners) {
    last_moves_.resize(slot_count);
    ++moves_;
    for (std::size_t slot = 0; slot < slot_count; ++slot) {
      if (map_->owners[slot] != fresh->owners[slot]) last_moves_[slot] = moves_;
    }
  }
  map_ = std::move(fresh);
  return View{map_, generation_, moves_};
}

std::vector<bool> RedisNodes::slots_moved_since(std::uint64_t& moves) {
  const Lock lock(mutex_);
  std::vector<bool> moved(moves != moves_ ? slot_count : 0);
  for (std::size_t slot = 0; slot < moved.size(); ++slot) moved[slot] = last_moves_[slot] > moves;
  moves = moves_;
  return moved;
}

Result<SlotMap> RedisNodes::map_from(const Address& server, TimePoint deadline) {
  Result<RedisLink> link = borrow(server, deadline);
  if (!link) return Failure(link.error());
  // A proxy hangs up at a command that it does not know.
  Pipeline question;
  behind_proxy_.empty() ? question.add({"CLUSTER", "SLOTS"}) : question.add({"PING"});
  const Result<RedisReplies> replies = link->exchange(question, deadline);
  if (!replies) return Failure(replies.error());
  give_back(std::move(*link));

  const redisReply& reply = *replies->front();
  const bool is_single = behind_proxy_.empty() ? is_error(reply, "ERR unknown command") || is_error(reply, "NOPERM") ||
                                                     is_error(reply, "ERR This instance has cluster support disabled")
                                               : reply.type == REDIS_REPLY_STATUS;
  if (!is_single) return SlotMap::of_cluster(reply, server);
  if (seeds_ != std::vector{server}) {
    return fail_with_text(Errc::invalid_argument,
                          "the server at " + server.text() +
                              " is one of several, but is in no cluster, or this user may not run CLUSTER SLOTS");
  }
  return SlotMap{.primaries = {server}};
}

Result<RedisLink> RedisNodes::borrow(const Address& server, TimePoint deadline) {
  for (;;) {
    std::optional<RedisLink> idle;
    {
      const Lock lock(mutex_);
      const auto found = idle_.find(server);
      if (found == idle_.end() || found->second.empty()) break;
      idle.emplace(std::move(found->second.back()));
      found->second.pop_back();
    }
    if (idle->is_quiet()) return std::move(*idle);
  }
  const std::uint64_t epoch = link_epoch_;
  Result<RedisLink> link = open(server, deadline);
  if (link) link->set_epoch(epoch);
  if (!link || options_.database.empty() || options_.database == "0") return link;
  const Result<RedisReply> selected = link->call({"SELECT", options_.database}, REDIS_REPLY_STATUS, deadline);
  if (!selected) return Failure(selected.error());
  return link;
}

void RedisNodes::give_back(RedisLink link) {
  const Lock lock(mutex_);
  if (link.epoch() != link_epoch_) return;
  static_cast<void>(guarded([&]() HEADROOM_UNCHECKED_LOCKING {
    if (std::vector<RedisLink>& idle = idle_[link.address()]; idle.size() < max_idle_links)
      idle.push_back(std::move(link));
    return Result<>();
  }));
}

void RedisNodes::close_idle_links() noexcept {
  const Lock lock(mutex_);
  ++link_epoch_;
  idle_.clear();
}

}  // namespace headroom::detail
