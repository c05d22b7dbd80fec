// refresh_after and remember_absence_for.
#include <thread>

#include "tests/support/fakes.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

class Reloading : public CacheTest {
 protected:
  void SetUp() override { open({.clock = time.clock(), .max_memory = 8_MiB}); }
  void TearDown() override {
    if (pauses) gate.open();
    CacheTest::TearDown();
  }

  /// Its source only loads. While `pauses` is set, a load waits at the gate with the row that it has read.
  Region region_with(RegionOptions options) {
    options.source.load_all = [this, load_all = database.source().load_all](auto keys, DataSource::Rows found) {
      Result<> loaded = load_all(keys, found);
      if (pauses) gate.pass();
      return loaded;
    };
    return make_region(options);
  }
  /// Reloads end before their region does.
  void finish_reloads(const Region& region) { ASSERT_TRUE(succeeds(cache().destroy_region(region.name()))); }
  static std::string in_memory(const Region& region, std::string_view key) {
    const auto found =
        region.scan([&](std::string_view candidate, auto) { return candidate == key; }, 1, {true}).value();
    return found.empty() ? "<none>" : std::string(found[0].second.view());
  }

  ManualClock time;
  FakeDatabase database{{{"a", "old"}}};
  Gate gate;
  std::atomic<bool> pauses = false;
};

TEST_F(Reloading, AnOldValueIsReturnedAtOnceAndReloadedOnce) {
  const Region region = region_with({.refresh_after = 1min});
  Record<bool> reloaded;
  const Subscription listener = region
                                    .subscribe([&](const EntryEvent& event) {
                                      if (event.loaded) reloaded.add(event.reloaded);
                                    })
                                    .value();
  EXPECT_EQ(value_at(region, "a"), "old");
  database.set("a", "new");
  time.advance(59s);
  EXPECT_EQ(value_at(region, "a"), "old");
  EXPECT_EQ(threads_named("headroom-reload"), 0U);

  time.advance(1s);
  pauses = true;
  in_parallel(4, [&](std::size_t) {
    for (int i = 0; i < 100; ++i) EXPECT_EQ(value_at(region, "a"), "old");
  });
  gate.open();
  EXPECT_TRUE(eventually([&] { return value_at(region, "a") == "new"; }));
  finish_reloads(region);
  EXPECT_EQ(database.queries, 2U);
  EXPECT_THAT(reloaded.items(), testing::ElementsAre(false, true));
}

TEST_F(Reloading, AFailedReloadKeepsTheValueAndALaterReadTriesAgain) {
  const Region region = region_with({.refresh_after = 1min});
  ASSERT_TRUE(succeeds(region.put("a", "mine", {.lifetime = 1h})));
  time.advance(1min);
  database.fail_with(Errc::disconnected);
  EXPECT_EQ(value_at(region, "a"), "mine");
  EXPECT_TRUE(eventually([&] { return region.stats().source_errors == 1; }));
  EXPECT_EQ(in_memory(region, "a"), "mine");
  database.fail_with(std::nullopt);
  EXPECT_TRUE(eventually([&] { return value_at(region, "a") == "old"; }));
  EXPECT_EQ(region.get("a")->expires_at(), TimePoint(1h));
}

TEST_F(Reloading, AWriteOrRemovalThatComesBetweenWins) {
  database.set("b", "old");
  const Region region = region_with({.refresh_after = 1min});
  ASSERT_TRUE(succeeds(region.get_all({"a", "b"})));
  time.advance(1min);
  pauses = true;
  ASSERT_TRUE(succeeds(region.get_all({"a", "b"})));
  ASSERT_TRUE(eventually([&] { return database.queries == 3; }));
  ASSERT_TRUE(region.put("a", "written") && region.remove("b"));
  gate.open();
  finish_reloads(region);
  EXPECT_EQ(region.stats().puts, 3U);
}

TEST_F(Reloading, AKeyThatTheSourceNoLongerHasIsDropped) {
  const Region region = region_with({.refresh_after = 1min, .remember_absence_for = 1min});
  ASSERT_TRUE(succeeds(region.put("gone", "mine")));
  time.advance(1min);
  EXPECT_EQ(value_at(region, "gone"), "mine");
  EXPECT_TRUE(eventually([&] { return value_at(region, "gone") == "<not_found>"; }));
  EXPECT_EQ(database.queries, 1U);
}

TEST_F(Reloading, AnOldValueGoesIfTheNewOneCannotBeStored) {
  const Region region = region_with({.eviction = Eviction::memory_size(1_KiB), .refresh_after = 1min});
  EXPECT_EQ(value_at(region, "a"), "old");
  database.set("a", bytes(1, 2_KiB));
  time.advance(1min);
  EXPECT_TRUE(eventually([&] { return value_at(region, "a") == bytes(1, 2_KiB); }));
}

TEST_F(Reloading, AnEntryWhoseLifetimeEndsMeanwhileStaysGone) {
  const Region region = region_with({.refresh_after = 1min});
  ASSERT_TRUE(succeeds(region.put("a", "mine", {.lifetime = 2min})));
  time.advance(1min);
  pauses = true;
  EXPECT_EQ(value_at(region, "a"), "mine");
  gate.await_arrival();
  time.advance(1min);
  gate.open();
  EXPECT_EQ(value_at(region, "a"), "old");  // It shares the reload, or loads afterwards.
  EXPECT_EQ(region.stats().puts, region.stats().loads);
}

TEST_F(Reloading, AStuckReloadInAnExpiredRegionDoesNotStopExpiryElsewhere) {
  const Region stuck = region_with({.region_time_to_live = {2min}, .refresh_after = 1min});
  ASSERT_TRUE(succeeds(stuck.put("a", "mine")));
  time.advance(1min);
  pauses = true;
  EXPECT_EQ(value_at(stuck, "a"), "mine");
  gate.await_arrival();
  time.advance(1min);
  const Region other = make_region({});
  for (int round = 0; round < 2; ++round) {
    ASSERT_TRUE(succeeds(other.put("brief", "1", {.lifetime = 1s})));
    time.advance(1s);
    EXPECT_TRUE(eventually([&] { return other.size() == 0; }));
  }
  gate.open();
  EXPECT_TRUE(eventually([&] { return !cache().region(stuck.name()); }));
}

TEST_F(Reloading, AValueOnTheDiskIsRefreshedTooAndARegionStillExpiresAsAWhole) {
  const Region region = region_with({.eviction = Eviction::entry_count(1),
                                     .eviction_action = EvictionAction::overflow_to_disk,
                                     .region_idle_time = {1h, ExpiryAction::invalidate},
                                     .disk_store = std::make_shared<FakeDisk>(),
                                     .refresh_after = 1min});
  ASSERT_TRUE(region.put("a", "mine") && region.put("b", "mine"));
  time.advance(1min);
  EXPECT_EQ(value_at(region, "a"), "mine");
  EXPECT_TRUE(eventually([&] { return in_memory(region, "a") == "old"; }));
  time.advance(1h);
  EXPECT_EQ(value_at(region, "b"), "<not_found>");
  ASSERT_TRUE(succeeds(region.put("b", "again")));
  EXPECT_EQ(value_at(region, "b"), "again");
}

TEST_F(Reloading, AStuckSourceHoldsFewThreadsAndLittleMemory) {
  const Region region = region_with({.refresh_after = 1min});
  ASSERT_TRUE(put_range(region, 0, 20'000, 10));
  resources().poll();
  const std::size_t before = resources().stats(Resource::memory).used_memory;
  time.advance(1min);
  pauses = true;
  for (std::size_t n = 0; n < 20'000; ++n) ASSERT_EQ(value_at(region, key(n)), bytes(n, 10));
  resources().poll();
  EXPECT_EQ(threads_named("headroom-reload"), 4U);
  EXPECT_LE(resources().stats(Resource::memory).used_memory, before + 128_KiB);
  gate.open();
  finish_reloads(region);
}

TEST_F(Reloading, AReloadMayDestroyItsOwnRegion) {
  const auto destroy = [&](std::string_view) {
    return cache().destroy_region("own").map([] { return std::optional<std::string>(); });
  };
  const Region region = cache().create_region("own", {.source = {.load = destroy}, .refresh_after = 1ms}).value();
  ASSERT_TRUE(succeeds(region.put("a", "1")));
  time.advance(1ms);
  EXPECT_EQ(value_at(region, "a"), "1");
  EXPECT_TRUE(eventually([&] { return threads_named("headroom-reload") == 0; }));
  EXPECT_EQ(value_at(region, "a"), "<closed>");
}

TEST_F(Reloading, BothOptionsNeedALoader) {
  EXPECT_TRUE(fails(cache().create_region("r", {.refresh_after = 1s}), Errc::invalid_argument, "refresh_after needs"));
  EXPECT_TRUE(fails(cache().create_region("r", {.source = database.source(), .remember_absence_for = -1s}),
                    Errc::invalid_argument, "remember_absence_for must"));
}

using Absence = Reloading;

TEST_F(Absence, IsRememberedUntilItsTimeIsUpOrTheKeyIsWritten) {
  const Region region =
      make_region({.source = database.source(), .initial_load_percentage = 0, .remember_absence_for = 5s});
  const auto asks_again = [&] {
    const std::size_t before = region.stats().loads;
    EXPECT_TRUE(fails(region.get("x"), Errc::not_found));
    EXPECT_FALSE(region.get_all({"x"})->at(0));
    return region.stats().loads == before + 1;
  };
  EXPECT_TRUE(asks_again());
  time.advance(4999ms);
  EXPECT_FALSE(asks_again());
  EXPECT_FALSE(region.contains("x") || region.size() != 0);
  time.advance(1ms);
  EXPECT_TRUE(asks_again());
  static_cast<void>(region.invalidate("x"));
  EXPECT_TRUE(asks_again());
  ASSERT_TRUE(succeeds(region.clear()));
  EXPECT_TRUE(asks_again());
  ASSERT_TRUE(region.put("x", "1") && region.take("x", {.evict_only = true}));
  EXPECT_EQ(value_at(region, "x"), "1");
}

TEST_F(Absence, IsNotRememberedOfAFailedLoadOrOfOneThatAWriteOvertook) {
  const Region region = region_with({.remember_absence_for = 5s});
  database.fail_with(Errc::timeout);
  EXPECT_EQ(value_at(region, "a"), "<timeout>");
  database.fail_with(std::nullopt);
  EXPECT_EQ(value_at(region, "a"), "old");

  pauses = true;
  std::jthread reader([&] { EXPECT_EQ(value_at(region, "x"), "<not_found>"); });
  gate.await_arrival();
  database.set("x", "1");
  static_cast<void>(region.invalidate("x"));
  gate.open();
  reader.join();
  EXPECT_EQ(value_at(region, "x"), "1");
}

TEST_F(Absence, DoesNotHideARowFromAWriteThatDependsOnIt) {
  const Region region = region_with({.remember_absence_for = 5s});
  EXPECT_EQ(value_at(region, "x"), "<not_found>");
  database.set("x", "1");
  ASSERT_TRUE(succeeds(region.compute("x", [](auto old) { return std::string(old.value_or("")) + "!"; })));
  EXPECT_EQ(value_at(region, "x"), "1!");
  EXPECT_EQ(value_at(region, "y"), "<not_found>");
  database.set("y", "1");
  EXPECT_TRUE(succeeds(region.replace("y", "1", "2")));
}

TEST_F(Absence, HoldsForAGetAllThatABatchInterrupts) {
  const auto load = [&](std::string_view key) {
    return key == "interrupts"
               ? cache().region("r")->commit({Operation::put("p", "1"), Operation::put("q", "1")}).map([] {
                   return std::optional<std::string>("1");
                 })
               : std::nullopt;
  };
  const Region region = cache().create_region("r", {.source = {.load = load}, .remember_absence_for = 5s}).value();
  EXPECT_EQ(value_at(region, "x"), "<not_found>");
  ASSERT_TRUE(succeeds(region.get_all({"x", "interrupts"})));
  EXPECT_EQ(region.stats().loads, 2U);
}

TEST_F(Absence, MarksAreBoundedAndGiveWayToEntries) {
  const Region region = region_with({.remember_absence_for = 1h});
  const Region other = make_region({.off_heap = true});
  const std::size_t fitting = fill(other, 1_KiB).first;
  ASSERT_TRUE(succeeds(other.clear()));
  resources().poll();
  const std::size_t before = resources().stats(Resource::memory).used_memory;
  for (std::size_t n = 0; n < 30'000; ++n) ASSERT_FALSE(region.get(key(n)));
  resources().poll();
  EXPECT_THAT(resources().stats(Resource::memory).used_memory - before,
              testing::AllOf(testing::Gt(400_KiB), testing::Le(512_KiB)));
  ASSERT_FALSE(region.get(key(29'999)));
  EXPECT_EQ(database.queries, 30'000U);
  EXPECT_GT(fill(other, 1_KiB).first, fitting * 98 / 100);
}

}  // namespace
}  // namespace headroom::test
