// Each case supplies the names that a block of the docs assumes, runs the block, and checks what the page says of it.
#include <libpq-fe.h>

#include <iostream>

#include "snippet_includes.inc"
#include "tests/storage/postgresql/postgresql_server.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

class Docs : public testing::Test {
 protected:
  Cache cache = Cache::create({.off_heap_memory_size = 64_MiB, .off_heap_reservation = 1_GiB}).value();
};

TEST_F(Docs, ExpiryAndListeners) {
  const std::string cart = "two apples";
#include "regions_1.inc"
  ASSERT_TRUE(succeeds(stored));
  EXPECT_LE(sessions.get("guest")->expires_at(), std::chrono::steady_clock::now() + 5min);

  testing::internal::CaptureStdout();
#include "regions_2.inc"
  static_cast<void>(sessions.remove("guest"));
  EXPECT_EQ(testing::internal::GetCapturedStdout(), "guest\n");
}

TEST_F(Docs, AtomicBatches) {
  const Region orders = cache.create_region("orders").value();
  const std::string order = "a lamp";
  ASSERT_TRUE(orders.put("open:7", order));
#include "regions_3.inc"
  EXPECT_TRUE(succeeds(moved));
  EXPECT_EQ(value_at(orders, "open:7") + value_at(orders, "packed:7"), "<not_found>a lamp");
}

TEST_F(Docs, VisitingEntries) {
  const Region sessions = cache.create_region("sessions").value();
  ASSERT_TRUE(sessions.put_all({{"a", "12"}, {"b", "345"}}));
#include "regions_4.inc"
  EXPECT_TRUE(succeeds(visited));
  EXPECT_EQ(total, 5U);
}

TEST_F(Docs, GivingMemoryBack) {
#include "tuning_1.inc"
  EXPECT_TRUE(succeeds(room) && succeeds(resized));
  EXPECT_EQ(cache.off_heap_stats().max_memory, 1_GiB);
}

TEST_F(Docs, Snapshots) {
  const TemporaryDirectory temporary;
  const std::string file = temporary.path() + "/pages.snapshot";
#include "snapshots_1.inc"
  EXPECT_TRUE(fails(loaded, Errc::not_found) && succeeds(saved) && succeeds(cache.load_snapshot(file)));
}

TEST_F(Docs, DataSources) {
  static constexpr auto render = [](std::string_view path) { return "<h1>" + std::string(path) + "</h1>"; };
#include "sources_1.inc"
  EXPECT_EQ(value_at(pages, "home"), "<h1>home</h1>");
}

TEST_F(Docs, TheDiskStore) {
  const TemporaryDirectory temporary;
  const std::string& directory = temporary.path();
#include "disk_1.inc"
  EXPECT_EQ(store->regions()->at(0).name, pages.name());
  cache.close();
}

TEST_F(Docs, SqlSources) {
  const std::string connection = PostgresqlServer::shared().connection();
  const std::unique_ptr<PGconn, decltype(&PQfinish)> admin(PQconnectdb(connection.c_str()), &PQfinish);
  PQclear(PQexec(admin.get(),
                 "CREATE TABLE products (id int PRIMARY KEY, body text); INSERT INTO products VALUES (7, 'lamp')"));
#include "sql_1.inc"
  EXPECT_EQ(value_at(products.value(), "7"), "lamp");
}

TEST_F(Docs, TheLocalCache) {
  const RedisServer redis;
  const std::string address = "127.0.0.1:" + std::to_string(redis.port());
#include "local-cache_1.inc"
  ASSERT_TRUE(succeeds(prices.put("lamp", "12")));
  EXPECT_EQ(RespClient(redis.port()).call({"GET", "prices:lamp"}), "$2 12");
}

TEST_F(Docs, TheServer) {
#include "server_1.inc"
  EXPECT_EQ(RespClient(server.port()).call({"PING"}), "+PONG");
}

}  // namespace
}  // namespace headroom::test
