// What a snapshot saves, and what comes back.
#include "regions/src/core/internal_cache.hpp"
#include "tests/regions/snapshot/snapshot_fixture.hpp"
#include "tests/support/fakes.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;
using WarmRestart = SnapshotTest;

TEST_F(WarmRestart, EntriesOfAnySizeComeBackIntoAnotherLayout) {
  const std::vector<std::size_t> sizes{0,       1,           8,     9,     1000, 128_KiB - 12, 128_KiB - 11,
                                       128_KiB, 128_KiB + 1, 3_MiB, 14_MiB};
  const Region saved = restart({.buckets = 7}, {});
  for (std::size_t n = 0; n < sizes.size(); ++n) ASSERT_TRUE(put_range(saved, n, 1, sizes[n]));
  ASSERT_TRUE(put_range(saved, 100, 20'000, 30));
  ASSERT_TRUE(saved.put("", "no key") && saved.put(bytes(1, max_key_size), bytes(2, 100_KiB)));
  ASSERT_TRUE(saved.put("invalid", "x") && saved.invalidate("invalid"));
  const SnapshotStats stats = save();
  EXPECT_EQ(stats.entries, saved.size() - 1);
  EXPECT_EQ(stats.file_bytes, contents().size());

  const Region loaded =
      restart({.off_heap = true, .eviction = Eviction::heap_lru(), .eviction_order = EvictionOrder::adaptive});
  EXPECT_EQ(load().entries, stats.entries);
  for (std::size_t n = 0; n < sizes.size(); ++n) EXPECT_TRUE(value_at(loaded, key(n)) == bytes(n, sizes[n])) << n;
  for (std::size_t n = 100; n < 20'100; ++n) ASSERT_EQ(value_at(loaded, key(n)), bytes(n, 30));
  EXPECT_EQ(value_at(loaded, ""), "no key");
  EXPECT_TRUE(value_at(loaded, bytes(1, max_key_size)) == bytes(2, 100_KiB));
}

TEST_F(WarmRestart, DeadlinesGoByTheWallClockAndEverySkipIsCounted) {
  const ManualClock old_time;
  old_time.advance(100h);
  const Region saved = restart({}, {.clock = old_time.clock()});
  ASSERT_TRUE(saved.put("hour", "1", {.lifetime = 1h}) && saved.put("brief", "2", {.lifetime = 1ms}));
  ASSERT_TRUE(saved.put("ever", "3") && saved.put("taken", "4") && put_range(saved, 0, 1, 2_MiB));
  ASSERT_TRUE(succeeds(cache().create_region("other")->put("k", "v")));
  EXPECT_EQ(save().entries, 6U);
  std::this_thread::sleep_for(2ms);

  const Region loaded = restart({.entry_time_to_live = {5min}}, {.clock = ManualClock().clock(), .max_memory = 1_MiB});
  ASSERT_TRUE(succeeds(loaded.put("taken", "mine")));
  const SnapshotStats stats = load();
  EXPECT_THAT((std::array{stats.entries, stats.skipped, stats.expired, stats.already_present, stats.without_room,
                          stats.without_region}),
              testing::ElementsAre(2, 4, 1, 1, 1, 1));
  EXPECT_EQ(value_at(loaded, "taken"), "mine");
  EXPECT_THAT(*loaded.get("hour")->expires_at(),
              testing::AllOf(testing::Lt(TimePoint(1h)), testing::Gt(TimePoint(55min))));
  EXPECT_EQ(loaded.get("ever")->expires_at(), TimePoint(5min));
}

TEST_F(WarmRestart, ASmallerCacheGetsWhatWasUsedAndThenWhatWasNewest) {
  for (const EvictionOrder order : {EvictionOrder::lru, EvictionOrder::adaptive, EvictionOrder::hits_per_byte}) {
    const RegionOptions options{.off_heap = true, .eviction = Eviction::heap_lru(), .eviction_order = order};
    const Region saved = restart(options);
    ASSERT_TRUE(put_range(saved, 0, 20'000, 500));
    for (std::size_t n = 0; n < 20'000; n += 10) ASSERT_TRUE(succeeds(saved.get(key(n))));
    save();

    const Region loaded = restart(options, {.max_memory = 4_MiB});
    const SnapshotStats stats = load();
    EXPECT_THAT(stats.entries, testing::AllOf(testing::Gt(6000U), testing::Eq(20'000 - stats.without_room)));
    EXPECT_LT(loaded.stats().evictions, 100U);
    for (std::size_t n = 0; n < 20'000; ++n) {
      if (n % 10 != 0 && n > 12'000 && n < 18'000) continue;
      ASSERT_EQ(loaded.contains(key(n)), n % 10 == 0 || n >= 18'000) << n;
    }
  }
}

TEST_F(WarmRestart, UsedEntriesComeFirstWhicheverRegionOrBucketTheyAreIn) {
  const RegionOptions busy_options{.off_heap = true, .buckets = 113, .eviction = Eviction::heap_lru()};
  ASSERT_TRUE(put_range(restart(), 0, 20'000, 500));
  const Region saved = cache().create_region("busy", busy_options).value();
  ASSERT_TRUE(put_range(saved, 0, 4000, 500));
  for (std::size_t n = 0; n < 4000; ++n) ASSERT_TRUE(succeeds(saved.get(key(n))));
  save();
  const Region idle = restart(off_heap_lru, {.max_memory = 4_MiB});
  const Region busy = cache().create_region("busy", busy_options).value();
  load();
  EXPECT_EQ(busy.size(), 4000U);
  EXPECT_GT(idle.size(), 1000U);
}

TEST_F(WarmRestart, ValuesThatWereOnTheDiskDisplaceNoOtherRegion) {
  const auto add_overflowing = [&] {
    return cache()
        .create_region("overflowing", {.off_heap = true,
                                       .eviction = Eviction::heap_lru(),
                                       .eviction_action = EvictionAction::overflow_to_disk,
                                       .disk_store = std::make_shared<FakeDisk>()})
        .value();
  };
  const Region saved = restart(off_heap_lru, {.max_memory = 8_MiB});
  ASSERT_TRUE(put_range(add_overflowing(), 0, 20'000, 1_KiB) && put_range(saved, 0, 2000, 1_KiB));
  for (std::size_t n = 0; n < 2000; ++n) static_cast<void>(saved.get(key(n)));
  ASSERT_GT(saved.size(), 1900U);
  save();
  const Region loaded = restart(off_heap_lru, {.max_memory = 8_MiB});
  const Region overflowing = add_overflowing();
  load();
  EXPECT_GT(loaded.size(), 1900U);
  EXPECT_EQ(overflowing.size(), 20'000U);
}

TEST_F(WarmRestart, ValuesOnTheDiskAreSavedAndVisitedAboveTheHighWatermark) {
  std::atomic<std::size_t> heap = 0;
  const Region region =
      restart({.eviction = Eviction::entry_count(1),
               .eviction_action = EvictionAction::overflow_to_disk,
               .disk_store = std::make_shared<FakeDisk>()},
              {.max_heap = 100_MiB, .heap_meter = {[&] { return heap.load(); }}, .heap_watermarks = Watermarks()});
  ASSERT_TRUE(put_range(region, 0, 3, 100));
  heap = 99_MiB;
  resources().poll();
  EXPECT_TRUE(fails(region.get(key(0)), Errc::low_memory));
  EXPECT_EQ(save().entries, 3U);
  EXPECT_TRUE(succeeds(region.for_each([](auto, auto) { return true; })));
  cache().close();
}

TEST_F(WarmRestart, ACallbacksSaveDoesNotWaitForOneThatWaitsForItsKey) {
  Gate gate;
  std::atomic<bool> saves = false;
  const auto write = [&](auto) {
    if (!saves) return Result<>();
    gate.pass();
    const Result<SnapshotStats> saved = cache().save_snapshot(file);
    // Whichever of the two saves closes the cycle is the one that does not wait.
    EXPECT_TRUE(saved || fails(saved, Errc::deadlock));
    return Result<>();
  };
  const Region region = restart({.eviction = Eviction::entry_count(2),
                                 .eviction_action = EvictionAction::overflow_to_disk,
                                 .source = {.write = write},
                                 .disk_store = std::make_shared<FakeDisk>()});
  ASSERT_TRUE(put_range(region, 0, 3, 100));
  saves = true;
  const std::jthread writer([&] { EXPECT_TRUE(put_range(region, 0, 1, 100)); });
  gate.await_arrival();
  const std::jthread saver([&] { EXPECT_EQ(save().entries, 3U); });
  EXPECT_TRUE(eventually([&] { return std::filesystem::exists(file + ".partial"); }));
  gate.open();
}

TEST_F(WarmRestart, TheEvictionOrderGoesOnWhereItLeftOff) {
  const RegionOptions options{.eviction = Eviction::entry_count(100)};
  ASSERT_TRUE(put_range(restart(options), 0, 100, 10));
  save();
  const Region loaded = restart(options);
  load();
  for (std::size_t n = 0; n < 100; ++n) {
    ASSERT_TRUE(loaded.contains(key(n)) && put_range(loaded, 100 + n, 1, 10));
    ASSERT_FALSE(loaded.contains(key(n)));
  }
}

TEST_F(WarmRestart, ARegionWithoutEvictionIsFilledFirst) {
  ASSERT_TRUE(put_range(restart(), 0, 10'000, 1_KiB));
  ASSERT_TRUE(put_range(cache().create_region("z", {.off_heap = true}).value(), 0, 3000, 1_KiB));
  save();
  restart(off_heap_lru, {.max_memory = 4_MiB});
  const Region kept = cache().create_region("z", {.off_heap = true}).value();
  load();
  EXPECT_EQ(kept.size(), 3000U);
}

TEST_F(WarmRestart, PersistentRegionsAndLocalCachesAreLeftOutBothWays) {
  const auto add_both = [&] {
    return std::array{
        cache().create_region("p", {.disk_store = std::make_shared<FakeDisk>(), .persistent = true}).value(),
        detail::InternalCache(cache())
            .create_local_cache("l", {}, std::make_shared<detail::LocalCacheCounters>())
            .value()};
  };
  open();
  for (const Region& region : add_both()) ASSERT_TRUE(succeeds(region.put("k", "v")));
  EXPECT_EQ(save().entries, 0U);
  open();
  for (const char* name : {"p", "l"}) ASSERT_TRUE(succeeds(cache().create_region(name)->put("k", "v")));
  save();
  open();
  add_both();
  EXPECT_EQ(load().without_region, 2U);
}

TEST_F(WarmRestart, OverflowedValuesAreSavedAndNothingIsWrittenToTheSource) {
  FakeDatabase database;
  const auto options = [&] {
    return RegionOptions{.eviction = Eviction::entry_count(3),
                         .eviction_action = EvictionAction::overflow_to_disk,
                         .source = database.source(),
                         .initial_load_percentage = 0,
                         .disk_store = std::make_shared<FakeDisk>()};
  };
  ASSERT_TRUE(put_range(restart(options()), 0, 10, 200_KiB));
  EXPECT_EQ(save().entries, 10U);
  const Region loaded = restart(options());
  database.fail_with(Errc::disconnected);
  std::size_t creates = 0;
  const Subscription listener =
      loaded
          .subscribe([&](const EntryEvent& event) {
            if (event.kind == EntryEvent::Kind::create && event.value == database.rows().at(std::string(event.key)))
              ++creates;
          })
          .value();
  EXPECT_EQ(load().entries, 10U);
  EXPECT_EQ(creates, 10U);
  for (std::size_t n = 0; n < 10; ++n) EXPECT_TRUE(value_at(loaded, key(n)) == bytes(n, 200_KiB));
}

TEST_F(WarmRestart, LoadedEntriesAreDueForARefresh) {
  ASSERT_TRUE(succeeds(restart().put("a", "old")));
  save();
  const Region loaded =
      restart({.source = {.load = [](std::string_view) { return std::string("new"); }}, .refresh_after = 1h});
  load();
  EXPECT_EQ(value_at(loaded, "a"), "old");
  EXPECT_TRUE(eventually([&] { return value_at(loaded, "a") == "new"; }));
}

TEST_F(WarmRestart, SavesAndLoadsRunBesideWritersAndEachOther) {
  const Region region = restart({.off_heap = true});
  ASSERT_TRUE(put_range(region, 0, 10'000, 50));
  save();
  std::atomic<int> savers = 2;
  in_parallel(4, [&](std::size_t thread) {
    for (int round = 0; thread < 2 && round < 3; ++round) EXPECT_GE(save().entries, 10'000U);
    if (thread < 2) --savers;
    if (thread == 2) {
      EXPECT_GE(load().already_present, 10'000U);
    }
    for (std::size_t n = 0; thread == 3 && savers != 0; n = (n + 7) % 30'000) ASSERT_TRUE(put_range(region, n, 1, 50));
  });
  const Region loaded = restart();
  EXPECT_EQ(load().skipped, 0U);
  for (std::size_t n = 0; n < 10'000; ++n) ASSERT_EQ(value_at(loaded, key(n)), bytes(n, 50));
}

}  // namespace
}  // namespace headroom::test
