#include "evictor-pool/src/evictor_pool.hpp"

#include <sched.h>

#include <filesystem>
#include <latch>
#include <map>

#include "base/src/system/cgroup.hpp"
#include "evictor-pool/src/processors.hpp"
#include "regions/src/core/cache_core.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

cpu_set_t own_affinity() {
  cpu_set_t mask;
  sched_getaffinity(0, sizeof mask, &mask);
  return mask;
}

int processors_in(cpu_set_t mask) { return CPU_COUNT(&mask); }

TEST(Processors, AQuotaCapsTheCount) {
  const auto available = static_cast<std::size_t>(processors_in(own_affinity()));
  EXPECT_EQ(detail::Processors(std::nullopt).count(), available);
  EXPECT_EQ(detail::Processors(0.2).count(), 1U);
  EXPECT_EQ(detail::Processors(1.5).count(), std::min<std::size_t>(2, available));
  EXPECT_EQ(detail::Processors(1e6).count(), available);
}

TEST(Processors, TheAffinityMaskCapsTheCount) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto count_on_one_processor = [] {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(static_cast<std::size_t>(sched_getcpu()), &one);
    for (const auto& task : std::filesystem::directory_iterator("/proc/self/task")) {
      sched_setaffinity(std::stoi(task.path().filename()), sizeof one, &one);
    }
    std::_Exit(static_cast<int>(detail::Processors(std::nullopt).count()));
  };
  EXPECT_EXIT(count_on_one_processor(), testing::ExitedWithCode(1), "");
}

TEST(Processors, ThreadsAreBoundEvenly) {
  const detail::Processors processors(std::nullopt);
  std::map<int, int> threads_on;
  for (std::size_t index = 0; index < 2 * processors.count(); ++index) {
    std::latch bound(1);
    std::thread thread([&] {
      bound.wait();
      EXPECT_EQ(processors_in(own_affinity()), 1);
      ++threads_on[sched_getcpu()];
    });
    processors.bind(thread, index);
    bound.count_down();
    thread.join();
  }
  EXPECT_THAT(threads_on, testing::Each(testing::Pair(testing::_, 2)));
}

class FakeBucket final : public detail::Evictable {
 public:
  bool eligible(Resource resource) const noexcept override { return resource == Resource::off_heap && willing; }
  std::optional<std::size_t> evict(Resource /*resource*/, std::size_t /*bytes*/) noexcept override {
    return on_evict();
  }

  bool willing = true;
  std::function<std::optional<std::size_t>()> on_evict;
};

class Pool : public CacheTest {
 protected:
  detail::CacheCore& core() { return detail::CacheCore::of(cache()); }
};

TEST_F(Pool, ThreadsStartWhenThereIsSomethingToEvictAndEndWithTheCache) {
  const Region region = make_region(off_heap_lru);
  ASSERT_TRUE(put_range(region, 0, 10, 1_MiB));
  EXPECT_EQ(threads_named("headroom-evict"), 0U);
  ASSERT_TRUE(succeeds(resources().set_eviction_off_heap_percentage(10)));
  const std::size_t threads = 4 * detail::Processors(detail::cgroup_cpu_quota()).count();
  EXPECT_TRUE(eventually([&] { return region.size() < 10 && threads_named("headroom-evict") == threads; }));
  cache().close();
  EXPECT_TRUE(eventually([] { return threads_named("headroom-") == 0; }));
}

TEST_F(Pool, BucketsAreDealtEvenlyAndEachThreadGoesRoundItsShare) {
  open({.off_heap_memory_size = 64_MiB, .eviction_off_heap_percentage = 50, .evictor_threads = 3});
  Record<std::pair<std::thread::id, std::size_t>> evictions;
  std::vector<FakeBucket> buckets(13);
  std::vector<detail::Evictable*> pointers;
  for (FakeBucket& bucket : buckets) {
    bucket.on_evict = [&, number = pointers.size()] {
      evictions.add({std::this_thread::get_id(), number});
      core().store->charge(Resource::off_heap, -1024);
      return 1024;
    };
    pointers.push_back(&bucket);
  }
  buckets.back().willing = false;
  ASSERT_TRUE(succeeds(core().pool.add(pointers)));

  // From the threshold to 2% below it is one round.
  core().store->charge(Resource::off_heap, 32_MiB);
  ASSERT_TRUE(eventually([&] { return resources().stats(Resource::off_heap).eviction_stop_events == 1; }));
  core().pool.remove(pointers);
  EXPECT_NEAR(static_cast<double>(evictions.items().size()), 0.02 * 64 * 1024, 4);
  core().store->charge(Resource::off_heap, -core().store->charged(Resource::off_heap));

  std::map<std::thread::id, std::vector<std::size_t>> by_thread;
  for (const auto& [thread, bucket] : evictions.items()) by_thread[thread].push_back(bucket);
  ASSERT_EQ(by_thread.size(), 3U);
  std::vector<std::size_t> dealt;
  for (const auto& [thread, visited] : by_thread) {
    for (std::size_t turn = 4; turn < visited.size(); ++turn) ASSERT_EQ(visited[turn], visited[turn - 4]);
    dealt.insert(dealt.end(), visited.begin(), visited.begin() + 4);
  }
  EXPECT_THAT(dealt, testing::UnorderedElementsAre(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11));
  EXPECT_FALSE(std::ranges::all_of(by_thread, [](const auto& share) {
    return std::is_sorted(share.second.begin(), share.second.begin() + 4);
  })) << "the list was not shuffled";
}

TEST_F(Pool, WritersAloneKeepUsageUnderCriticalWhenItIsStalled) {  // Scenario 4
  open({.off_heap_memory_size = 64_MiB,
        .eviction_off_heap_percentage = 80,
        .critical_off_heap_percentage = 82,
        .evictor_threads = 1});
  const Region region = make_region({.off_heap = true, .buckets = 113, .eviction = Eviction::heap_lru()});
  std::latch release(1);
  std::atomic<bool> stalled = false;
  FakeBucket trap;
  trap.on_evict = [&] {
    stalled = true;
    release.wait();
    return std::nullopt;
  };
  const std::array<detail::Evictable*, 1> traps{&trap};
  ASSERT_TRUE(succeeds(core().pool.add(traps)));

  std::size_t next = std::size_t{1} << 30U;
  EXPECT_TRUE(eventually([&] { return !put_range(region, next += 1'000, 1'000, 4_KiB) || stalled; }));
  in_parallel(4, [&](std::size_t thread) { EXPECT_TRUE(put_range(region, thread << 20U, 160_MiB / 4_KiB, 4_KiB)); });
  EXPECT_TRUE(stalled);
  EXPECT_EQ(resources().stats(Resource::off_heap).critical_events, 0U);
  EXPECT_GT(cache().off_heap_stats().used_memory, 48_MiB);
  release.count_down();
  core().pool.remove(traps);
}

TEST_F(Pool, LoweringTheThresholdEvictsInTheBackgroundFromHeapLruRegionsOnly) {
  const Region lru = make_region({.off_heap = true, .buckets = 7, .eviction = Eviction::heap_lru()});
  const Region counted = make_region({.off_heap = true, .eviction = Eviction::entry_count(10'000)});
  const Region on_heap = make_region({.eviction = Eviction::heap_lru()});
  ASSERT_TRUE(put_range(lru, 0, 10'000, 4_KiB));
  ASSERT_TRUE(put_range(counted, 0, 1'000, 4_KiB));
  ASSERT_TRUE(put_range(on_heap, 0, 1'000, 100));

  ASSERT_TRUE(succeeds(resources().set_eviction_off_heap_percentage(25)));
  ASSERT_TRUE(eventually([&] { return resources().level(Resource::off_heap) == Level::normal; }));
  EXPECT_NEAR(static_cast<double>(cache().off_heap_stats().used_memory), 0.23 * 64_MiB, 64_KiB);
  EXPECT_EQ(counted.size(), 1'000U);
  EXPECT_EQ(on_heap.size(), 1'000U);
}

TEST_F(Pool, HeapPressureTakesRegionsThatAreMostlyOnTheHeap) {
  const ManualMeter meter;
  open({.max_heap = 100_MiB, .off_heap_memory_size = 64_MiB, .heap_meter = meter.meter()});
  const Region small_values = make_region({.off_heap = true, .eviction = Eviction::heap_lru()});
  const Region large_values = make_region({.off_heap = true, .eviction = Eviction::heap_lru()});
  ASSERT_TRUE(put_range(small_values, 0, 1'000, 8));
  ASSERT_TRUE(put_range(large_values, 0, 1'000, 100));
  meter.set(90_MiB);
  EXPECT_TRUE(eventually([&] { return small_values.size() == 0; }));
  EXPECT_EQ(large_values.size(), 1'000U);
}

TEST_F(Pool, AMeterThatNeverFallsCostsOnlyTheComputedAmount) {  // Scenario 21
  const ManualMeter meter;
  open({.max_heap = 100_MiB, .poll_interval = std::chrono::milliseconds(1), .heap_meter = meter.meter(true)});
  const Region region = make_region({.eviction = Eviction::heap_lru()});
  ASSERT_TRUE(put_range(region, 0, 10'000, 4_KiB));
  resources().poll();
  const auto before = static_cast<double>(region.stats().heap_bytes);

  meter.set(90_MiB);
  ASSERT_TRUE(eventually([&] { return resources().stats(Resource::heap).eviction_stop_events == 1; }));
  for (int i = 0; i < 1'000; ++i) resources().poll();
  EXPECT_EQ(resources().level(Resource::heap), Level::normal);
  EXPECT_NEAR(static_cast<double>(region.stats().heap_bytes), before - 12_MiB, 256_KiB);

  ASSERT_TRUE(put_range(region, 10'000, 50'000, 4_KiB));
  EXPECT_NEAR(static_cast<double>(region.stats().heap_bytes), before - 11_MiB, 2_MiB);
}

}  // namespace
}  // namespace headroom::test
