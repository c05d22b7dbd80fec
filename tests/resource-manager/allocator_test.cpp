// The real heap meters. Linked into one program for each allocator.
#include "resource-manager/src/allocator.hpp"

#include <algorithm>
#include <iostream>
#include <map>

#include "tests/support/allocator_name.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

class RealHeap : public CacheTest {
  // What an earlier test in this process has freed would count as the host's.
  void SetUp() override { detail::trim_allocator(); }
};

TEST_F(RealHeap, TheAllocatorThatServesMallocIsDetected) {
  using enum detail::Allocator;
  const std::map<std::string_view, detail::Allocator> named{
      {"glibc", glibc}, {"jemalloc", jemalloc}, {"mimalloc", mimalloc}, {"tcmalloc", tcmalloc}, {"other", other}};
  EXPECT_EQ(detail::detect_allocator(), named.at(linked_allocator()));
}

TEST_F(RealHeap, TheMeterSeesTheHostsMemoryAndNotTheArena) {
  const Region region = make_region({.off_heap = true});
  const auto used = [&] {
    resources().poll();
    return static_cast<double>(resources().stats(Resource::heap).used_memory);
  };
  const double before = used();
  ASSERT_TRUE(put_range(region, 0, 500, 100_KiB));
  EXPECT_NEAR(used(), before, 6_MiB);
  const std::string hosts = bytes(1, 64_MiB - 64);
  EXPECT_NEAR(used(), before + static_cast<double>(hosts.size()), 6_MiB);
}

// The region's share is under the threshold by whatever the allocator wastes, which grows with sizes and threads.
// Each trim gives some of that back, and usage dips until the writers have filled it, so no single moment tells.
void expect_to_settle(const Region& region, ResourceManager& resources, std::size_t threads, std::size_t least_kept,
                      const std::function<std::size_t(std::size_t)>& size_of) {
  const std::size_t max = resources.stats(Resource::heap).max_memory;
  Record<std::size_t> usage;
  Record<std::size_t> kept;
  std::atomic<std::size_t> written = 0;
  in_parallel(threads, [&](std::size_t thread) {
    for (std::size_t n = thread; written < 10 * max; n += threads) {
      ASSERT_TRUE(succeeds(region.put(key(n), bytes(n, size_of(n)))));
      written += size_of(n);
      if (written < 2 * max || n / threads % 256 != 0) continue;
      usage.add(resources.stats(Resource::heap).used_memory);
      kept.add(region.stats().heap_bytes);
    }
  });
  std::vector<std::size_t> samples = usage.items();
  std::ranges::sort(samples);
  EXPECT_NEAR(100.0 * static_cast<double>(samples.at(samples.size() / 2)) / static_cast<double>(max), 79, 3);
  EXPECT_THAT(kept.items(), testing::Each(testing::Gt(least_kept))) << "the region came close to being emptied";
  EXPECT_EQ(resources.stats(Resource::heap).critical_events, 0U);
}

TEST_F(RealHeap, AnLruRegionWrittenTenTimesOverSettlesAtItsThreshold) {
  open({.max_heap = 128_MiB, .eviction_heap_percentage = 80, .critical_heap_percentage = 95});
  expect_to_settle(make_region({.eviction = Eviction::heap_lru()}), resources(), 1, 64_MiB,
                   [](std::size_t) { return 1_KiB; });
}

TEST_F(RealHeap, ItSettlesWithMixedSizesAndSeveralWritersToo) {
  open({.max_heap = 128_MiB, .eviction_heap_percentage = 80, .critical_heap_percentage = 95});
  expect_to_settle(make_region({.buckets = 113, .eviction = Eviction::heap_lru()}), resources(), 3, 16_MiB,
                   [](std::size_t n) { return 100 + n * 7919 % 8000; });
}

TEST_F(RealHeap, AfterClearAndReleaseTheProcessIsBackWhereItBegan) {
  const detail::ProcessMemory memory;
  for (const bool off_heap : {true, false}) {
    const std::size_t before = memory.anonymous_bytes();
    open({.off_heap_memory_size = 256_MiB});
    const Region region = make_region({.off_heap = off_heap});
    ASSERT_TRUE(put_range(region, 0, 1'000'000, 200));
    ASSERT_GT(memory.anonymous_bytes(), before + 200_MiB);
    static_cast<void>(region.clear());
    ASSERT_TRUE(succeeds(cache().release_memory()));
    // tcmalloc keeps up to 2,048 free blocks of a size in a cache that cannot be emptied, and each may hold 8 KiB.
    EXPECT_LT(memory.anonymous_bytes(), before + (linked_allocator() == "tcmalloc" ? 32_MiB : 16_MiB));
    std::cout << "resident before: " << format_bytes(before) << ", after: " << format_bytes(memory.anonymous_bytes())
              << '\n';
  }
}

TEST_F(RealHeap, RoomThatWasMadeIsRealRoom) {
  const detail::ProcessMemory memory;
  for (const bool off_heap : {true, false}) {
    open({.off_heap_memory_size = off_heap ? 200_MiB : 0, .max_process_memory = 256_MiB});
    const Region region = make_region({.off_heap = off_heap, .eviction = Eviction::heap_lru()});
    ASSERT_TRUE(put_range(region, 0, 300'000, 1_KiB));
    const std::size_t wanted = 128_MiB;
    const Result<Room> room = cache().make_room(wanted);
    ASSERT_TRUE(succeeds(room));
    EXPECT_LT(memory.anonymous_bytes() + wanted, 256_MiB * 81 / 100);
  }
}

TEST_F(RealHeap, TheCacheGrowsBackAfterTheHostHasTakenAndFreedNearlyEverything) {
  open({.off_heap_memory_size = 128_MiB, .max_process_memory = 256_MiB, .critical_process_percentage = 95});
  const Region region = make_region(off_heap_lru);
  ASSERT_TRUE(put_range(region, 0, 120'000, 1_KiB));
  const std::size_t before = region.size();
  {
    std::vector<std::string> hosts;
    while (hosts.size() < 245_MiB / 64_KiB) hosts.push_back(bytes(1, 64_KiB - 32));
    ASSERT_TRUE(eventually([&] { return region.size() == 0; }));
    resources().poll();
    EXPECT_TRUE(fails(region.put("k", bytes(1, 1_KiB)), Errc::low_memory));
  }
  std::size_t next = 0;
  EXPECT_TRUE(eventually([&] {
    static_cast<void>(put_range(region, next += 10'000, 10'000, 1_KiB));
    return region.size() > before * 9 / 10;
  }));
}

TEST_F(RealHeap, ARegionWithoutEvictionIsRefusedAndRecoversWhenCleared) {
  open({.max_heap = 64_MiB, .critical_heap_percentage = 90});
  const Region region = make_region({});
  for (int round = 0; round < 3; ++round) {
    EXPECT_EQ(fill(region, 1_KiB).second.code(), Errc::low_memory);
    EXPECT_THAT(region.stats().heap_bytes, testing::AllOf(testing::Gt(24_MiB), testing::Lt(58_MiB)));
    static_cast<void>(region.clear());
  }
}

}  // namespace
}  // namespace headroom::test
