// The four kinds of master, running for real, and what can befall each.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <memory>
#include <string>

#include <headroom/local_cache.hpp>
#include <headroom/redis_master.hpp>

#include "tests/support/loopback.hpp"

namespace headroom::test {

enum class MasterKind : std::uint8_t { region, headroom_server, redis_server, redis_cluster };
std::string name_of(const testing::TestParamInfo<MasterKind>& info);
inline const auto every_master = testing::Values(MasterKind::region, MasterKind::headroom_server,
                                                 MasterKind::redis_server, MasterKind::redis_cluster);

/// With a timeout that only keeps a failure from hanging.
RedisMasterOptions options_for(std::uint16_t port);

class Backend {
 public:
  /// In the order in which they should happen. Each returns once the master serves again.
  using Mishaps = std::vector<std::pair<std::string, std::function<void()>>>;

  static std::unique_ptr<Backend> start(MasterKind kind);

  virtual ~Backend() = default;
  /// With connections of its own.
  virtual std::shared_ptr<Master> connect() = 0;
  virtual void flush() = 0;
  virtual void set_out_of_memory(bool is_out) = 0;
  virtual Mishaps mishaps() = 0;
};

/// Three primaries, of which the first has a replica.
class RedisCluster final : public Backend {
 public:
  RedisCluster();

  std::shared_ptr<Master> connect() override;
  void flush() override;
  void set_out_of_memory(bool is_out) override;
  Mishaps mishaps() override;

  std::uint16_t port(std::size_t node) const { return nodes_.at(node).server.port(); }
  std::string id(std::size_t node) const;
  // A slot's way from one primary to another.
  void begin_migration(std::size_t slot, std::size_t from, std::size_t to) const;
  void move_key(const std::string& key, std::size_t from, std::size_t to) const;
  void end_migration(std::size_t slot, std::size_t from, std::size_t to) const;

 private:
  struct Node {
    Node();
    ReservedPort bus;
    RedisServer server;
  };

  void on_primaries(const std::string& command) const;
  void await_health() const;
  void migrate_some_slots() const;
  void fail_over();

  std::array<Node, 4> nodes_;
  std::vector<std::size_t> primaries_{0, 1, 2};
};

/// Asks the master itself.
std::map<std::string, std::string> values_at(Master& master, const std::vector<std::string>& keys);
/// The key's value, or the name of the error in angle brackets.
std::string value_at(const LocalCache& local, std::string_view key, GetOptions options = {});

}  // namespace headroom::test
