// Off-heap regions under changing sizes, full arenas and held values.
#include "base/src/random.hpp"
#include "regions/src/core/cache_core.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

const RegionOptions plain{.off_heap = true};

using OffHeap = CacheTest;

TEST_F(OffHeap, LargeValuesDisplaceSmallOnesAtTheFirstTry) {  // Scenario 1
  const Region region = make_region(off_heap_lru);
  ASSERT_TRUE(put_range(region, 0, 500'000, 100));
  in_parallel(4, [&](std::size_t thread) { EXPECT_TRUE(put_range(region, (thread + 1) << 20U, 60, 500_KiB)); });
}

TEST_F(OffHeap, EarlierSizesDoNotLowerTheHitRatio) {  // Scenario 2
  const auto hit_ratio = [&](std::size_t earlier_entries) {
    open();
    const Region region = make_region(off_heap_lru);
    EXPECT_TRUE(put_range(region, 1'000'000, earlier_entries, 100));
    double hits = 0;
    for (std::size_t request = 0; request < 5 * 8192UL; ++request) {
      if (region.get(key(request % 8192))) {
        ++hits;
      } else {
        EXPECT_TRUE(put_range(region, request % 8192, 1, 4_KiB));
      }
    }
    return hits / (5 * 8192);
  };
  const double fresh = hit_ratio(0);
  EXPECT_EQ(fresh, 0.8);
  EXPECT_NEAR(hit_ratio(500'000), fresh, 0.05);
}

TEST_F(OffHeap, ScatteredSurvivorsAreMovedOutOfTheWay) {  // Scenario 3
  const Region region = make_region(plain);
  const std::size_t small = fill(region, 150).first;
  std::vector<std::size_t> survivors;
  detail::Random random(3);
  for (std::size_t n = 0; n < small; ++n) {
    if (random() % 10 == 0) {
      survivors.push_back(n);
    } else {
      ASSERT_TRUE(succeeds(region.remove(key(n))));
    }
  }
  const std::size_t large = fill(region, 8_KiB, small).first - small;
  EXPECT_GE(survivors.size() * 150 + large * 8_KiB, 64_MiB * 85 / 100);
  EXPECT_LT(cache().off_heap_stats().free_memory, 9_KiB);
  for (const std::size_t n : survivors) ASSERT_EQ(value_at(region, key(n)), bytes(n, 150));
}

TEST_F(OffHeap, EntriesSlidePastHolesThatAreTooSmallForAnyOfThem) {
  open({.off_heap_memory_size = 16_MiB});
  const Region region = make_region(plain);
  std::size_t count = 0;
  while (region.put(key(count), bytes(count, count % 2 == 0 ? 1000 : 1100))) ++count;
  for (std::size_t n = 0; n < count; n += 2) ASSERT_TRUE(succeeds(region.remove(key(n))));
  ASSERT_TRUE(put_range(region, count, 1, 7_MiB));
  EXPECT_EQ(region.stats().heap_bytes, 0U);
  for (std::size_t n = 1; n < count; n += 2) ASSERT_EQ(value_at(region, key(n)), bytes(n, 1100));
}

TEST_F(OffHeap, HeldValuesStayInPlaceWhileTheirNeighboursMove) {
  open({.off_heap_memory_size = 8_MiB});
  const Region region = make_region(plain);
  const std::size_t count = fill(region, 500).first;
  std::vector<Value> held;
  for (std::size_t n = 1; n < count; n += 2'000) held.push_back(region.get(key(n)).value());
  for (std::size_t n = 0; n < count; n += 2) ASSERT_TRUE(succeeds(region.remove(key(n))));
  EXPECT_GT(fill(region, 64_KiB, count).first - count, 50U);
  for (std::size_t i = 0; i < held.size(); ++i) {
    EXPECT_EQ(held[i].view(), bytes(1 + i * 2'000, 500));
    EXPECT_EQ(region.get(key(1 + i * 2'000)).value().data(), held[i].data());
  }
}

TEST_F(OffHeap, EverySizeMakesTheRoundTrip) {  // Scenario 5
  std::vector<std::size_t> sizes;
  for (std::size_t size = 0; size <= 64; ++size) sizes.push_back(size);
  // The last free list and a slab, as value sizes and as chunk sizes.
  for (const std::size_t boundary : {128_KiB, 128_KiB - 17, 1_MiB, 1_MiB - 17, 16_MiB}) {
    sizes.insert(sizes.end(), {boundary - 1, boundary, boundary + 1});
  }
  for (const Region& region : {make_region(plain), make_region({})}) {
    for (const std::size_t size : sizes) {
      ASSERT_TRUE(succeeds(region.put("k", bytes(size, size)))) << size;
      ASSERT_TRUE(value_at(region, "k") == bytes(size, size)) << size;
      ASSERT_EQ(region.stats().off_heap_bytes != 0, region.options().off_heap && size > 8) << size;
    }
  }
}

#if !defined(__SANITIZE_THREAD__)                                        // Its shadow of 4 GiB would take 16 more.
TEST_F(OffHeap, TwoGibibytesMakeTheRoundTripAndOneByteMoreIsTooLarge) {  // Scenario 5
  if (detail::ProcessMemory().limit() < 8_GiB) GTEST_SKIP() << "this needs 8 GiB of memory";
  open({.off_heap_memory_size = 2_GiB + 1_MiB});
  const Region region = make_region(plain);
  const std::string value = bytes(5, 2_GiB + 1);
  EXPECT_TRUE(fails(region.put("k", value), Errc::too_large, "2 GiB"));
  const std::string_view largest(value.data(), 2_GiB);
  ASSERT_TRUE(succeeds(region.put("k", largest)));
  EXPECT_TRUE(region.get("k").value().view() == largest);
}
#endif

TEST_F(OffHeap, AFullArenaRefusesLosesNothingAndRecovers) {  // Scenario 6
  const Region region = make_region(plain);
  const auto [count, error] = fill(region, 1_KiB);
  EXPECT_TRUE(is_error(&error, Errc::out_of_off_heap_memory, "of 64 MiB is free"));
  EXPECT_TRUE(fails(region.put(key(0), bytes(1, 2_KiB)), Errc::out_of_off_heap_memory));
  for (std::size_t n = 0; n < count; ++n) ASSERT_EQ(value_at(region, key(n)), bytes(n, 1_KiB));
  for (std::size_t n = 0; n < count; ++n) {
    if (n % 10 < 3) static_cast<void>(region.remove(key(n)));
  }
  EXPECT_TRUE(put_range(region, count, count / 10, 1_KiB));
  EXPECT_TRUE(put_range(region, 2 * count, 100, 100_KiB));
}

TEST_F(OffHeap, HeldValuesThatFillTheArenaGiveAnErrorUntilTheyAreReleased) {  // Scenario 10
  for (const auto& [critical, code] : {std::pair{0, Errc::out_of_off_heap_memory}, {90, Errc::low_memory}}) {
    open({.off_heap_memory_size = 64_MiB, .critical_off_heap_percentage = static_cast<double>(critical)});
    const Region region = make_region(off_heap_lru);
    std::vector<Value> held;
    Result<> stored;
    for (std::size_t n = 0; (stored = region.put(key(n), bytes(n, 16_KiB))); ++n) {
      if (Result<Value> value = region.get(key(n))) held.push_back(std::move(*value));
    }
    EXPECT_TRUE(fails(stored, code, "release held values"));
    EXPECT_GT(held.size() * 16_KiB, 56_MiB);
    held.clear();
    EXPECT_TRUE(put_range(region, 0, 5'000, 16_KiB));
  }
}

TEST_F(OffHeap, TheCountersAddUpAfterAMixedConcurrentRun) {  // Scenario 16
  open({.off_heap_memory_size = 8_MiB, .eviction_off_heap_percentage = 90});
  const std::array regions{make_region(off_heap_lru),
                           make_region({.off_heap = true, .buckets = 7, .eviction = Eviction::entry_count(500)})};
  std::atomic<std::uint64_t> gets = 0;
  std::atomic<std::uint64_t> puts = 0;
  in_parallel(6, [&](std::size_t thread) {
    detail::Random random(thread);
    for (std::size_t i = 1; i <= 20'000; ++i) {
      const Region& region = regions[random() % 2];
      const std::size_t n = random() % 8'000;
      if (const std::uint64_t dice = random() % 10; dice < 5) {
        ASSERT_TRUE(put_range(region, n, 1, random() % (2U << (random() % 16))));
        ++puts;
      } else if (dice < 8) {
        region.read(key(n), [&](std::string_view value) { EXPECT_TRUE(value == bytes(n, value.size())); }).has_value();
        ++gets;
      } else if (dice == 8) {
        static_cast<void>(region.remove(key(n)));
      } else {
        static_cast<void>(region.invalidate(key(n)));
      }
      if (thread == 0 && i % 7'000 == 0) static_cast<void>(region.clear());
    }
  });
  ASSERT_TRUE(eventually([&] { return resources().level(Resource::off_heap) == Level::normal; }));
  detail::CacheCore::of(cache()).stop_background_work();
  for (const Region& region : regions) {
    const RegionStats stats = region.stats();
    std::size_t keys = 0;
    for (std::size_t n = 0; n < 8'000; ++n) keys += region.contains(key(n)) ? 1U : 0U;
    EXPECT_EQ(stats.creates - stats.removes - stats.evictions - stats.cleared, keys);
    EXPECT_GT(stats.evictions, 0U);
    gets -= stats.gets;
    puts -= stats.puts;
  }
  EXPECT_EQ(gets, 0U);
  EXPECT_EQ(puts, 0U);
  const OffHeapStats memory = cache().off_heap_stats();
  EXPECT_EQ(memory.used_memory, regions[0].stats().off_heap_bytes + regions[1].stats().off_heap_bytes);
  EXPECT_EQ(memory.used_memory + memory.free_memory, 8_MiB);
  EXPECT_GT(memory.defragmentations, 0U);
}

}  // namespace
}  // namespace headroom::test
