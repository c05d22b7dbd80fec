// What is particular to RESP: bad addresses, passwords and replies, the cluster's redirections, and a proxy.
#include <sys/socket.h>
#include <unistd.h>

#include <csignal>
#include <deque>
#include <thread>

#include <headroom/server.hpp>

#include "local-cache/src/redis_slots.hpp"
#include "tests/local-cache/backends.hpp"
#include "tests/support/certificates.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

class RedisMasterTest : public CacheTest {
 protected:
  void SetUp() override { open(); }
  Result<LocalCache> make(const RedisMasterOptions& master, const LocalCacheOptions& options = {.batch_timeout = 0ms}) {
    return redis_master(master).and_then(
        [&](const auto& made) { return LocalCache::create(cache(), key(made_++), made, options); });
  }

 private:
  std::size_t made_ = 0;
};

TEST_F(RedisMasterTest, AWrongAddressIsNamed) {
  for (const char* address :
       {"", ":6379", "host:0", "host:65536", "host:port", "redis://user:secret@host:1", "a b:1", "::1"}) {
    EXPECT_TRUE(
        fails(redis_master({.addresses = {address}}), Errc::invalid_argument, "address 1 is not a host and port"))
        << address;
  }
  EXPECT_TRUE(fails(redis_master({}), Errc::invalid_argument, "addresses"));
  const ReservedPort port;
  EXPECT_TRUE(fails(make(options_for(port.value())), Errc::disconnected, port.number() + ": Connection refused"));
  port.listen_in_silence();
  EXPECT_TRUE(
      fails(make({.addresses = {"127.0.0.1:" + port.number()}, .timeout = 20ms}), Errc::timeout, port.number()));
}

TEST_F(RedisMasterTest, AWrongPasswordOrDatabaseIsNamed) {
  const RedisServer redis(
      {"--requirepass", "secret", "--user", "app", "on", ">other", "~*", "&*", "+@all", "-cluster"});
  RedisMasterOptions options = options_for(redis.port());
  EXPECT_TRUE(fails(make(options), Errc::invalid_argument, "needs a password"));
  options.password = "other";
  EXPECT_TRUE(fails(make(options), Errc::invalid_argument, "refused the password"));
  options.user = "app";
  EXPECT_TRUE(succeeds(make(options)));
  options.database = "99";
  EXPECT_TRUE(fails(make(options), Errc::invalid_argument, "DB index is out of range"));
}

TEST_F(RedisMasterTest, OverTlsItChecksTheCertificateAndTheNameAndHearsOfChanges) {
  const Certificates files;
  const ReservedPort port;
  const RedisServer redis({"--tls-port", port.number(), "--tls-cert-file", files.certificate(), "--tls-key-file",
                           files.key(), "--tls-ca-cert-file", files.authority()});
  RedisMasterOptions options = options_for(port.value());
  EXPECT_TRUE(fails(make(options), Errc::disconnected));
  options.tls = {.certificate_file = files.certificate(), .key_file = files.key()};
  EXPECT_TRUE(fails(make(options), Errc::invalid_argument, "its certificate is not trusted"));
  options.tls->verify = false;
  EXPECT_TRUE(succeeds(make(options)));
  options.tls = {"missing.pem"};
  EXPECT_TRUE(fails(make(options), Errc::invalid_argument, "missing.pem"));
  options.tls = {files.authority()};
  EXPECT_TRUE(fails(make(options), Errc::disconnected));  // Redis wants the client's certificate.
  options.tls = {files.authority(), files.certificate(), files.key(), "other.example"};
  EXPECT_TRUE(fails(make(options), Errc::invalid_argument, "mismatch"));

  for (const char* name : {"", "localhost"}) {
    options.tls->server_name = name;
    const LocalCache local = make(options).value();
    const std::string large = bytes(1, 3_MiB);
    RespClient plain(redis.port());
    ASSERT_TRUE(succeeds(local.put("k", large)));
    EXPECT_EQ(plain("STRLEN k"), ":3145728");
    EXPECT_TRUE(local.get("k").value().view() == large);
    plain("SET k changed");
    EXPECT_TRUE(eventually([&] { return local.get("k").value().view() == "changed"; }));
  }
}

TEST_F(RedisMasterTest, ARefusalRevealsNoPasswordAndAppliesNoPartOfABatch) {
  const RedisServer redis({"--rename-command", "AUTH", "", "--rename-command", "MULTI", ""});
  RedisMasterOptions options = options_for(redis.port());
  EXPECT_TRUE(
      fails(make(options)->commit({Operation::put("a", "1"), Operation::put("b", "1")}), Errc::source_failed, "MULTI"));
  EXPECT_EQ(RespClient(redis.port())("DBSIZE"), ":0");
  options.password = "secret";
  const Result<LocalCache> refused = make(options);
  ASSERT_TRUE(fails(refused, Errc::invalid_argument, "unknown command"));
  EXPECT_THAT(refused.error().message(), testing::Not(testing::HasSubstr("secret")));
}

TEST_F(RedisMasterTest, AReplyThatMakesNoSenseIsAnError) {
  const std::string single = "-ERR unknown command\r\n";
  const std::string ten_deep = "*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n:1\r\n";
  const std::vector<std::vector<std::string>> scripts{{"HTTP/1.1 400 Bad Request\r\n\r\n"},
                                                      {":1\r\n"},
                                                      {"*2000000000\r\n"},
                                                      {ten_deep},
                                                      {"$x\r\n"},
                                                      {"*1\r\n*3\r\n:0\r\n:16384\r\n*2\r\n$9\r\n127.0.0.1\r\n:1\r\n"},
                                                      {"*1\r\n*3\r\n:0\r\n:1\r\n*2\r\n$9\r\n127.0.0.1\r\n:-1\r\n"},
                                                      {single, ":1\r\n:1\r\n"},
                                                      {single, "$1\r\nv\r\n+OK\r\n"},
                                                      {single, "-MOVED 1 a:b\r\n:1\r\n"}};
  for (const std::vector<std::string>& script : scripts) {
    const ReservedPort port;
    port.listen_in_silence();
    const std::jthread impostor([&] {
      const int client = port.accept_next();
      std::array<char, 1000> request{};
      for (std::size_t i = 0; recv(client, request.data(), request.size(), 0) > 0 && i < script.size(); ++i) {
        send(client, script[i].data(), script[i].size(), MSG_NOSIGNAL);
      }
      close(client);
    });
    const Result<> read =
        redis_master(options_for(port.value())).value()->read(std::array<std::string_view, 1>{"k"}, [](auto&) {});
    EXPECT_TRUE(fails(read, Errc::source_failed, "makes no sense")) << script.back();
  }
}

TEST_F(RedisMasterTest, AKeyOfAnotherTypeIsAnErrorAndOtherPrefixesAreNotHeard) {
  const RedisServer redis;
  RespClient client(redis.port());
  client("LPUSH app:list x");
  const LocalCache local =
      make({.addresses = {"localhost:" + std::to_string(redis.port())}, .key_prefix = "app:", .timeout = 1min}).value();
  EXPECT_TRUE(fails(local.get("list"), Errc::source_failed, "WRONGTYPE"));
  client("SET other:k 1");
  client("SET app:k 2");
  EXPECT_TRUE(eventually([&] { return local.stats().changes != 0; }));
  EXPECT_EQ(value_at(local, "k"), "2");
  EXPECT_EQ(local.stats().changes, 1U);
}

TEST_F(RedisMasterTest, AServerThatFallsSilentIsNoticedByItsHeartbeat) {
  const RedisServer redis;
  RespClient(redis.port())("SET k v");
  RedisMasterOptions options = options_for(redis.port());
  options.timeout = 1s;
  const LocalCache local = make(options).value();
  ASSERT_EQ(value_at(local, "k"), "v");
  redis.process().signal(SIGSTOP);
  EXPECT_TRUE(fails(local.put("other", std::string(20_MiB, 'v')), Errc::timeout));
  EXPECT_TRUE(eventually([&] { return local.stats().state == LocalCacheState::reconnecting; }));
  EXPECT_EQ(value_at(local, "k"), "v");
  redis.process().signal(SIGCONT);
  EXPECT_TRUE(eventually([&] { return local.stats().state == LocalCacheState::connected; }));
  EXPECT_EQ(local.region().size(), 0U);
}

TEST_F(RedisMasterTest, AfterAFailoverTheSameAddressLeadsToTheNewPrimary) {
  const RedisServer old_primary;
  const RedisServer new_primary;
  const ReservedPort spare;
  RespClient demoted(old_primary.port());
  RespClient promoted(new_primary.port());
  demoted("SET k old");
  promoted("SET k new");
  const LocalCache local = make(options_for(old_primary.port())).value();
  ASSERT_EQ(value_at(local, "k"), "old");

  // Connections that are open stay with the old server.
  ASSERT_EQ(demoted("REPLICAOF 127.0.0.1 " + spare.number()), "+OK");
  EXPECT_TRUE(fails(local.put("a", "1"), Errc::source_failed, "READONLY"));
  ASSERT_EQ(value_at(local, "absent"), "<not_found>");
  const ReservedPort elsewhere;
  ASSERT_EQ(demoted("CONFIG SET port " + elsewhere.number()), "+OK");
  ASSERT_EQ(promoted("CONFIG SET port " + std::to_string(old_primary.port())), "+OK");

  EXPECT_TRUE(succeeds(local.put("a", "1")));
  EXPECT_EQ(promoted("GET a"), "$1 1");
  EXPECT_TRUE(eventually([&] { return value_at(local, "k") == "new" && local.region().contains("k"); }));
  promoted("SET k newer");
  EXPECT_TRUE(eventually([&] { return value_at(local, "k") == "newer"; }));
}

TEST_F(RedisMasterTest, TheDocumentedAclIsEnough) {
  const RedisServer redis(
      RespClient::words_of("--user app on >secret ~app:* &__redis__:invalidate +get +pttl +exists +set +pexpire +del "
                           "+getdel +watch +unwatch +multi "
                           "+exec +ping +select +asking +cluster|slots +client|id +client|tracking +subscribe"));
  RedisMasterOptions options = options_for(redis.port());
  options.user = "app";
  options.password = "secret";
  options.key_prefix = "app:";
  options.database = "1";
  const LocalCache local = make(options).value();
  EXPECT_TRUE(succeeds(local.put("k", "1", {.lifetime = 1h})));
  EXPECT_TRUE(
      succeeds(local.commit({Operation::expect("k", "1"), Operation::expect_no_value("a"), Operation::put("k", "2")})));
  EXPECT_TRUE(fails(local.commit({Operation::expect("k", "1"), Operation::remove("k")}), Errc::conflict));
  EXPECT_TRUE(eventually([&] { return value_at(local, "k") == "2" && local.region().contains("k"); }));
  RespClient client(redis.port());
  client("SELECT 1");
  client("SET app:k 3");
  EXPECT_TRUE(eventually([&] { return value_at(local, "k") == "3"; }));
  EXPECT_EQ(local.take("k").value().view(), "3");
  EXPECT_TRUE(succeeds(local.remove("k")));
  EXPECT_EQ(client("ACL LOG"), "*0");
}

TEST_F(RedisMasterTest, AServerRefusesWritesToALocalCachesRegion) {
  const RedisServer redis;
  RespClient(redis.port())("SET k v");
  const LocalCache local = make(options_for(redis.port())).value();
  ASSERT_EQ(value_at(local, "k"), "v");
  const Server server = Server::start(cache(), {.port = 0, .http_port = std::nullopt}).value();
  RespClient client(server.port());
  EXPECT_THAT(client("SET k other"), testing::StartsWith("-READONLY"));
  EXPECT_THAT(client("HEADROOM DESTROY " + local.region().name()), testing::StartsWith("-READONLY"));
  EXPECT_EQ(client("GET k"), "$1 v");
}

TEST_F(RedisMasterTest, RedisClusterRedirectsCallsWhileASlotMoves) {
  RedisCluster cluster;
  for (const char* key : {"", "123456789", "{}a", "a{b}{c}", "{{x}}", "}a{", "\xff\xfe"}) {
    EXPECT_EQ(RespClient(cluster.port(0)).call({"CLUSTER", "KEYSLOT", key}),
              ":" + std::to_string(detail::slot_of(key)));
  }
  const std::size_t slot = detail::slot_of("{c}");
  ASSERT_EQ(slot * 3 / detail::slot_count, 1U);
  const std::shared_ptr<Master> other = cluster.connect();
  ASSERT_TRUE(succeeds(other->commit(std::array{Operation::put("{c}moved", "1"), Operation::put("{c}last", "1")})));
  ASSERT_TRUE(succeeds(other->commit(std::array{Operation::put("elsewhere", "1")})));
  const LocalCache local = make(options_for(cluster.port(0))).value();
  EXPECT_TRUE(
      fails(local.commit({Operation::remove("a"), Operation::remove("b")}), Errc::invalid_argument, "hash tag"));

  ASSERT_EQ(value_at(local, "elsewhere"), "1");
  cluster.begin_migration(slot, 1, 2);
  cluster.move_key("{c}moved", 1, 2);
  EXPECT_TRUE(succeeds(local.commit({Operation::expect("{c}moved", "1"), Operation::put("{c}moved", "2")})));
  const auto values = local.get_all({"{c}moved", "{c}last"}).value();
  EXPECT_EQ(std::string(values[0]->view()).append(values[1]->view()), "21");
  EXPECT_FALSE(local.region().contains("{c}moved"));

  // A batch whose keys are on two servers has to wait, even if its first key is enough to redirect it.
  std::thread batch([&] {
    EXPECT_TRUE(
        succeeds(other->commit(std::array{Operation::expect_no_value("{c}new"), Operation::put("{c}last", "3")})));
  });
  EXPECT_TRUE(
      eventually([&] { return RespClient(cluster.port(2))("INFO errorstats").find("TRYAGAIN") != std::string::npos; }));
  cluster.move_key("{c}last", 1, 2);
  cluster.end_migration(slot, 1, 2);
  batch.join();
  EXPECT_TRUE(eventually([&] { return value_at(local, "{c}last") == "3" && local.region().contains("{c}last"); }));

  // A slot that is taken over, with no migration, loses its keys.
  RespClient(cluster.port(0))("CLUSTER SETSLOT " + std::to_string(slot) + " IMPORTING " + cluster.id(2));
  EXPECT_TRUE(eventually(
      [&] { return RespClient(cluster.port(0))("GET {c}last").ends_with(std::to_string(cluster.port(2))); }));
  RespClient(cluster.port(0))("CLUSTER SETSLOT " + std::to_string(slot) + " NODE " + cluster.id(0));
  EXPECT_TRUE(eventually([&] { return value_at(local, "{c}last") == "<not_found>"; }));
  EXPECT_TRUE(local.region().contains("elsewhere"));
}

TEST_F(RedisMasterTest, HeadroomServersBehindTwemproxyShareTheKeysAndAreHeardDirectly) {
  const TemporaryDirectory directory;
  const ReservedPort port;
  const ReservedPort statistics;
  RedisMasterOptions options = options_for(port.value());
  options.password = "secret";
  std::string pool = "pool:\n  listen: 127.0.0.1:" + port.number() +
                     "\n  redis: true\n  redis_auth: secret\n  distribution: ketama\n  hash: murmur\n  servers:\n";
  std::deque<Cache> shards;
  std::vector<Server> servers;
  for (int i = 0; i < 3; ++i) {
    ASSERT_TRUE(succeeds(shards.emplace_back(Cache::create().value()).create_region("data")));
    servers.push_back(
        Server::start(shards.back(), {.port = 0, .http_port = std::nullopt, .password = "secret"}).value());
    options.servers_behind_proxy.push_back("127.0.0.1:" + std::to_string(servers.back().port()));
    pool += "   - " + options.servers_behind_proxy.back() + ":1 shard" + std::to_string(i) + "\n";
  }
  directory.write("/pool.yml", pool);
  const ChildProcess proxy(
      HEADROOM_NUTCRACKER,
      {"nutcracker", "-c", "pool.yml", "-o", "/dev/stderr", "-a", "127.0.0.1", "-s", statistics.number()},
      directory.path());
  proxy.await_port(port.value());

  RespClient client(port.value());
  ASSERT_EQ(client("AUTH secret"), "+OK");
  for (std::size_t i = 0; i < 100; ++i) ASSERT_EQ(client("SET " + key(i) + " old EX 1000"), "+OK");
  for (const Cache& shard : shards) EXPECT_GT(shard.region("data")->size(), 10U);
  EXPECT_EQ(client("MGET " + key(0) + " none " + key(1)), "*3 $3 old $-1 $3 old");

  const LocalCache local = make(options).value();
  for (std::size_t i = 0; i < 100; ++i) ASSERT_EQ(value_at(local, key(i)), "old");
  ASSERT_EQ(local.region().size(), 100U);
  for (std::size_t i = 0; i < 100; ++i) ASSERT_EQ(client("SET " + key(i) + " new"), "+OK");
  EXPECT_TRUE(eventually([&] { return local.region().size() == 0; }));
  EXPECT_TRUE(succeeds(local.put("k", "v", {.lifetime = 1h})));
  EXPECT_EQ(local.take("k").value().view(), "v");
  EXPECT_TRUE(fails(local.commit({Operation::expect_no_value("k"), Operation::put("k", "v")}), Errc::invalid_argument,
                    "proxy"));

  servers.pop_back();
  EXPECT_TRUE(eventually([&] { return local.stats().state == LocalCacheState::reconnecting; }));
  std::size_t served = 0;
  for (std::size_t i = 0; i < 100; ++i) served += value_at(local, key(i)) == "new" ? 1U : 0U;
  EXPECT_EQ(served, shards[0].region("data")->size() + shards[1].region("data")->size());
}

}  // namespace
}  // namespace headroom::test
