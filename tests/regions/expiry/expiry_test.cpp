#include "tests/support/fakes.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

class Expiring : public CacheTest {
 protected:
  void SetUp() override { open({.off_heap_memory_size = 64_MiB, .clock = clock.clock()}); }
  // Then only the calls under test can expire anything.
  void stop_background_work() { stop_background_work_of(cache()); }

  ManualClock clock;
};

TEST_F(Expiring, NoCallSeesAnEntryOnceItsLifetimeIsOver) {
  const Region region = make_region({.off_heap = true});
  stop_background_work();
  const std::string name = "twelve bytes";
  const auto lapse = [&] {
    EXPECT_TRUE(succeeds(region.put(name, "a value of some size", {.lifetime = 1s})));
    clock.advance(999ms);
    EXPECT_EQ(region.get(name).value().expires_at(), clock.now() + 1ms);
    clock.advance(1ms);
    return region;
  };
  EXPECT_EQ(value_at(lapse(), name), "<not_found>");
  EXPECT_TRUE(fails(lapse().read(name, [](auto) {}), Errc::not_found));
  EXPECT_FALSE(lapse().get_all({name}).value()[0]);
  EXPECT_FALSE(lapse().contains(name));
  EXPECT_EQ(lapse().scan([](auto, auto) { return true; })->size(), 0U);
  EXPECT_TRUE(fails(lapse().take(name), Errc::not_found));
  EXPECT_TRUE(fails(lapse().replace(name, "x"), Errc::not_found));
  EXPECT_TRUE(fails(lapse().invalidate(name), Errc::not_found));
  EXPECT_TRUE(succeeds(lapse().commit({Operation::expect_no_value(name)})));
  EXPECT_TRUE(succeeds(lapse().create(name, "for good")));
  EXPECT_EQ(region.get(name).value().expires_at(), std::nullopt);
  EXPECT_EQ(region.stats().expirations, 10U);
}

TEST_F(Expiring, ATypedRegionTakesTheSameOptions) {
  const TypedRegion<int, int> typed(make_region({}));
  ASSERT_TRUE(typed.put(1, 10, {.lifetime = 1s}) && typed.create(2, 20, {.lifetime = 2s}));
  clock.advance(1s);
  EXPECT_TRUE(fails(typed.get(1, {.timeout = 1ms}), Errc::not_found));
  EXPECT_EQ(typed.take(2, {.timeout = 1h}).value(), 20);
}

TEST_F(Expiring, AWriteRenewsTheTimeToLiveAndAReadTheIdleTime) {
  const Region region = make_region({.entry_time_to_live = {10s}, .entry_idle_time = {4s}});
  ASSERT_TRUE(region.put("read", "1") && region.put("written", "1") && region.put("idle", "1"));
  ASSERT_TRUE(region.put("long", "1", {.lifetime = 1h}));
  for (int step = 0; step < 3; ++step) {
    clock.advance(3s);
    EXPECT_EQ(region.contains("idle"), step == 0);
    ASSERT_TRUE(region.get("read") && region.get("long") && region.put("written", "2"));
  }
  clock.advance(3s);
  EXPECT_FALSE(region.contains("read"));
  EXPECT_TRUE(region.contains("written") && region.contains("long"));
}

TEST_F(Expiring, InvalidateKeepsTheKeyUntilADeadlineThatDestroysIt) {
  const Region region =
      make_region({.off_heap = true, .entry_time_to_live = {10s}, .entry_idle_time = {1s, ExpiryAction::invalidate}});
  ASSERT_TRUE(put_range(region, 0, 100, 100));
  clock.advance(1s);
  EXPECT_EQ(value_at(region, key(0)), "<not_found>");
  EXPECT_TRUE(eventually([&] { return region.stats().off_heap_bytes == 0; }));
  EXPECT_TRUE(region.contains(key(0)));
  EXPECT_EQ(region.stats().invalidates, 100U);
  clock.advance(9s);
  EXPECT_TRUE(eventually([&] { return region.size() == 0; }));
}

TEST_F(Expiring, DeadlinesSurviveDefragmentation) {
  const Region region = make_region({.off_heap = true});
  for (std::size_t n = 0; n < 20'000; ++n) {
    ASSERT_TRUE(region.put(key(n), bytes(n, 500), {.lifetime = n % 4 == 0 ? 1h : 1s}));
  }
  clock.advance(1s);
  ASSERT_TRUE(eventually([&] { return cache().off_heap_stats().objects == 5'000; }));
  ASSERT_TRUE(succeeds(cache().resize_off_heap(4_MiB)));
  EXPECT_EQ(value_at(region, key(19'996)), bytes(19'996, 500));
  clock.advance(1h);
  EXPECT_TRUE(eventually([&] { return cache().off_heap_stats().used_memory == 0; }));
}

TEST_F(Expiring, AHundredThousandEntriesAreFreedWithoutTrafficWithOneEventEach) {  // Scenario 15
  const Region region = make_region({.off_heap = true, .entry_time_to_live = {1s}});
  ASSERT_TRUE(put_range(region, 0, 100'000, 100));
  std::vector<std::atomic<int>> events(100'000);
  std::atomic<std::size_t> total = 0;
  const Subscription counting = region
                                    .subscribe([&](const EntryEvent& event) {
                                      EXPECT_EQ(event.kind, EntryEvent::Kind::expire);
                                      EXPECT_EQ(++events.at(std::stoul(std::string(event.key.substr(4)))), 1);
                                      ++total;
                                    })
                                    .value();
  clock.advance(1s);
  EXPECT_TRUE(eventually([&] { return total == 100'000 && cache().off_heap_stats().used_memory == 0; }));
}

TEST_F(Expiring, TheRealClockExpiresEntriesToo) {
  open();
  const Region region = make_region({});
  ASSERT_TRUE(region.put("brief", "1", {.lifetime = 1ms}) && region.put("lasting", "1", {.lifetime = 1h}));
  EXPECT_TRUE(eventually([&] { return region.size() == 1; }));
  EXPECT_EQ(value_at(region, "lasting"), "1");
}

TEST_F(Expiring, UnderPressureWhatHasExpiredGoesFirstWhicheverRegionItIsIn) {  // Scenario 15
  open({.off_heap_memory_size = 4_MiB, .critical_off_heap_percentage = 90, .clock = clock.clock()});
  const Region brief = make_region({.off_heap = true, .entry_time_to_live = {1s}});
  const Region limited = make_region({.eviction = Eviction::entry_count(100)});
  const Region pressed = make_region(off_heap_lru);
  const Region keeping = make_region({.off_heap = true});
  stop_background_work();
  for (const Region& region : {pressed, keeping}) {
    ASSERT_TRUE(put_range(region, 0, 1'000, 1_KiB) && put_range(brief, 0, 2'000, 1_KiB));
    clock.advance(1s);
    EXPECT_TRUE(put_range(region, 1'000, 2'000, 1_KiB));
    EXPECT_EQ(region.size(), 3'000U);
    static_cast<void>(region.clear());
    static_cast<void>(brief.clear());
  }
  for (std::size_t n = 0; n < 100; ++n) ASSERT_TRUE(limited.put(key(n), "x", {.lifetime = n < 50 ? 1h : 1s}));
  clock.advance(1s);
  EXPECT_TRUE(put_range(limited, 100, 50, 10));
  EXPECT_EQ(limited.stats().evictions, 0U);
}

TEST_F(Expiring, AnExpiredCopyIsLoadedAgainAndItsRowStays) {
  FakeDatabase database(Rows{{"a", "1"}});
  const Region region = make_region({.entry_time_to_live = {1s}, .source = database.source()});
  database.set("a", "2");
  EXPECT_EQ(value_at(region, "a"), "1");
  clock.advance(1s);
  EXPECT_EQ(value_at(region, "a"), "2");
  clock.advance(1s);
  EXPECT_TRUE(eventually([&] { return region.size() == 0; }));
  EXPECT_EQ(database.rows().size(), 1U);
  cache().close();
}

TEST_F(Expiring, ARegionThatIsNotWrittenIsInvalidatedAndGoesOn) {
  const Region region = make_region({.region_time_to_live = {2s, ExpiryAction::invalidate}});
  ASSERT_TRUE(put_range(region, 0, 10'000, 20));
  clock.advance(1s);
  ASSERT_TRUE(region.put("late", "1"));
  clock.advance(1s);
  EXPECT_EQ(value_at(region, key(0)), bytes(0, 20));
  clock.advance(1s);
  EXPECT_EQ(value_at(region, "late"), "<not_found>");
  EXPECT_EQ(region.stats().invalidates, 10'001U);
  ASSERT_TRUE(region.put("late", "2"));
  EXPECT_EQ(value_at(region, "late"), "2");
}

TEST_F(Expiring, NoReadOrWriteDoesTheWorkOfARegionsInvalidation) {
  FakeDatabase database;
  for (const DataSource& source : {DataSource(), DataSource{.write = database.source().write}}) {
    const Region region =
        make_region({.off_heap = true, .region_time_to_live = {1s, ExpiryAction::invalidate}, .source = source});
    stop_background_work();
    ASSERT_TRUE(put_range(region, 0, 10'000, 20));
    // The second invalidation comes before anything has swept up after the first.
    for (const char* value : {"first", "second"}) {
      clock.advance(1s);
      EXPECT_EQ(value_at(region, key(0)) + value_at(region, key(1)), "<not_found><not_found>");
      EXPECT_TRUE(fails(region.replace(key(2), "x"), Errc::not_found));
      ASSERT_TRUE(region.put(key(0), value));
      EXPECT_EQ(value_at(region, key(0)), value);
      EXPECT_EQ(region.scan([](auto, auto) { return true; })->size(), 1U);
      EXPECT_GT(cache().off_heap_stats().objects, 9'990U);
    }
    EXPECT_EQ(region.stats().invalidates, 10'001U);
    EXPECT_EQ(cache().off_heap_stats().objects, 0U);
    EXPECT_EQ(value_at(region, key(0)), "second");
  }
  cache().close();
}

TEST_F(Expiring, AnExpiredRegionsMemoryGoesToWritersBeforeAnyLiveEntry) {
  for (const ExpiryAction action : {ExpiryAction::invalidate, ExpiryAction::destroy}) {
    open({.off_heap_memory_size = 8_MiB, .clock = clock.clock()});
    const Region expiring = make_region({.off_heap = true, .region_time_to_live = {1s, action}});
    const Region evicting = make_region(off_heap_lru);
    stop_background_work();
    ASSERT_TRUE(put_range(expiring, 0, 5'000, 1_KiB));
    clock.advance(1s);
    EXPECT_FALSE(expiring.get(key(0)));
    EXPECT_TRUE(put_range(evicting, 0, 5'000, 1_KiB));
    EXPECT_EQ(evicting.stats().evictions, 0U);
  }
}

TEST_F(Expiring, AnOutdatedValueThatIsEvictedIsHeardToExpire) {
  const Region region =
      make_region({.eviction = Eviction::entry_count(9), .region_time_to_live = {1s, ExpiryAction::invalidate}});
  stop_background_work();
  ASSERT_TRUE(put_range(region, 0, 9, 20));
  Record<EntryEvent::Kind> heard;
  const Subscription subscription = region.subscribe([&](const EntryEvent& event) { heard.add(event.kind); }).value();
  clock.advance(1s);
  EXPECT_FALSE(region.get(key(0)));
  ASSERT_TRUE(succeeds(region.set_eviction_limit(1)));
  EXPECT_TRUE(eventually([&] { return heard.items().size() >= 8; }));
  EXPECT_THAT(heard.items(), testing::Contains(EntryEvent::Kind::expire).Times(testing::Ge(8)));
}

TEST_F(Expiring, AnInvalidatedRegionIsFreedWithoutTraffic) {
  const Region region = make_region({.off_heap = true, .region_idle_time = {1s, ExpiryAction::invalidate}});
  ASSERT_TRUE(put_range(region, 0, 10'000, 20));
  clock.advance(1s);
  EXPECT_TRUE(eventually([&] { return cache().off_heap_stats().objects == 0; }));
  EXPECT_EQ(region.size(), 10'000U);
}

TEST_F(Expiring, AnInvalidationThatReadersHaveSeenOutlastsARestart) {
  const auto disk = std::make_shared<FakeDisk>();
  const RegionOptions options{
      .region_time_to_live = {1s, ExpiryAction::invalidate}, .disk_store = disk, .persistent = true};
  {
    const Region region = make_region(options);
    stop_background_work();
    ASSERT_TRUE(region.put("a", "1"));
    clock.advance(1s);
    EXPECT_EQ(value_at(region, "a"), "<not_found>");
    cache().close();
  }
  open();
  const Region reopened = make_region(options);
  EXPECT_TRUE(reopened.contains("a"));
  EXPECT_EQ(value_at(reopened, "a"), "<not_found>");
}

TEST_F(Expiring, NoReadDoesTheWorkOfARegionsDestruction) {
  const Region region = make_region({.off_heap = true, .region_time_to_live = {1s}});
  stop_background_work();
  ASSERT_TRUE(put_range(region, 0, 10'000, 20));
  Record<std::string> heard;
  const Subscription subscription =
      region.subscribe([&](const EntryEvent& event) { heard.add(describe(event)); }).value();
  clock.advance(1s);
  EXPECT_EQ(value_at(region, key(0)), "<closed>");
  EXPECT_FALSE(region.contains(key(1)));
  EXPECT_EQ(region.size(), 0U);
  EXPECT_EQ(cache().off_heap_stats().objects, 10'000U);
  cache().close();
  EXPECT_THAT(heard.items(), testing::ElementsAre(testing::StartsWith("clear")));
}

TEST_F(Expiring, ARegionThatIsOnlyLoadedIsInvalidatedEachTime) {
  int version = 0;
  const Region region = make_region({.region_time_to_live = {1s, ExpiryAction::invalidate},
                                     .source = {.load = [&](std::string_view) { return std::to_string(++version); }}});
  for (const char* expected : {"1", "2", "3"}) {
    EXPECT_EQ(value_at(region, "a") + value_at(region, "a"), std::string(expected) + expected);
    clock.advance(1s);
  }
}

TEST_F(Expiring, ARegionsExpiryReachesAKeyThatIsBeingWritten) {
  std::optional<Region> region;
  const auto write = [&](std::span<const DataSource::Change> changes) -> Result<> {
    if (changes[0].value == "1") return {};
    clock.advance(1s);
    EXPECT_EQ(value_at(*region, "a"), "<not_found>");
    return tl::unexpected(Error(Errc::vetoed, "no"));
  };
  region = make_region({.region_time_to_live = {1s, ExpiryAction::invalidate}, .source = {.write = write}});
  EXPECT_TRUE(region->put("a", "1") && !region->put("a", "2"));
  EXPECT_EQ(value_at(*region, "a"), "<not_found>");
}

TEST_F(Expiring, AScanPassesOverWhatIsInvalidatedWhileItRuns) {
  const Region region = make_region({.entry_time_to_live = {1s, ExpiryAction::invalidate}});
  ASSERT_TRUE(put_range(region, 0, 10, 20));
  const auto outlast = [&](auto, auto) {
    clock.advance(1s);
    return eventually([&] { return region.stats().invalidates == 10; });
  };
  EXPECT_EQ(region.scan(outlast)->size(), 1U);
}

TEST_F(Expiring, AWriteDoesLittleOfAnotherRegionsExpiry) {
  const Region brief = make_region({.entry_time_to_live = {1s}});
  const Region limited = make_region({.eviction = Eviction::entry_count(1)});
  stop_background_work();
  ASSERT_TRUE(put_range(brief, 0, 10'000, 20) && limited.put("a", "1"));
  clock.advance(1s);
  ASSERT_TRUE(limited.put("b", "2"));
  EXPECT_LE(brief.stats().expirations, 256U);
}

TEST_F(Expiring, ARegionsTimeStartsOnceItIsLoaded) {
  const auto scan_slowly = [&](DataSource::Rows found) {
    found("a", "1");
    clock.advance(1h);
    return Result<>();
  };
  EXPECT_EQ(value_at(make_region({.region_time_to_live = {1s}, .source = {.scan = scan_slowly}}), "a"), "1");
}

TEST_F(Expiring, AnIdleRegionIsDestroyedWithoutTraffic) {
  const Region region = make_region({.region_idle_time = {2s}});
  ASSERT_TRUE(region.put("a key of 16 size", "1"));
  for (int step = 0; step < 3; ++step) {
    clock.advance(1s);
    EXPECT_EQ(value_at(region, "a key of 16 size"), "1");
  }
  clock.advance(2s);
  EXPECT_TRUE(eventually([&] { return !cache().region(region.name()); }));
  EXPECT_TRUE(fails(region.put("a", "1"), Errc::closed));
}

TEST_F(Expiring, ImpossibleTimesAreNamed) {
  EXPECT_TRUE(fails(cache().create_region("r", {.entry_idle_time = {-1s}}), Errc::invalid_argument, "entry_idle_time"));
  const Region region = make_region({});
  EXPECT_TRUE(fails(region.put("a", "1", {.lifetime = -1s}), Errc::invalid_argument, "lifetime"));
  EXPECT_TRUE(
      fails(region.commit({Operation::put("a", "1", {std::chrono::milliseconds::max()})}), Errc::invalid_argument));
}

}  // namespace
}  // namespace headroom::test
