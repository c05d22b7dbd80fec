// A Headroom server, a Redis server from version 6.2 on, or a Redis Cluster, as a master. Link headroom::redis.
#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <headroom/master.hpp>

namespace headroom {

/// Files are in PEM form. Fields keep their order; later releases may append more.
struct RedisTlsOptions {
  /// The certificates to trust. Left empty, the system's authorities.
  std::string ca_file{};
  /// For a server that asks the client for a certificate. The key may be in the certificate's file.
  std::string certificate_file{};
  std::string key_file{};
  /// The name that each server's certificate must have. Left empty, the host by which the server is reached.
  std::string server_name{};
  /// False accepts any certificate, so whoever is between the two ends can read and change everything.
  bool verify = true;
};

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
  /// Given, every connection uses TLS.
  std::optional<RedisTlsOptions> tls{};
};

/// Checks the options and reads their files, and connects only when it is used.
[[nodiscard]] Result<std::shared_ptr<Master>> redis_master(const RedisMasterOptions& options) noexcept;

}  // namespace headroom
