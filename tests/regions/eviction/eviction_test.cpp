// Limits and orders: how much a region keeps, and which entries.
#include "regions/src/core/cache_core.hpp"
#include "regions/src/core/region_core.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using Evictions = CacheTest;

std::size_t present(const Region& region, std::size_t first, std::size_t count) {
  std::size_t found = 0;
  for (std::size_t n = first; n < first + count; ++n) found += region.contains(key(n)) ? 1U : 0U;
  return found;
}

TEST_F(Evictions, LruTakesUntouchedEntriesFirst) {
  const Region region = make_region({.eviction = Eviction::entry_count(100)});
  ASSERT_TRUE(put_range(region, 0, 100, 20));
  for (std::size_t n = 0; n < 25; ++n) ASSERT_TRUE(region.get(key(n)));
  ASSERT_TRUE(put_range(region, 25, 25, 20));
  ASSERT_TRUE(put_range(region, 100, 50, 20));
  EXPECT_EQ(present(region, 0, 50), 50U);
  EXPECT_EQ(present(region, 50, 50), 0U);
}

TEST_F(Evictions, FifoIgnoresReadsAndOverwrites) {
  const Region region = make_region({.eviction = Eviction::entry_count(100), .eviction_order = EvictionOrder::fifo});
  ASSERT_TRUE(put_range(region, 0, 100, 20));
  for (std::size_t n = 0; n < 25; ++n) ASSERT_TRUE(region.get(key(n)));
  ASSERT_TRUE(put_range(region, 25, 25, 20));
  ASSERT_TRUE(put_range(region, 100, 50, 20));
  EXPECT_EQ(present(region, 50, 100), 100U);
}

// Reads each key in turn, puts it on a miss, and returns the hits.
std::size_t play(const Region& region, std::size_t first, std::size_t count) {
  std::size_t hits = 0;
  for (std::size_t n = first; n < first + count; ++n) {
    if (region.get(key(n))) {
      ++hits;
    } else {
      EXPECT_TRUE(put_range(region, n, 1, 20));
    }
  }
  return hits;
}

TEST_F(Evictions, AdaptiveKeepsAWorkingSetThroughAScanThatFlushesLru) {
  for (const auto& [order, kept] : {std::pair{EvictionOrder::lru, 0U}, {EvictionOrder::adaptive, 500U}}) {
    const Region region = make_region({.eviction = Eviction::entry_count(1'000), .eviction_order = order});
    for (int pass = 0; pass < 3; ++pass) play(region, 0, 500);
    play(region, 1'000, 10'000);
    EXPECT_EQ(present(region, 0, 500), kept);
  }
}

TEST_F(Evictions, AdaptiveHitsInALoopThatLruAlwaysMisses) {
  const auto hits_in_tenth_lap = [&](EvictionOrder order) {
    const Region region = make_region({.eviction = Eviction::entry_count(10'000), .eviction_order = order});
    for (int lap = 0; lap < 9; ++lap) play(region, 0, 15'000);
    return play(region, 0, 15'000);
  };
  EXPECT_EQ(hits_in_tenth_lap(EvictionOrder::lru), 0U);
  EXPECT_GT(hits_in_tenth_lap(EvictionOrder::adaptive), 9'000U);
}

TEST_F(Evictions, AdaptiveFollowsAWorkingSetThatMoves) {
  const Region region =
      make_region({.eviction = Eviction::entry_count(1'000), .eviction_order = EvictionOrder::adaptive});
  for (std::size_t first = 0; first < 5'000; first += 1'000) {
    for (int pass = 0; pass < 4; ++pass) play(region, first, 800);
    EXPECT_GT(play(region, first, 800), 760U) << first;
  }
}

TEST_F(Evictions, ALargeRegionKeepsNearlyExactOrderHoweverLongItRuns) {
  const Region region = make_region({.eviction = Eviction::entry_count(20'000), .eviction_order = EvictionOrder::fifo});
  ASSERT_TRUE(put_range(region, 0, 300'000, 0));
  EXPECT_GT(present(region, 280'000, 20'000), 19'000U);
  EXPECT_EQ(present(region, 285'000, 15'000), 15'000U);
}

TEST_F(Evictions, ACountLimitHoldsForTheWholeRegionUnderRacingWriters) {
  for (const std::size_t limit : {1U, 10U, 5'000U}) {
    const Region region = make_region({.off_heap = true, .buckets = 113, .eviction = Eviction::entry_count(limit)});
    in_parallel(4, [&](std::size_t thread) {
      for (std::size_t n = 0; n < 5'000; n += 50) {
        ASSERT_TRUE(put_range(region, (thread << 20U) + n, 50, 20));
        ASSERT_LE(region.size(), limit);
      }
    });
    EXPECT_EQ(region.size(), limit);
    EXPECT_EQ(region.stats().evictions, 20'000 - limit);
  }
}

TEST_F(Evictions, AMemoryLimitCountsWholeEntries) {
  const Region region = make_region({.off_heap = true, .eviction = Eviction::memory_size(100_KiB)});
  ASSERT_TRUE(put_range(region, 100, 500, 1001));
  EXPECT_EQ(region.stats().off_heap_bytes, 100_KiB);
  EXPECT_TRUE(fails(region.put("big", bytes(0, 100_KiB)), Errc::too_large, "limit"));
  EXPECT_EQ(region.size(), 100U);

  // The oldest entry grows. Its neighbours make room, and it is not evicted for its own sake.
  ASSERT_TRUE(succeeds(region.replace(key(500), bytes(0, 50_KiB))));
  EXPECT_EQ(region.size(), 50U);
  EXPECT_EQ(value_at(region, key(500)), bytes(0, 50_KiB));
}

TEST_F(Evictions, ALimitChangesAtRunTime) {
  const Region region = make_region({.eviction = Eviction::entry_count(100)});
  ASSERT_TRUE(put_range(region, 0, 100, 20));
  ASSERT_TRUE(succeeds(region.set_eviction_limit(10)));
  EXPECT_EQ(present(region, 90, 10), region.size());
  ASSERT_TRUE(succeeds(region.set_eviction_limit(200)));
  ASSERT_TRUE(put_range(region, 100, 500, 20));
  EXPECT_EQ(region.size(), 200U);
  EXPECT_TRUE(fails(region.set_eviction_limit(0), Errc::invalid_argument));
  EXPECT_EQ(region.eviction_limit(), 200U);
  EXPECT_TRUE(fails(make_region({}).set_eviction_limit(5), Errc::invalid_argument));
}

TEST_F(Evictions, AWriteThatIsBoundToFailEvictsNothing) {
  const Region kept = make_region({.off_heap = true});
  const Region lru = make_region({.off_heap = true, .eviction = Eviction::heap_lru()});
  ASSERT_TRUE(put_range(kept, 0, 40, 1_MiB));
  ASSERT_TRUE(put_range(lru, 0, 10, 1_MiB));
  EXPECT_TRUE(fails(lru.put("never", bytes(0, 64_MiB)), Errc::too_large, "off_heap_memory_size"));
  EXPECT_TRUE(fails(lru.put(key(0), bytes(0, 30_MiB)), Errc::out_of_off_heap_memory));
  EXPECT_TRUE(fails(lru.create(key(0), bytes(0, 5_MiB)), Errc::already_exists));
  EXPECT_EQ(lru.size(), 10U);
  EXPECT_TRUE(value_at(lru, key(0)) == bytes(0, 1_MiB));
}

TEST_F(Evictions, AnOverwriteThatCannotFitBesideItsOldValueEvictsNothing) {
  for (const Eviction eviction : {Eviction::memory_size(64_MiB), Eviction::heap_lru()}) {
    open();
    const Region region = make_region({.off_heap = true, .eviction = eviction});
    ASSERT_TRUE(put_range(region, 0, 1, 40_MiB));
    ASSERT_TRUE(put_range(region, 1, 100, 1_KiB));
    EXPECT_TRUE(fails(region.put(key(0), bytes(1, 40_MiB)), Errc::out_of_off_heap_memory));
    EXPECT_EQ(region.size(), 101U);
  }
}

TEST_F(Evictions, AValueAboveTheEvictionThresholdIsTooLarge) {
  const Region region = make_region({.off_heap = true, .eviction = Eviction::heap_lru()});
  ASSERT_TRUE(put_range(region, 0, 100, 1_KiB));
  EXPECT_TRUE(fails(region.put("big", bytes(0, 56_MiB)), Errc::too_large, "eviction threshold"));
  EXPECT_EQ(region.size(), 100U);
}

TEST_F(Evictions, HugeValuesFromManyThreadsAreNeverRefused) {
  open({.off_heap_memory_size = 16_MiB, .critical_off_heap_percentage = 90});
  const Region region = make_region({.off_heap = true, .eviction = Eviction::heap_lru()});
  in_parallel(4, [&](std::size_t thread) { EXPECT_TRUE(put_range(region, thread * 100, 20, 5_MiB)); });
}

TEST_F(Evictions, NorAreHugeBatchesOrHugeWritesToASource) {
  for (const DataSource& source : {DataSource(), DataSource{.write = [](auto) { return Result<>(); }}}) {
    open({.off_heap_memory_size = 16_MiB, .critical_off_heap_percentage = 90});
    const Region region = make_region({.off_heap = true, .eviction = Eviction::heap_lru(), .source = source});
    const std::string value(5_MiB / 2, 'x');
    in_parallel(6, [&](std::size_t thread) {
      for (std::size_t n = thread * 100; n < thread * 100 + 20; n += 2) {
        EXPECT_TRUE(succeeds(region.commit({Operation::put(key(n), value), Operation::put(key(n + 1), value)})));
      }
    });
  }
}

TEST_F(Evictions, AHugeWriteThatIsAtItsSourceDoesNotBlockOthers) {
  open({.off_heap_memory_size = 16_MiB});
  const Region other = make_region(off_heap_lru);
  const auto write = [&](auto) {
    std::thread([&] { EXPECT_TRUE(put_range(other, 0, 1, 1_MiB)); }).join();
    return other.put("nested", std::string(1_MiB, 'x'));
  };
  EXPECT_TRUE(put_range(make_region({.off_heap = true, .eviction = Eviction::heap_lru(), .source = {.write = write}}),
                        0, 1, 1_MiB));
  EXPECT_EQ(other.size(), 2U);
}

TEST_F(Evictions, AScanKeepsOnlyTheEntryThatItIsVisitingFromEviction) {
  open({.off_heap_memory_size = 16_MiB});
  const Region region = make_region(off_heap_lru);
  ASSERT_TRUE(put_range(region, 0, 1'000, 12_KiB));
  std::size_t visits = 0;
  const auto overwrite_the_arena = [&](auto, auto) {
    if (visits++ == 0) {
      EXPECT_TRUE(put_range(region, 1'000, 3'000, 12_KiB));
    }
    return false;
  };
  ASSERT_TRUE(succeeds(region.scan(overwrite_the_arena)));
  EXPECT_EQ(present(region, 0, 1'000), 1U);
}

TEST_F(Evictions, MemoryPressurePassesOverHeldEntriesSinceEvictingThemFreesNothing) {
  for (const EvictionOrder order : {EvictionOrder::lru, EvictionOrder::adaptive}) {
    open();
    const Region region = make_region({.off_heap = true, .eviction = Eviction::heap_lru(), .eviction_order = order});
    ASSERT_TRUE(put_range(region, 0, 1'400, 32_KiB));
    const auto everything = region.scan([](auto, auto) { return true; }).value();
    ASSERT_TRUE(put_range(region, 2'000, 1'000, 32_KiB));
    EXPECT_EQ(present(region, 0, 1'400), 1'400U);
  }
}

TEST_F(Evictions, AWriterWhoseRegionIsEmptyEvictsFromAnother) {
  open({.off_heap_memory_size = 64_MiB, .eviction_off_heap_percentage = 80, .critical_off_heap_percentage = 90});
  const Region full = make_region({.off_heap = true, .eviction = Eviction::heap_lru()});
  const Region empty = make_region({.off_heap = true, .eviction = Eviction::heap_lru()});
  ASSERT_TRUE(put_range(full, 0, 12'000, 4_KiB));
  detail::CacheCore::of(cache()).stop_background_work();
  ASSERT_TRUE(put_range(empty, 0, 1, 16_MiB));
  EXPECT_EQ(empty.size(), 1U);
  EXPECT_LT(cache().off_heap_stats().used_memory, 52_MiB);
  EXPECT_EQ(resources().stats(Resource::off_heap).critical_events, 0U);
}

TEST_F(Evictions, ARegionThatEvictsNeverRunsOutOfArenaEvenWithoutThresholds) {
  for (const Eviction eviction :
       {Eviction::heap_lru(), Eviction::memory_size(8_MiB), Eviction::entry_count(1'000'000)}) {
    open({.off_heap_memory_size = 8_MiB, .eviction_off_heap_percentage = 0});
    const Region region = make_region({.off_heap = true, .eviction = eviction});
    in_parallel(3, [&](std::size_t thread) {
      for (std::size_t n = 0; n < 4'000; ++n)
        ASSERT_TRUE(put_range(region, (thread << 20U) + n, 1, 9 + n * 7919 % 6000));
    });
    EXPECT_GT(cache().off_heap_stats().used_memory, 7_MiB);
  }
}

TEST_F(Evictions, CrossingAMillionEntriesNearTheLimitCausesNoBurst) {  // Scenario 11
  constexpr std::size_t crossing = std::size_t{1} << 20U;
  constexpr std::size_t entry_size = 40;
  open({.off_heap_memory_size = 64_MiB,
        .eviction_off_heap_percentage = 100.0 * (crossing + 50'000) * entry_size / 64_MiB});
  const Region region = make_region({.off_heap = true, .eviction = Eviction::heap_lru()});
  detail::CacheCore& core = detail::CacheCore::of(cache());
  core.stop_background_work();  // Every eviction is then some call's own.
  ASSERT_TRUE(put_range(region, 0, crossing - 100'000, 13));
  RegionStats before = region.stats();
  for (std::size_t n = crossing - 100'000; n < crossing + 100'000; n += 10) {
    ASSERT_TRUE(put_range(region, n, 10, 13));
    const RegionStats after = region.stats();
    ASSERT_LE(after.evictions - before.evictions, 10 + detail::EntryStore::max_run);
    ASSERT_LE(after.index_bytes, before.index_bytes + 256_KiB);
    before = after;
  }
  EXPECT_GT(before.evictions, 0U);
  EXPECT_GT(region.size(), crossing);

  // A segment is the most that one call ever rebuilds.
  const detail::Index& index = core.regions.find(region.name())->map().index();
  index.for_each_segment(0, index.end(), [](detail::Position, std::uint32_t size) {
    EXPECT_LE(size, 5'200U);
    return true;
  });
}

}  // namespace
}  // namespace headroom::test
