// What must work when malloc does not.
#include <thread>

#include "regions/src/core/cache_core.hpp"
#include "tests/support/failing_new.hpp"
#include "tests/support/fakes.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using NoMemory = CacheTest;

TEST_F(NoMemory, RemovalsSucceedAtCriticalEvenOnANewThread) {  // Scenario 7
  const ManualMeter meter;
  open({.max_heap = 100_MiB,
        .off_heap_memory_size = 64_MiB,
        .critical_heap_percentage = 90,
        .heap_meter = meter.meter()});
  const std::array regions{make_region({}), make_region({.off_heap = true, .buckets = 113})};
  for (const Region& region : regions) ASSERT_TRUE(put_range(region, 0, 20'000, 100));
  meter.set(99_MiB);
  resources().poll();
  ASSERT_EQ(resources().level(Resource::heap), Level::critical);

  for (const Region& region : regions) {
    std::thread([&] {
      std::size_t done = 0;
      {
        const FailingNew no_memory(0);
        for (std::size_t n = 0; n < 19'000; ++n) done += region.remove(key(n)) ? 1U : 0U;
        done += region.take(key(19'000)) ? 1U : 0U;
        done += region.invalidate(key(19'001)) && !region.get(key(19'001)) ? 1U : 0U;
        done += region.clear() ? 1U : 0U;
      }
      EXPECT_EQ(done, 19'003U);
    }).join();
    EXPECT_EQ(region.size(), 0U);
  }
  EXPECT_EQ(cache().off_heap_stats().used_memory, 0U);
}

TEST_F(NoMemory, ExpiryAndRemovalsSucceedWithAListenerAndASourceToo) {  // Scenario 7
  const ManualClock clock;
  open({.off_heap_memory_size = 64_MiB, .clock = clock.clock()});
  const DataSource accepting{.write = [](auto) { return Result<>(); }, .clear = [] { return Result<>(); }};
  for (const DataSource& source : {DataSource(), accepting}) {
    const Region region =
        make_region({.off_heap = true, .entry_time_to_live = {std::chrono::seconds(1)}, .source = source});
    stop_background_work_of(cache());
    ASSERT_TRUE(put_range(region, 0, 10'000, 100));
    const Subscription listening = region.subscribe([](const EntryEvent&) {}).value();
    const FailingNew no_memory(0);
    EXPECT_TRUE(region.remove(key(0)) && region.take(key(1)) && region.invalidate(key(2)));
    clock.advance(std::chrono::seconds(1));
    while (detail::CacheCore::of(cache()).expirer.expire_some(Resource::off_heap)) {
    }
    EXPECT_EQ(region.stats().expirations, 9'998U);
    EXPECT_TRUE(region.clear().has_value());
    EXPECT_EQ(region.stats().lost_events, 10'002U);
  }
}

TEST_F(NoMemory, AHitAMissAndARefusalAllocateNothing) {
  open({.off_heap_memory_size = 1_MiB, .critical_off_heap_percentage = 50});
  const Region region = make_region({.off_heap = true});
  fill(region, 100);
  const std::string value(100, 'x');
  const FailingNew counting(FailingNew::all);
  EXPECT_TRUE(region.get(key(0)).has_value());
  EXPECT_EQ(region.get("absent").error().code(), Errc::not_found);
  EXPECT_EQ(region.put("more", value).error().code(), Errc::low_memory);
  EXPECT_EQ(counting.attempts(), 0U);
}

}  // namespace
}  // namespace headroom::test
