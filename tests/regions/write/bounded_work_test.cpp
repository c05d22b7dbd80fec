// No call works in proportion to the cache. Each test counts the most that one call does, at two sizes.
#include <thread>

#include "base/src/threads/thread_work.hpp"
#include "regions/src/core/cache_core.hpp"
#include "regions/src/core/region_core.hpp"
#include "tests/support/fakes.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

class BoundedWork : public CacheTest {
 protected:
  /// Entries that one of `count` puts evicts or expires, and what it looks at to find them, at the most.
  static std::uint64_t most_work_of_a_put(const Region& region, std::size_t first, std::size_t count,
                                          std::size_t size) {
    const auto work = [&] {
      const RegionStats stats = region.stats();
      return stats.evictions + stats.expirations + detail::thread_work.searched;
    };
    std::uint64_t most = 0;
    for (std::size_t n = first; n < first + count; ++n) {
      const std::uint64_t before = work();
      EXPECT_TRUE(put_range(region, n, 1, size));
      most = std::max(most, work() - before);
    }
    return most;
  }

  /// `work_at(scale)` is the most work of a call in a cache that is `scale` times as large.
  static void expect_no_growth(const std::function<std::uint64_t(std::size_t scale)>& work_at) {
    const std::uint64_t small = work_at(1);
    EXPECT_GT(small, 0U);
    EXPECT_LE(work_at(4), small + small / 2);
  }

  /// Fills an arena quickly, with entries of which a mebibyte holds few.
  static void fill_with_large_entries(const Region& region, std::size_t bytes, PutOptions options = {}) {
    const std::string value(16_KiB, 'x');
    for (std::size_t n = 0; n < bytes / (value.size() + 40); ++n)
      ASSERT_TRUE(succeeds(region.put(key(n), value, options)));
  }
};

TEST_F(BoundedWork, KeysInTheOrderOfAScanFillAnotherRegionEvenly) {  // Scenario 24
  open({.off_heap_memory_size = 64_MiB});
  const Region source = make_region({.off_heap = true});
  const Region copy = make_region({.off_heap = true});
  ASSERT_TRUE(put_range(source, 0, 200'000, 9));
  for (auto all = source.scan([](auto, auto) { return true; }).value(); const auto& [name, value] : all) {
    ASSERT_TRUE(succeeds(copy.put(name, value.view())));
  }
  const detail::Index& index = detail::RegionCore::of(copy).map().index();
  index.for_each_segment(0, index.end(), [](detail::Position, std::uint32_t size) {
    EXPECT_LE(size, 5'200U);
    return true;
  });
}

#if !defined(__SANITIZE_THREAD__) && !defined(__SANITIZE_ADDRESS__)  // Their shadow memory would be real.
TEST_F(BoundedWork, FreeBytesAreFoundAnywhereInAHugeArena) {         // Scenario 25
  if (detail::ProcessMemory().limit() < 7_GiB) GTEST_SKIP() << "this needs 7 GiB of memory";
  open({.off_heap_memory_size = 5_GiB});
  const Region staying = make_region({.off_heap = true});
  const Region leaving = make_region({.off_heap = true});
  const std::string value(2_KiB, 'x');
  std::size_t n = 0;
  for (; n < 5_GiB * 5 / 7 / (2_KiB + 24); ++n) ASSERT_TRUE(succeeds(staying.put(key(n), value)));
  // The two alternate in the rest, so what is freed there has to be gathered too.
  while ((n % 2 == 0 ? staying : leaving).put(key(n), value)) ++n;
  ASSERT_TRUE(succeeds(leaving.clear()));
  EXPECT_LT(most_work_of_a_put(leaving, 0, 2'000, 4_KiB), 2'000U);
}
#endif

TEST_F(BoundedWork, WhenEntriesWereEvictedBeforeTheirDeadlines) {  // Scenario 26
  expect_no_growth([&](std::size_t scale) {
    const ManualClock clock;
    open({.off_heap_memory_size = scale * 2_MiB, .clock = clock.clock()});
    const Region region =
        make_region({.off_heap = true, .eviction = Eviction::heap_lru(), .entry_time_to_live = {10s}});
    stop_background_work_of(cache());
    const std::size_t count = scale * 2_MiB / 48;
    EXPECT_TRUE(put_range(region, 0, count, 16));
    clock.advance(5s);
    EXPECT_TRUE(put_range(region, count, 2 * count, 16));
    clock.advance(6s);
    return most_work_of_a_put(region, 3 * count, 2'000, 16);
  });
}

TEST_F(BoundedWork, WhenTheArenaIsFullAndHasNoThreshold) {
  expect_no_growth([&](std::size_t scale) {
    open({.off_heap_memory_size = scale * 64_MiB, .eviction_off_heap_percentage = 0});
    const Region region = make_region(off_heap_lru);
    fill_with_large_entries(region, scale * 64_MiB - 1_MiB);
    return most_work_of_a_put(region, 1'000'000, 1'000, 16_KiB);
  });
}

TEST_F(BoundedWork, WritersStopMakingSlackInAFullArenaOnceThereIsEnough) {
  open({.off_heap_memory_size = 128_MiB, .eviction_off_heap_percentage = 0});
  const Region region = make_region(off_heap_lru);
  // What a thread frees by dropping values must count too, though that thread never writes.
  fill_with_large_entries(region, 100_MiB);
  auto held = region.scan([](auto, auto) { return true; }).value();
  ASSERT_TRUE(succeeds(region.clear()));
  std::thread([&] { held.clear(); }).join();

  fill_with_large_entries(region, 200_MiB);
  EXPECT_GT(cache().off_heap_stats().used_memory, 120_MiB);
}

TEST_F(BoundedWork, WhenAWriterEvictsItsWayOutOfCritical) {
  expect_no_growth([&](std::size_t scale) {
    open({.off_heap_memory_size = scale * 64_MiB, .eviction_off_heap_percentage = 90});
    const Region region = make_region(off_heap_lru);
    stop_background_work_of(cache());
    fill_with_large_entries(region, scale * 52_MiB);
    EXPECT_TRUE(succeeds(resources().set_eviction_off_heap_percentage(70)));
    EXPECT_TRUE(succeeds(resources().set_critical_off_heap_percentage(80)));
    EXPECT_EQ(resources().level(Resource::off_heap), Level::critical);
    const std::uint64_t most = most_work_of_a_put(region, 1'000'000, 100, 16_KiB);
    EXPECT_EQ(resources().level(Resource::off_heap), Level::eviction);
    return most;
  });
}

TEST_F(BoundedWork, WhenAWriterExpiresItsWayOutOfCritical) {
  expect_no_growth([&](std::size_t scale) {
    const ManualClock clock;
    open({.off_heap_memory_size = scale * 64_MiB, .clock = clock.clock()});
    const Region region = make_region({.off_heap = true});
    fill_with_large_entries(region, scale * 52_MiB, {.lifetime = 1s});
    stop_background_work_of(cache());
    EXPECT_TRUE(succeeds(resources().set_critical_off_heap_percentage(80)));
    clock.advance(1s);
    return most_work_of_a_put(region, 1'000'000, 100, 16_KiB);
  });
}

TEST_F(BoundedWork, WhenARegionOfManySegmentsIsNearlyEmpty) {
  expect_no_growth([&](std::size_t scale) {
    return most_work_of_a_put(make_region({.buckets = scale * 1'000, .eviction = Eviction::entry_count(3)}), 0, 200,
                              20);
  });
}

TEST_F(BoundedWork, WhenTheOldestEntriesAreOnTheHeap) {
  for (const std::size_t tiny_entries : {40'000U, 160'000U}) {
    open({.off_heap_memory_size = 4_MiB});
    const Region region = make_region({.off_heap = true, .eviction = Eviction::entry_count(1'000'000)});
    ASSERT_TRUE(put_range(region, 0, tiny_entries, 8));
    EXPECT_LT(most_work_of_a_put(region, 1'000'000, 1'200, 4_KiB), 20'000U);
  }
}

TEST_F(BoundedWork, WhenThereAreManyRegionsOfFewEntries) {
  constexpr std::size_t puts = 8'000;
  open({.max_memory = 16_MiB});
  std::vector<Region> regions;
  while (regions.size() < 500) regions.push_back(make_region({.eviction = Eviction::heap_lru()}));
  stop_background_work_of(cache());
  const std::uint64_t searched_before = detail::thread_work.searched;
  for (std::size_t n = 0; n < puts; ++n) ASSERT_TRUE(put_range(regions[n % regions.size()], n, 1, 4_KiB));
  EXPECT_LT(detail::thread_work.searched - searched_before, 10 * puts);
  EXPECT_LE(resources().stats(Resource::memory).used_memory, 16_MiB);
}

TEST_F(BoundedWork, WhenEveryEntryIsHeld) {
  expect_no_growth([&](std::size_t scale) {
    open({.off_heap_memory_size = scale * 4_MiB, .eviction_off_heap_percentage = 90});
    const Region region = make_region({.off_heap = true, .buckets = scale * 300, .eviction = Eviction::heap_lru()});
    stop_background_work_of(cache());
    EXPECT_TRUE(put_range(region, 0, scale * 3'000, 1_KiB));
    const auto everything = region.scan([](auto, auto) { return true; }).value();
    EXPECT_TRUE(succeeds(resources().set_eviction_off_heap_percentage(50)));
    return most_work_of_a_put(region, 1'000'000, 1, 1_KiB);
  });
}

TEST_F(BoundedWork, WhileAnotherThreadLowersTheLimit) {
  expect_no_growth([&](std::size_t scale) {
    const Region region = make_region({.eviction = Eviction::entry_count(scale * 10'000)});
    EXPECT_TRUE(put_range(region, 0, scale * 10'000, 20));
    // The put comes just as the new limit is in force, and before anything is evicted for it.
    std::uint64_t work = 0;
    detail::RegionCore::of(region).map().limit().set_limit(
        10, [&] { work = most_work_of_a_put(region, 1'000'000, 1, 20); });
    return work;
  });
}

}  // namespace
}  // namespace headroom::test
