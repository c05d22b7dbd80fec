// A Headroom server, a Redis server from version 6.2 on, or a Redis Cluster, as a master. Link headroom::redis.
#pragma once

#include <chrono>
#include <memory>
#include <string>
#include <vector>

#include <headroom/master.hpp>

namespace headroom {

/// Fields keep their order; later releases may append more.
struct RedisMasterOptions {
  /// Such as "cache.internal:6379" or "[::1]:6379". Of a cluster, give any few nodes: the rest are found.
  std::vector<std::string> addresses{};
  std::string user{};
  std::string password{};
  /// A database's number, or on a Headroom server a region's name. Left empty, database 0.
  std::string database{};
  /// Goes in front of every key. The server reports changes to all keys that start so, whether they are cached or not.
  std::string key_prefix{};
  /// For each call as a whole, with its look-ups, connections and redirections; and for an answer to a heartbeat.
  std::chrono::milliseconds timeout{2000};
  /// If the address is a sharding proxy such as twemproxy: every server behind it, to hear of changes from.
  std::vector<std::string> servers_behind_proxy{};
};

/// Checks the options, and connects only when it is used. It does not speak TLS.
[[nodiscard]] Result<std::shared_ptr<Master>> redis_master(const RedisMasterOptions& options) noexcept;

}  // namespace headroom
