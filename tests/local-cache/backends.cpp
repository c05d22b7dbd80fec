#include "tests/local-cache/backends.hpp"

#include <set>

#include <headroom/server.hpp>

#include "local-cache/src/redis_slots.hpp"

namespace headroom::test {
namespace {

void expect_success(std::uint16_t port, const std::string& command) {
  const std::string reply = RespClient(port)(command);
  if (reply.starts_with('-') || reply == RespClient::closed) throw std::runtime_error(command + ": " + reply);
}

bool says(std::uint16_t port, const std::string& command, const std::string& words) {
  return RespClient(port)(command).find(words) != std::string::npos;
}

void await(const std::string& what, const std::function<bool()>& condition) {
  if (!eventually(condition)) throw std::runtime_error("gave up waiting for " + what);
}

void kill_clients(std::uint16_t port) {
  expect_success(port, "CLIENT KILL TYPE normal");
  expect_success(port, "CLIENT KILL TYPE pubsub");
}

class RegionBackend : public Backend {
 public:
  std::shared_ptr<Master> connect() override { return region_master(region_).value(); }
  void flush() override { static_cast<void>(region_.clear()); }
  void set_out_of_memory(bool is_out) override {
    meter_.set(is_out ? 1_GiB : 0);
    cache_.resource_manager().poll();
  }
  Mishaps mishaps() override {
    return {{"a flush", [this] { flush(); }}};
  }

 protected:
  Cache& cache() { return cache_; }

 private:
  ManualMeter meter_;
  Cache cache_ =
      Cache::create(
          {.max_heap = 1_GiB, .critical_heap_percentage = 90, .heap_meter = meter_.meter(), .log_level = LogLevel::off})
          .value();
  Region region_ = cache_.create_region("master").value();
};

class HeadroomBackend final : public RegionBackend {
 public:
  HeadroomBackend() { serve(); }

  std::shared_ptr<Master> connect() override {
    RedisMasterOptions options = options_for(port_.value());
    options.database = "master";
    return redis_master(options).value();
  }
  void flush() override { expect_success(port_.value(), "FLUSHALL"); }
  Mishaps mishaps() override {
    const auto restart = [this] {
      server_.reset();
      RegionBackend::flush();
      serve();
    };
    return {{"killed connections", [this] { kill_clients(port_.value()); }},
            {"a restart", restart},
            {"FLUSHALL", [this] { flush(); }}};
  }

 private:
  void serve() {
    server_.emplace(Server::start(cache(), {.port = port_.value(), .http_port = std::nullopt, .threads = 2}).value());
  }

  ReservedPort port_;
  std::optional<Server> server_;
};

class RedisBackend final : public Backend {
 public:
  std::shared_ptr<Master> connect() override {
    RedisMasterOptions options = options_for(server_.port());
    options.database = "3";
    options.key_prefix = "app:";
    return redis_master(options).value();
  }
  void flush() override { expect_success(server_.port(), "FLUSHALL"); }
  void set_out_of_memory(bool is_out) override {
    expect_success(server_.port(), is_out ? "CONFIG SET maxmemory 1" : "CONFIG SET maxmemory 0");
  }
  Mishaps mishaps() override {
    const auto restart = [this] {
      server_.stop();
      server_.start();
    };
    return {{"killed connections", [this] { kill_clients(server_.port()); }},
            {"a restart", restart},
            {"FLUSHALL", [this] { flush(); }}};
  }

 private:
  RedisServer server_;
};

}  // namespace

std::string name_of(const testing::TestParamInfo<MasterKind>& info) {
  return std::array{"Region", "HeadroomServer", "RedisServer", "RedisCluster"}.at(static_cast<std::size_t>(info.param));
}

RedisMasterOptions options_for(std::uint16_t port) {
  return {.addresses = {"127.0.0.1:" + std::to_string(port)}, .timeout = std::chrono::minutes(1)};
}

std::unique_ptr<Backend> Backend::start(MasterKind kind) {
  if (kind == MasterKind::region) return std::make_unique<RegionBackend>();
  if (kind == MasterKind::headroom_server) return std::make_unique<HeadroomBackend>();
  if (kind == MasterKind::redis_server) return std::make_unique<RedisBackend>();
  return std::make_unique<RedisCluster>();
}

RedisCluster::Node::Node()
    : server({"--cluster-enabled", "yes", "--cluster-port", bus.number(), "--repl-diskless-sync-delay", "0",
              "--cluster-replica-validity-factor", "0", "--cluster-allow-replica-migration", "no"}) {}

RedisCluster::RedisCluster() {
  for (std::size_t i = 0; i < nodes_.size(); ++i) {
    expect_success(port(i), "CLUSTER SET-CONFIG-EPOCH " + std::to_string(i + 1));
    const auto start_of = [](std::size_t third) { return third * detail::slot_count / 3; };
    if (i < 3)
      expect_success(
          port(i), "CLUSTER ADDSLOTSRANGE " + std::to_string(start_of(i)) + " " + std::to_string(start_of(i + 1) - 1));
    for (std::size_t other = 0; other < i; ++other) {
      expect_success(port(i),
                     "CLUSTER MEET 127.0.0.1 " + std::to_string(port(other)) + " " + nodes_.at(other).bus.number());
    }
  }
  await("the replica", [&] { return says(port(3), "CLUSTER REPLICATE " + id(0), "+OK"); });
  await_health();
}

void RedisCluster::await_health() const {
  for (const std::size_t node : primaries_) {
    await("a healthy cluster", [&] {
      const auto knows = [&](std::size_t other) { return says(port(node), "CLUSTER SLOTS", id(other)); };
      return says(port(node), "CLUSTER INFO", "cluster_state:ok") && std::ranges::all_of(primaries_, knows);
    });
  }
}

std::string RedisCluster::id(std::size_t node) const {
  return RespClient::words_of(RespClient(port(node))("CLUSTER MYID")).at(1);
}
std::shared_ptr<Master> RedisCluster::connect() { return redis_master(options_for(port(1))).value(); }
void RedisCluster::flush() { on_primaries("FLUSHALL"); }
void RedisCluster::set_out_of_memory(bool is_out) {
  on_primaries(is_out ? "CONFIG SET maxmemory 1" : "CONFIG SET maxmemory 0");
}

void RedisCluster::on_primaries(const std::string& command) const {
  for (const std::size_t node : primaries_) expect_success(port(node), command);
}

void RedisCluster::begin_migration(std::size_t slot, std::size_t from, std::size_t to) const {
  expect_success(port(to), "CLUSTER SETSLOT " + std::to_string(slot) + " IMPORTING " + id(from));
  expect_success(port(from), "CLUSTER SETSLOT " + std::to_string(slot) + " MIGRATING " + id(to));
}

void RedisCluster::move_key(const std::string& key, std::size_t from, std::size_t to) const {
  expect_success(port(from), "MIGRATE 127.0.0.1 " + std::to_string(port(to)) + " " + key + " 0 60000 REPLACE");
}

void RedisCluster::end_migration(std::size_t slot, std::size_t from, std::size_t to) const {
  const std::string command = "CLUSTER SETSLOT " + std::to_string(slot) + " NODE " + id(to);
  for (const std::size_t node : {to, from}) expect_success(port(node), command);
}

void RedisCluster::migrate_some_slots() const {
  std::set<std::size_t> slots;
  for (std::size_t i = 0; slots.size() < 20; ++i) {
    if (const std::size_t slot = detail::slot_of(key(i)); slot * 3 / detail::slot_count == 1) slots.insert(slot);
  }
  for (const std::size_t slot : slots) {
    begin_migration(slot, 1, 2);
    const auto words =
        RespClient::words_of(RespClient(port(1))("CLUSTER GETKEYSINSLOT " + std::to_string(slot) + " 1000"));
    for (std::size_t i = 2; i < words.size(); i += 2) move_key(words[i], 1, 2);
    end_migration(slot, 1, 2);
  }
}

// The primary dies, and the others elect its replica.
void RedisCluster::fail_over() {
  await("replication", [&] { return says(port(3), "INFO replication", "master_link_status:up"); });
  for (std::size_t node = 1; node < nodes_.size(); ++node) {
    await("the replica to be known", [&] { return says(port(node), "CLUSTER REPLICAS " + id(0), id(3)); });
    expect_success(port(node), "CONFIG SET cluster-node-timeout 1000");
  }
  nodes_[0].server.stop();
  primaries_ = {1, 2, 3};
  await("an election", [&] { return says(port(3), "ROLE", "master"); });
  on_primaries("CONFIG SET cluster-node-timeout 15000");
  await_health();
}

Backend::Mishaps RedisCluster::mishaps() {
  const auto kill_all = [this] {
    for (const std::size_t node : primaries_) kill_clients(port(node));
  };
  const auto restart = [this] {
    nodes_[2].server.stop();
    nodes_[2].server.start();
    await_health();
  };
  return {{"killed connections", kill_all},
          {"a restart", restart},
          {"FLUSHALL", [this] { flush(); }},
          {"a slot migration", [this] { migrate_some_slots(); }},
          {"a failover", [this] { fail_over(); }}};
}

std::map<std::string, std::string> values_at(Master& master, const std::vector<std::string>& keys) {
  std::map<std::string, std::string> values;
  const Result<> read = master.read(std::vector<std::string_view>(keys.begin(), keys.end()),
                                    [&](const Master::Found& found) { values[keys[found.index]] = found.value; });
  if (!read) throw std::runtime_error(read.error().message());
  return values;
}

std::string value_at(const LocalCache& local, std::string_view key, GetOptions options) {
  const Result<Value> value = local.get(key, options);
  return value ? std::string(value->view()) : "<" + std::string(to_string(value.error().code())) + ">";
}

}  // namespace headroom::test
