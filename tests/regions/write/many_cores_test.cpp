// What all writers share must be used seldom. These count its uses, which says more than timing a few cores would.
#include "base/src/threads/thread_slot.hpp"
#include "base/src/threads/thread_work.hpp"
#include "regions/src/core/cache_core.hpp"
#include "regions/src/entry/hazards.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using ManyCores = CacheTest;

TEST_F(ManyCores, SteadyEvictionSeldomFencesUpdatesLevelsOrDefragments) {
  open({.off_heap_memory_size = 128_MiB, .eviction_off_heap_percentage = 95});
  const Region region = make_region(off_heap_lru);
  stop_background_work_of(cache());
  const std::string value(2_KiB, 'x');
  const auto put_mixed_sizes = [&](std::size_t first, std::size_t count) {
    for (std::size_t n = first; n < first + count; ++n) {
      ASSERT_TRUE(succeeds(region.put(key(n), std::string_view(value).substr(n * 7919 % 2'000))));
    }
  };
  put_mixed_sizes(0, 150'000);
  detail::Resources& levels = detail::CacheCore::of(cache()).resources;
  const std::uint64_t fences = detail::Hazards::fences_begun();
  const std::uint64_t level_updates = levels.level_updates();
  put_mixed_sizes(150'000, 100'000);
  EXPECT_LT(detail::Hazards::fences_begun() - fences, 100U * detail::processor_limit());
  EXPECT_LT(levels.level_updates() - level_updates, 30U);
  EXPECT_EQ(cache().off_heap_stats().defragmentations, 0U);
}

TEST_F(ManyCores, APutTakesItsVictimsPlaceWithoutWritingToTheLimitsCount) {
  const Region region = make_region({.off_heap = true, .eviction = Eviction::entry_count(1'000)});
  const std::uint64_t before = detail::thread_work.limit_writes;
  ASSERT_TRUE(put_range(region, 0, 10'000, 20));
  EXPECT_EQ(detail::thread_work.limit_writes - before, 1'000U);
  EXPECT_EQ(region.size(), 1'000U);
}

TEST_F(ManyCores, EvictorsTakeNoThreadSlots) {
  open({.off_heap_memory_size = 64_MiB, .evictor_threads = 64});
  const Region region = make_region({.off_heap = true, .buckets = 256, .eviction = Eviction::heap_lru()});
  ASSERT_TRUE(put_range(region, 0, 10'000, 4_KiB));
  const std::size_t slots = detail::ThreadSlot::end();
  ASSERT_TRUE(succeeds(resources().set_eviction_off_heap_percentage(10)));
  ASSERT_TRUE(eventually([&] { return resources().level(Resource::off_heap) == Level::normal; }));
  EXPECT_LE(detail::ThreadSlot::end(), slots + 1) << "the monitor may have taken one";
}

TEST_F(ManyCores, ACycleEndsThoughWritersNeverPause) {
  open({.off_heap_memory_size = 16_MiB, .eviction_off_heap_percentage = 90});
  const Region region = make_region(off_heap_lru);
  std::size_t next = 0;
  EXPECT_TRUE(eventually([&] {
    return put_range(region, next += 2'000, 2'000, 1_KiB) &&
           resources().stats(Resource::off_heap).eviction_stop_events >= 3;
  }));
}

}  // namespace
}  // namespace headroom::test
