// Races and outages, with a master that a test can pause and cut off.
#include <thread>

#include "tests/local-cache/backends.hpp"
#include "tests/support/fakes.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;
using testing::HasSubstr;

/// A region's master, behind a network that can fail.
class UnreliableMaster final : public Master {
 public:
  explicit UnreliableMaster(const Region& region) : inner_(region_master(region).value()) {}

  Result<> read(std::span<const std::string_view> keys, OnFound found) override {
    return check().and_then([&] {
      return inner_->read(keys, [&](const Found& reply) {
        if (Gate* gate = next_reply_gate.exchange(nullptr)) gate->pass();
        found(reply);
      });
    });
  }
  Result<> commit(std::span<const Operation> batch) override {
    return check().and_then([&] { return inner_->commit(batch); });
  }
  Result<std::string> take(std::string_view key) override {
    return check().and_then([&] { return inner_->take(key); });
  }
  Result<std::unique_ptr<Feed>> follow(const FeedOptions& options) override {
    if (Gate* gate = connection_gate) gate->pass();
    return check().map(
        [&]() -> std::unique_ptr<Feed> { return std::make_unique<Link>(*this, inner_->follow(options).value()); });
  }

  std::atomic<bool> is_down = false;
  std::atomic<Gate*> next_reply_gate = nullptr;
  std::atomic<Gate*> connection_gate = nullptr;

 private:
  struct Link final : Feed {
    Link(UnreliableMaster& owner, std::unique_ptr<Feed> feed) : master(owner), inner(std::move(feed)) {}
    Result<> poll(std::chrono::milliseconds timeout, Changes& changed) override {
      return master.check().and_then([&] { return inner->poll(timeout, changed); });
    }
    UnreliableMaster& master;
    std::unique_ptr<Feed> inner;
  };

  Result<> check() const {
    return is_down ? tl::unexpected(Error(Errc::disconnected, "the cable is cut")) : Result<>();
  }

  std::shared_ptr<Master> inner_;
};

class LocalCacheTest : public CacheTest {
 protected:
  LocalCache make(const LocalCacheOptions& options = {.batch_timeout = 0ms}, const std::string& name = "local") {
    return LocalCache::create(cache(), name, master, options).value();
  }
  void write(std::string_view key, std::string_view value) const { ASSERT_TRUE(succeeds(data.put(key, value))); }
  static bool reaches(const LocalCache& local, LocalCacheState state) {
    return eventually([&] { return local.stats().state == state; });
  }

  ManualClock time;
  Cache remote = Cache::create().value();
  Region data = remote.create_region("data").value();
  std::shared_ptr<UnreliableMaster> master = std::make_shared<UnreliableMaster>(data);
};

TEST_F(LocalCacheTest, AnOlderReplyNeverReplacesANewerChange) {
  open();
  const LocalCache local = make();
  const std::vector<std::function<void()>> changes{[&] { write("k", "new"); },
                                                   [&] { ASSERT_TRUE(succeeds(local.put("k", "new"))); },
                                                   [&] { static_cast<void>(data.clear()); },
                                                   [&] {
                                                     master->is_down = true;
                                                     ASSERT_TRUE(reaches(local, LocalCacheState::reconnecting));
                                                     write("k", "new");
                                                     master->is_down = false;
                                                     ASSERT_TRUE(reaches(local, LocalCacheState::connected));
                                                     write("other", "");
                                                   }};
  const auto await_hearing = [&](const std::function<void()>& change) {
    const std::uint64_t before = local.stats().changes;
    change();
    EXPECT_TRUE(eventually([&] { return local.stats().changes > before; }));
  };
  for (const auto& change : changes) {
    await_hearing([&] { write("k", "old"); });
    local.evict("k");
    Gate gate;
    master->next_reply_gate = &gate;
    std::thread slow_reader([&] { EXPECT_EQ(value_at(local, "k"), "old"); });
    gate.await_arrival();
    await_hearing(change);
    EXPECT_EQ(value_at(local, "k"), value_at(data, "k"));
    gate.open();
    slow_reader.join();
    EXPECT_EQ(value_at(local, "k"), value_at(data, "k"));
  }
}

TEST_F(LocalCacheTest, AnOwnWriteOutranksARefreshThatIsUnderWay) {
  open();
  write("k", "first");
  const LocalCache local = make({.update_mode = UpdateMode::push, .batch_timeout = 0ms});
  ASSERT_EQ(value_at(local, "k"), "first");
  Gate gate;
  master->next_reply_gate = &gate;
  write("k", "second");
  gate.await_arrival();
  ASSERT_TRUE(succeeds(local.put("k", "third")));
  gate.open();
  EXPECT_TRUE(eventually([&] { return local.stats().batches >= 1; }));
  EXPECT_EQ(local.stats().refreshes, 0U);
  EXPECT_EQ(value_at(local, "k"), "third");
}

TEST_F(LocalCacheTest, AnOwnPutRefreshesACopyAndDoesNotMakeOne) {
  open();
  write("cached", "old");
  const LocalCache local = make();
  ASSERT_EQ(value_at(local, "cached"), "old");
  ASSERT_TRUE(succeeds(local.put("cached", "new")));
  ASSERT_TRUE(succeeds(local.put("other", "new")));
  EXPECT_TRUE(eventually([&] { return local.stats().changes == 2 && value_at(local.region(), "cached") == "new"; }));
  EXPECT_FALSE(local.region().contains("other"));
  write("cached", "someone else's");
  EXPECT_TRUE(eventually([&] { return value_at(local, "cached") == "someone else's"; }));
}

TEST_F(LocalCacheTest, WithAnOptionItStartsWhileItsMasterIsDown) {
  open();
  write("k", "v");
  master->is_down = true;
  EXPECT_TRUE(fails(LocalCache::create(cache(), "strict", master), Errc::disconnected));
  const LocalCache local = make({.start_without_master = true});
  EXPECT_EQ(local.stats().state, LocalCacheState::reconnecting);
  EXPECT_EQ(value_at(local, "k"), "<disconnected>");
  master->is_down = false;
  ASSERT_TRUE(reaches(local, LocalCacheState::connected));
  EXPECT_EQ(value_at(local, "k"), "v");
  EXPECT_TRUE(local.region().contains("k"));
}

TEST_F(LocalCacheTest, ConcurrentMissesShareOneRequest) {
  open();
  write("k", "v");
  const LocalCache local = make();
  Gate gate;
  master->next_reply_gate = &gate;
  in_parallel(5, [&](std::size_t thread) {
    if (thread != 0) {
      EXPECT_EQ(value_at(local, "k"), "v");
    } else {
      EXPECT_TRUE(eventually([&] { return local.region().stats().misses == 4; }));
      gate.open();
    }
  });
  EXPECT_EQ(local.stats().fetches, 1U);
}

TEST_F(LocalCacheTest, ItServesItsCopiesForAWhileThenNothingAndComesBackEmpty) {
  Record<std::string> lines;
  open({.log_sink = [&](LogLevel, std::string_view line) { lines.add(std::string(line)); }, .clock = time.clock()});
  write("k", "old");
  const LocalCache local = make();
  ASSERT_EQ(value_at(local, "k"), "old");
  Gate connecting;
  master->connection_gate = &connecting;
  master->is_down = true;
  connecting.await_arrival();
  write("k", "new");
  time.advance(59'999ms);
  EXPECT_EQ(value_at(local, "k"), "old");
  EXPECT_EQ(value_at(local, "other"), "<disconnected>");
  EXPECT_THAT(cache().prometheus_text(), HasSubstr("headroom_local_cache_state{region=\"local\"} 1\n"));

  time.advance(1ms);
  ASSERT_TRUE(reaches(local, LocalCacheState::disconnected));
  master->is_down = false;
  EXPECT_TRUE(fails(local.get("k"), Errc::disconnected, "max_disconnection_duration: the cable is cut"));
  EXPECT_TRUE(fails(local.get("k", {.memory_only = true}), Errc::disconnected));
  EXPECT_TRUE(fails(local.read("k", [](std::string_view) {}), Errc::disconnected));
  EXPECT_TRUE(fails(local.get_all({"k"}), Errc::disconnected));
  EXPECT_TRUE(fails(local.put("k", "v"), Errc::disconnected));
  EXPECT_TRUE(fails(local.take("k", 1h), Errc::disconnected));

  connecting.open();
  ASSERT_TRUE(reaches(local, LocalCacheState::connected));
  EXPECT_EQ(value_at(local, "k"), "new");
  EXPECT_THAT(cache().prometheus_text(), HasSubstr("headroom_local_cache_disconnections_total{region=\"local\"} 1\n"));
  cache().close();
  EXPECT_THAT(lines.items(), testing::Contains(HasSubstr("\"local\" has lost its master: the cable is cut")));
}

TEST_F(LocalCacheTest, AShortOutageEmptiesItToo) {
  open();
  write("k", "old");
  const LocalCache local = make({.update_mode = UpdateMode::none});
  ASSERT_EQ(value_at(local, "k"), "old");
  master->is_down = true;
  ASSERT_TRUE(reaches(local, LocalCacheState::reconnecting));
  master->is_down = false;
  ASSERT_TRUE(reaches(local, LocalCacheState::connected));
  EXPECT_EQ(local.region().size(), 0U);
}

TEST_F(LocalCacheTest, ASmallCacheBesideALargeOneAnswersEveryReadUnderHeapPressure) {
  const ManualMeter heap;
  open({.max_heap = 1_GiB,
        .heap_meter = heap.meter(),
        .heap_watermarks = Watermarks{
            .high = 75, .write_only_block = 73, .write_only_check = 71, .low = 50, .retry_yield_time = 1min}});
  ASSERT_TRUE(put_range(data, 0, 101'000, 20));
  const LocalCache large = make({}, "large");
  const LocalCache small = make({.eviction = Eviction::entry_count(100)}, "small");
  for (std::size_t first = 0; first < 100'000; first += 1000) {
    std::vector<std::string> keys;
    for (std::size_t i = first; i < first + 1000; ++i) keys.push_back(key(i));
    ASSERT_TRUE(succeeds(large.get_all(std::vector<std::string_view>(keys.begin(), keys.end()))));
  }
  ASSERT_EQ(large.region().size(), 100'000U);
  for (const std::size_t percent : {74U, 99U}) {
    heap.set(1_GiB / 100 * percent);
    resources().poll();
    for (std::size_t i = 100'000; i < 101'000; ++i) ASSERT_EQ(value_at(small, key(i)), bytes(i, 20));
  }
  EXPECT_GT(small.stats().unstored_fetches, 0U);
  EXPECT_LT(large.region().size(), 100'000U);
}

TEST_F(LocalCacheTest, AnUpdateIsSeenAfterTheMasterHasEvictedAndReloadedTheKey) {
  FakeDatabase database(Rows{{"k", "0"}, {"other", "0"}});
  const Region backed =
      open().create_region("backed", {.eviction = Eviction::entry_count(1), .source = database.source()}).value();
  for (const UpdateMode mode : {UpdateMode::pull, UpdateMode::push}) {
    for (int version = 1; version <= 7; ++version) ASSERT_TRUE(succeeds(backed.put("k", std::to_string(version))));
    const LocalCache local =
        LocalCache::create(cache(), "local", region_master(backed).value(), {.update_mode = mode}).value();
    ASSERT_EQ(value_at(local, "k"), "7");
    const std::uint64_t evictions = backed.stats().evictions;
    ASSERT_EQ(value_at(backed, "other"), "0");
    ASSERT_EQ(value_at(backed, "k"), "7");
    ASSERT_EQ(backed.stats().evictions, evictions + 2);
    ASSERT_TRUE(succeeds(backed.put("k", "8")));
    EXPECT_TRUE(eventually([&] { return value_at(local, "k") == "8"; }));
    EXPECT_EQ(local.stats().changes, 1U);
  }
  static_cast<void>(cache().destroy_region("backed"));
}

TEST_F(LocalCacheTest, InvalidatingARowReachesCopiesOfAKeyThatTheMasterHasEvicted) {
  FakeDatabase database(Rows{{"k", "old"}});
  const Region backed = open().create_region("backed", {.source = database.source()}).value();
  const LocalCache local = LocalCache::create(cache(), "local", region_master(backed).value()).value();
  ASSERT_EQ(value_at(local, "k"), "old");
  ASSERT_TRUE(succeeds(backed.clear({.evict_only = true})));
  database.set("k", "new");
  EXPECT_TRUE(fails(backed.invalidate("k"), Errc::not_found));
  EXPECT_TRUE(eventually([&] { return value_at(local, "k") == "new"; }));
  static_cast<void>(cache().destroy_region("backed"));
}

TEST_F(LocalCacheTest, AListenerOfTheMasterMayReadAKeyThatAnotherThreadIsFetching) {
  open();
  write("k", "v");
  const LocalCache local = make();
  Gate gate;
  master->next_reply_gate = &gate;
  std::thread reader([&] { EXPECT_EQ(value_at(local, "k"), "v"); });
  gate.await_arrival();
  std::string heard;
  const Subscription listener = data.subscribe([&](const EntryEvent&) { heard = value_at(local, "k"); }).value();
  write("other", "");
  EXPECT_EQ(heard, "v");
  gate.open();
  reader.join();
}

TEST_F(LocalCacheTest, AKeyThatTheMasterEvictsForGoodIsDropped) {
  const Region limited = open().create_region("limited", {.eviction = Eviction::entry_count(1)}).value();
  ASSERT_TRUE(succeeds(limited.put("k", "v")));
  const LocalCache local = LocalCache::create(cache(), "local", region_master(limited).value()).value();
  ASSERT_EQ(value_at(local, "k"), "v");
  ASSERT_TRUE(succeeds(limited.put("other", "v")));
  EXPECT_TRUE(eventually([&] { return value_at(local, "k") == "<not_found>"; }));
}

TEST_F(LocalCacheTest, ItsThreadsAndRegionGoWithTheLastHandleAndItOutlivesEitherCache) {
  open();
  make();
  EXPECT_TRUE(fails(cache().region("local"), Errc::not_found));
  EXPECT_TRUE(eventually([] { return threads_named("headroom-follow") + threads_named("headroom-grace") == 0; }));

  const LocalCache local = make({.max_disconnection_duration = 0s});
  remote.close();
  ASSERT_TRUE(reaches(local, LocalCacheState::disconnected));
  EXPECT_TRUE(fails(local.get("k"), Errc::disconnected, "its cache is closed"));
  cache().close();
  EXPECT_TRUE(fails(local.get("k"), Errc::closed));
  EXPECT_TRUE(fails(local.put("k", "v"), Errc::closed));
}

TEST_F(LocalCacheTest, BadArgumentsAreNamed) {
  const auto create = [&](const LocalCacheOptions& options) {
    return LocalCache::create(cache(), "local", master, options);
  };
  EXPECT_TRUE(fails(LocalCache::create(open(), "local", nullptr), Errc::invalid_argument, "master"));
  EXPECT_TRUE(fails(create({.batch_size = 0}), Errc::invalid_argument, "batch_size"));
  EXPECT_TRUE(fails(create({.max_time_to_live = -1s}), Errc::invalid_argument, "max_time_to_live"));
  const LocalCache local = make();
  EXPECT_TRUE(fails(create({}), Errc::already_exists));
  EXPECT_TRUE(fails(local.put(std::string(max_key_size + 1, 'k'), "v"), Errc::too_large));
  EXPECT_TRUE(fails(local.get(std::string(max_key_size + 1, 'k')), Errc::not_found));
  EXPECT_TRUE(fails(local.put("k", "v", {.lifetime = -1s}), Errc::invalid_argument, "lifetime"));
  EXPECT_TRUE(fails(local.take("k", -1s), Errc::invalid_argument, "timeout"));
}

}  // namespace
}  // namespace headroom::test
