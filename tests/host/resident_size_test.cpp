// The real resident size of a process whose caches are full.
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using ResidentSize = CacheTest;

void put_tiny_values(const Region& region) {
  for (std::size_t n = 0; n < 3'000'000; ++n) {
    std::string name = key(n);
    name.resize(100, '.');
    ASSERT_TRUE(succeeds(region.put(name, "12345678")));
  }
}

TEST_F(ResidentSize, AnArenaBoundsARegionOfTinyValues) {
  const std::size_t before = process_bytes("RssAnon");
  open({.off_heap_memory_size = 32_MiB});
  put_tiny_values(make_region(off_heap_lru));
  EXPECT_LT(process_bytes("RssAnon") - before, 40_MiB);
}

TEST_F(ResidentSize, MaxMemoryIsNearlyAllUsedAndALowerOneGivesPagesBack) {
  const std::size_t before = process_bytes("RssAnon");
  open({.max_memory = 128_MiB});
  put_tiny_values(make_region(off_heap_lru));
  EXPECT_THAT(process_bytes("RssAnon") - before,
              testing::AllOf(testing::Gt(128_MiB * 95 / 100), testing::Lt(128_MiB * 103 / 100)));
  ASSERT_TRUE(succeeds(resources().set_max_memory(33_MiB)));
  EXPECT_LT(process_bytes("RssAnon") - before, 36_MiB);
}

TEST_F(ResidentSize, MovingLargeValuesLeavesNothingInMalloc) {
  const std::string value = bytes(1, 2_MiB);
  const std::size_t before = process_bytes("RssAnon");
  open({.max_memory = 32_MiB});
  const Region region = make_region(off_heap_lru);
  in_parallel(16, [&](std::size_t thread) {
    for (std::size_t n = thread * 40; n < (thread + 1) * 40; ++n)
      static_cast<void>(region.put(key(n), std::string_view(value).substr(0, 1_MiB + n * 77'777 % 1_MiB)));
  });
  EXPECT_GT(cache().off_heap_stats().defragmentations, 0U);
  EXPECT_LT(process_bytes("RssAnon") - before, 38_MiB);
}

TEST_F(ResidentSize, SeveralCachesShedTheProcesssExcessOnceBetweenThem) {
  const std::size_t start = process_bytes("RssAnon");
  std::vector<Cache> caches;
  std::vector<Region> regions;
  for (int i = 0; i < 4; ++i) {
    // The eviction threshold is 300 MiB above the start.
    Cache& cache = caches.emplace_back(
        Cache::create({.off_heap_memory_size = 80_MiB, .max_process_memory = (start + 300_MiB) * 5 / 4}).value());
    ASSERT_TRUE(put_range(regions.emplace_back(cache.create_region("r", off_heap_lru).value()), 0, 3'840, 16_KiB));
  }
  const std::string host = bytes(1, 100_MiB);
  EXPECT_TRUE(eventually([&] {
    for (const Cache& cache : caches) cache.resource_manager().poll();
    return std::ranges::all_of(
        caches, [](const Cache& cache) { return cache.resource_manager().level(Resource::process) == Level::normal; });
  }));
  EXPECT_EQ(host.size(), 100_MiB);
  std::size_t kept = 0;
  for (const Region& region : regions) kept += region.stats().off_heap_bytes;
  EXPECT_THAT(kept, testing::AllOf(testing::Gt(150_MiB), testing::Lt(200_MiB)));
}

}  // namespace
}  // namespace headroom::test
