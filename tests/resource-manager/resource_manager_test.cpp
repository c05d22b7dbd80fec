#include <cmath>
#include <latch>
#include <thread>

#include "resource-manager/src/thresholds.hpp"
#include "resource-manager/src/usage_estimate.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using enum Level;
using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Pair;

TEST(Thresholds, FollowGeodesVectors) {
  struct Vector {
    double critical;
    double eviction;
    Level from;
    std::size_t used;
    Level to;
  };
  const std::vector<Vector> vectors{
      {0, 0, normal, 100, normal},     {0, 0, eviction, 100, normal},     {0, 0, critical, 100, normal},
      {80, 50, normal, 499, normal},   {80, 50, normal, 500, eviction},   {80, 50, normal, 800, critical},
      {80, 50, eviction, 479, normal}, {80, 50, eviction, 480, eviction}, {80, 50, eviction, 799, eviction},
      {80, 50, critical, 479, normal}, {80, 50, critical, 779, eviction}, {80, 50, critical, 780, critical},
      {0, 50, normal, 499, normal},    {0, 50, normal, 500, eviction},    {50, 0, normal, 499, normal},
      {50, 0, normal, 500, critical}};
  for (const Vector& vector : vectors) {
    const detail::Thresholds thresholds{detail::Threshold::at(vector.eviction, 1000),
                                        detail::Threshold::at(vector.critical, 1000)};
    EXPECT_EQ(thresholds.next(vector.from, vector.used), vector.to)
        << vector.critical << "/" << vector.eviction << " from " << to_string(vector.from) << " at " << vector.used;
  }
}

TEST(Thresholds, ATinyOneIsLeftAtHalfOfItself) {
  const detail::Thresholds thresholds{detail::Threshold::at(1, 1000), {}};
  EXPECT_EQ(thresholds.next(eviction, 5), eviction);
  EXPECT_EQ(thresholds.next(eviction, 4), normal);
}

TEST(UsageEstimate, FreedBytesAreCreditedUntilTheMeterShowsThem) {
  detail::UsageEstimate estimate(true);
  estimate.record(900, 500);
  EXPECT_EQ(estimate.used(400), 800U);
  estimate.record(900, 400);
  EXPECT_EQ(estimate.used(400), 800U);
  estimate.record(950, 400);
  EXPECT_EQ(estimate.used(400), 850U) << "the host's growth counts in full";
  estimate.record(850, 400);
  estimate.record(900, 400);
  EXPECT_EQ(estimate.used(400), 900U) << "the credit is spent";
}

TEST(UsageEstimate, AWobblingMeterDoesNotWearTheCreditAway) {
  detail::UsageEstimate estimate(true);
  estimate.record(900, 500);
  for (int i = 0; i < 100; ++i) {
    estimate.record(870, 400);
    estimate.record(900, 410);
  }
  EXPECT_EQ(estimate.used(400), 800U);
}

TEST(UsageEstimate, APromptMeterIsBelieved) {
  detail::UsageEstimate estimate(false);
  estimate.record(900, 500);
  estimate.record(900, 400);
  EXPECT_EQ(estimate.used(400), 900U);
}

using Change = std::pair<Level, Level>;

class Levels : public CacheTest {
 protected:
  void SetUp() override {
    open({.max_heap = 100_MiB,
          .off_heap_memory_size = 4_MiB,
          .eviction_heap_percentage = 50,
          .critical_heap_percentage = 80,
          .heap_meter = meter.meter(),
          .log_sink = [this](LogLevel level, std::string_view line) { log.add({level, std::string(line)}); }});
  }
  void use(std::size_t percent) {
    meter.set(percent * 1_MiB);
    resources().poll();
  }
  Subscription record_changes() {
    return resources().subscribe([this](const LevelChange& change) { changes.add({change.from, change.to}); }).value();
  }

  ManualMeter meter;
  Record<std::pair<LogLevel, std::string>> log;
  Record<Change> changes;
};

TEST_F(Levels, TheMonitorNoticesWithoutBeingAsked) {
  const Subscription subscription = record_changes();
  meter.set(90_MiB);
  ASSERT_TRUE(eventually([&] { return !changes.items().empty(); }));
  EXPECT_THAT(changes.items(), ElementsAre(Change{normal, critical}));
}

TEST_F(Levels, EachRealTransitionGivesOneEventInOrder) {  // Scenario 8
  const Subscription subscription = record_changes();
  std::vector<Change> expected;
  for (int round = 0; round < 500; ++round) {
    for (const std::size_t percent : {50U, 49U, 51U, 80U, 79U, 81U, 77U, 48U, 47U, 49U}) use(percent);
    expected.insert(expected.end(),
                    {{normal, eviction}, {eviction, critical}, {critical, eviction}, {eviction, normal}});
  }
  use(90);
  expected.emplace_back(normal, critical);
  EXPECT_EQ(resources().level(Resource::heap), critical);
  const ResourceStats stats = resources().stats(Resource::heap);
  EXPECT_EQ(stats.eviction_start_events, 501U);
  EXPECT_EQ(stats.eviction_stop_events, 500U);
  EXPECT_EQ(stats.critical_events, 501U);
  EXPECT_EQ(stats.safe_events, 500U);
  cache().close();
  EXPECT_EQ(changes.items(), expected);
}

TEST_F(Levels, EventsFromRacingWritersFormOneChainThatEndsAtTheTrueLevel) {  // Scenario 8
  ASSERT_TRUE(succeeds(resources().set_critical_off_heap_percentage(60)));
  ASSERT_TRUE(succeeds(resources().set_eviction_off_heap_percentage(20)));
  const Subscription subscription = record_changes();
  const Region region = make_region({.off_heap = true});
  const std::string value(1_MiB, 'x');
  in_parallel(4, [&](std::size_t thread) {
    for (int i = 0; i < 200; ++i) {
      if (region.put(key(thread), value)) static_cast<void>(region.remove(key(thread)));
    }
  });
  ASSERT_TRUE(succeeds(region.put("last", value)));
  resources().poll();
  Level level = normal;
  ASSERT_EQ(resources().level(Resource::off_heap), eviction);
  cache().close();
  for (const auto& [from, to] : changes.items()) {
    ASSERT_EQ(from, level);
    ASSERT_NE(to, from);
    level = to;
  }
  EXPECT_EQ(level, normal);
}

TEST_F(Levels, WritesStayRefusedWhileEitherResourceIsCritical) {  // Scenario 9
  ASSERT_TRUE(succeeds(resources().set_critical_off_heap_percentage(50)));
  const Region off_heap = make_region({.off_heap = true});
  const Region on_heap = make_region({});
  ASSERT_EQ(fill(off_heap, 1_KiB).second.code(), Errc::low_memory);
  EXPECT_TRUE(succeeds(on_heap.put("a", "off-heap pressure spares this region")));

  use(90);
  use(10);
  EXPECT_TRUE(fails(off_heap.put("a", "b"), Errc::low_memory, "critical_off_heap_percentage"));
  use(90);
  static_cast<void>(off_heap.clear());
  EXPECT_TRUE(
      fails(off_heap.put("a", "b"), Errc::low_memory, "of 100 MiB is used, and the critical threshold is 80 MiB"));
  EXPECT_TRUE(fails(on_heap.put("a", "b"), Errc::low_memory, "critical_heap_percentage"));
  use(10);
  EXPECT_TRUE(succeeds(off_heap.put("a", "b")));
  EXPECT_EQ(resources().stats(Resource::heap).refusals, 2U);
  EXPECT_EQ(resources().stats(Resource::off_heap).refusals, 2U);
}

TEST_F(Levels, AtCriticalWhateverAddsIsRefusedAndTheRestGoesOn) {
  const Region region = make_region({});
  ASSERT_TRUE(succeeds(region.put_all({{"a", "1"}, {"b", "2"}, {"c", "3"}, {"d", "4"}})));
  use(90);
  EXPECT_TRUE(fails(region.create("e", "5"), Errc::low_memory));
  EXPECT_TRUE(fails(region.replace("a", "1", "0"), Errc::low_memory));
  EXPECT_TRUE(fails(region.compute("a", [](auto) { return "0"; }), Errc::low_memory));
  EXPECT_TRUE(fails(region.scan([](auto, auto) { return true; }), Errc::low_memory));
  EXPECT_EQ(value_at(region, "a"), "1");
  EXPECT_TRUE(succeeds(region.invalidate("a")));
  EXPECT_TRUE(succeeds(region.take("b")));
  EXPECT_TRUE(succeeds(region.compute("c", [](auto) { return std::nullopt; })));
  EXPECT_EQ(region.size(), 2U);
  EXPECT_EQ(region.stats().refusals, 3U);
}

TEST_F(Levels, AScanUnderWayIsCancelledAtHeapCriticalOnly) {
  const Region region = make_region({.off_heap = true});
  ASSERT_TRUE(put_range(region, 0, 100, 1_KiB));
  ASSERT_TRUE(succeeds(resources().set_critical_off_heap_percentage(1)));
  EXPECT_EQ(region.scan([](auto, auto) { return true; }).value().size(), 100U);
  int seen = 0;
  const auto raise_at_ten = [&](auto, auto) {
    if (++seen == 10) use(90);
    return true;
  };
  EXPECT_TRUE(fails(region.scan(raise_at_ten), Errc::low_memory, "heap memory is critical"));
  EXPECT_EQ(seen, 10);
}

TEST_F(Levels, ASetterTakesEffectAtOnce) {
  const Region region = make_region({});
  use(60);
  ASSERT_TRUE(succeeds(resources().set_critical_heap_percentage(55)));
  EXPECT_TRUE(fails(region.put("a", "b"), Errc::low_memory));
  ASSERT_TRUE(succeeds(resources().set_critical_heap_percentage(0)));
  EXPECT_TRUE(succeeds(region.put("a", "b")));
}

TEST_F(Levels, AnImpossiblePercentageIsNamedAndChangesNothing) {
  for (const double percentage : {-1.0, 100.5, std::nan(""), HUGE_VAL, 80.0, 81.0}) {
    EXPECT_TRUE(fails(resources().set_eviction_heap_percentage(percentage), Errc::invalid_argument,
                      "eviction_heap_percentage"));
  }
  EXPECT_TRUE(
      fails(resources().set_critical_heap_percentage(50), Errc::invalid_argument, "critical_heap_percentage (50)"));
  EXPECT_EQ(resources().eviction_heap_percentage(), 50);
  EXPECT_EQ(resources().critical_heap_percentage(), 80);
}

TEST_F(Levels, AHeapLruRegionBringsADefaultThresholdThatFollowsCritical) {
  EXPECT_EQ(resources().eviction_off_heap_percentage(), 0);
  make_region({.eviction = Eviction::heap_lru()});
  EXPECT_EQ(resources().eviction_off_heap_percentage(), 0);
  make_region({.off_heap = true, .eviction = Eviction::heap_lru()});
  EXPECT_EQ(resources().eviction_heap_percentage(), 50);
  for (const auto& [set, implied] : {std::pair{0, 80}, {90, 85}, {10, 5}, {8, 4}}) {
    ASSERT_TRUE(succeeds(resources().set_critical_off_heap_percentage(set)));
    EXPECT_EQ(resources().eviction_off_heap_percentage(), implied);
  }
  ASSERT_TRUE(succeeds(resources().set_eviction_off_heap_percentage(0)));
  make_region({.off_heap = true, .eviction = Eviction::heap_lru()});
  EXPECT_EQ(resources().eviction_off_heap_percentage(), 0);
}

TEST_F(Levels, EvictionCrossingsAreInfoAndCriticalOnesAreErrors) {
  use(60);
  use(10);
  cache().set_log_level(LogLevel::info);
  use(60);
  use(90);
  cache().set_log_level(LogLevel::off);
  use(10);
  cache().close();
  EXPECT_THAT(log.items(),
              ElementsAre(Pair(LogLevel::info, "heap memory went from normal to eviction: 60 MiB of 100 MiB used"),
                          Pair(LogLevel::error, AllOf(HasSubstr("to critical"), HasSubstr("refused")))));
}

TEST_F(Levels, ASubscriberMayCallTheCacheThrowOrCancelItself) {
  Subscription once;
  once = resources()
             .subscribe([&](const LevelChange&) {
               EXPECT_TRUE(succeeds(resources().set_critical_heap_percentage(55)));
               once.cancel();
               throw std::runtime_error("oops");
             })
             .value();
  const Subscription subscription = record_changes();
  use(60);
  ASSERT_TRUE(eventually([&] { return changes.items().size() == 2; }));
  EXPECT_THAT(changes.items(), ElementsAre(Change{normal, eviction}, Change{eviction, critical}));
  EXPECT_THAT(log.items(), testing::Contains(Pair(LogLevel::error, HasSubstr("oops"))).Times(1));
}

TEST_F(Levels, ABlockedSubscriberStallsNeitherWritersNorLevels) {
  std::latch release(1);
  Subscription blocked = resources().subscribe([&](const LevelChange&) { release.wait(); }).value();
  const Region region = make_region({});
  use(90);
  meter.set(10_MiB);
  EXPECT_TRUE(eventually([&] { return region.put("a", "b").has_value(); }));
  release.count_down();
  blocked.cancel();
}

TEST_F(Levels, ClosingWaitsForTheLastEventsEvenIfASubscriberClosedFirst) {
  std::atomic<bool> closed = false;
  std::atomic<bool> finished = false;
  const auto close_then_linger = [&](const LevelChange&) {
    cache().close();
    closed = true;
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
    finished = true;
  };
  const Subscription subscription = resources().subscribe(close_then_linger).value();
  use(60);
  ASSERT_TRUE(eventually([&] { return closed.load(); }));
  cache().close();
  EXPECT_TRUE(finished);
}

TEST(Subscribers, OneMayDestroyTheCache) {
  const ManualMeter meter;
  std::optional<Cache> cache =
      Cache::create({.max_heap = 100, .eviction_heap_percentage = 50, .heap_meter = meter.meter()}).value();
  std::atomic<bool> destroyed = false;
  const Subscription subscription = cache->resource_manager()
                                        .subscribe([&](const LevelChange&) {
                                          cache.reset();
                                          destroyed = true;
                                        })
                                        .value();
  meter.set(60);
  EXPECT_TRUE(eventually([&] { return destroyed && threads_named("headroom-") == 0; }));
}

TEST_F(Levels, EventsCarryTheInjectedClocksTimeAndAThrowingMeterKeepsItsLastReading) {
  const TimePoint noon{std::chrono::hours(12)};
  open({.max_heap = 100,
        .eviction_heap_percentage = 50,
        .heap_meter = {.used_bytes =
                           [used = meter.meter().used_bytes] {
                             const std::size_t reading = used();
                             return reading != 99 ? reading : throw std::runtime_error("unreadable");
                           }},
        .clock = [=] { return noon; }});
  Record<TimePoint> times;
  const Subscription subscription =
      resources().subscribe([&](const LevelChange& change) { times.add(change.time); }).value();
  for (const std::size_t used : {60U, 99U}) {
    meter.set(used);
    resources().poll();
  }
  EXPECT_EQ(resources().stats(Resource::heap).used_memory, 60U);
  cache().close();
  EXPECT_THAT(times.items(), ElementsAre(noon));
}

}  // namespace
}  // namespace headroom::test
