// How heap-LRU regions share their memory.
#include "base/src/random.hpp"
#include "tests/support/fakes.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

struct Kind {
  const char* name;
  RegionOptions options;
};
void PrintTo(const Kind& kind, std::ostream* out) { *out << kind.name; }

class Sharing : public CacheTest, public testing::WithParamInterface<Kind> {
 protected:
  /// Returns how many of 1,000 keys that are read all the time outlast a stream of keys that are never read.
  std::size_t survivors_beside_a_stream() {
    const Region busy = make_region(GetParam().options);
    const Region stream = make_region(GetParam().options);
    EXPECT_TRUE(put_range(busy, 0, 1'000, 500));
    for (std::size_t n = 0; n < 80'000 && put_range(stream, n, 1, 500); ++n)
      static_cast<void>(busy.get(key(n % 1'000)));
    return busy.size();
  }
};

INSTANTIATE_TEST_SUITE_P(
    , Sharing,
    testing::Values(
        Kind{"Plain", off_heap_lru}, Kind{"OnHeap", {.eviction = Eviction::heap_lru()}},
        Kind{"Buckets", {.off_heap = true, .buckets = 13, .eviction = Eviction::heap_lru()}},
        Kind{"Adaptive",
             {.off_heap = true, .eviction = Eviction::heap_lru(), .eviction_order = EvictionOrder::adaptive}}),
    testing::PrintToStringParamName());

TEST_P(Sharing, ASmallBusyRegionOutlastsAStream) {
  open({.max_memory = 8_MiB});
  EXPECT_GE(survivors_beside_a_stream(), 900U);
}

TEST_P(Sharing, KeysThatAreReadLessOftenThanAStreamFillsTheCacheOutlastItToo) {
  open({.max_memory = 4_MiB});
  const Region busy = make_region(GetParam().options);
  const Region stream = make_region(GetParam().options);
  detail::Random random(1);
  std::size_t hits = 0;
  for (std::size_t n = 0; n < 24'000; ++n) {
    const std::size_t wanted = random() % 1'700;
    const bool is_hit = busy.get(key(wanted)).has_value();
    hits += is_hit && n >= 14'000 ? 1 : 0;
    ASSERT_TRUE((is_hit || put_range(busy, wanted, 1, 1'000)) && put_range(stream, 4 * n, 4, 1'000));
  }
  EXPECT_GT(hits, 7'000U);  // Of 10,000. By age alone it is 4,000.
}

TEST_P(Sharing, AnIdleRegionGivesWayToAWorkingSetThatFits) {
  open({.max_memory = 8_MiB});
  const Region idle = make_region(GetParam().options);
  ASSERT_TRUE(put_range(idle, 0, 20'000, 500));
  const Region working = make_region(GetParam().options);
  std::size_t hits = 0;
  for (int pass = 0; pass < 5; ++pass) {
    hits = 0;
    for (std::size_t n = 0; n < 10'000; ++n) hits += working.get(key(n)) || !put_range(working, n, 1, 500) ? 1U : 0U;
  }
  EXPECT_GE(hits, 9'400U);
  EXPECT_EQ(working.stats().refusals, 0U);
}

using Turns = CacheTest;

TEST_F(Turns, WithEqualOnesTheEvictorsTakeAsMuchFromABusyRegion) {
  for (const bool are_equal : {true, false}) {
    open({.off_heap_memory_size = 16_MiB, .equal_eviction_turns = are_equal});
    const Region idle = make_region(off_heap_lru);
    const Region busy = make_region(off_heap_lru);
    ASSERT_TRUE(put_range(idle, 0, 6'000, 1_KiB));
    ASSERT_TRUE(put_range(busy, 0, 6'000, 1_KiB));
    ASSERT_TRUE(succeeds(resources().set_eviction_off_heap_percentage(52)));
    ASSERT_TRUE(eventually([&] { return resources().level(Resource::off_heap) == Level::normal; }));
    EXPECT_NEAR(static_cast<double>(busy.size()), are_equal ? 4'000 : 6'000, 300);
  }
}

TEST_F(Turns, ARegionWhoseEntriesAreAllHeldHoldsUpNoOther) {
  open({.off_heap_memory_size = 8_MiB});
  const Region oldest = make_region(off_heap_lru);
  ASSERT_TRUE(put_range(oldest, 0, 2'000, 1_KiB));
  const auto held = oldest.scan([](auto, auto) { return true; }).value();
  const Region other = make_region(off_heap_lru);
  EXPECT_TRUE(put_range(other, 0, 20'000, 1_KiB));
  ASSERT_TRUE(succeeds(resources().set_eviction_off_heap_percentage(40)));
  EXPECT_TRUE(eventually([&] { return resources().level(Resource::off_heap) == Level::normal; }));
  EXPECT_EQ(oldest.size(), 2'000U);
}

TEST_F(Turns, ABusyRegionThatOverflowsKeepsItsValuesInMemory) {
  open({.off_heap_memory_size = 8_MiB});
  RegionOptions options = off_heap_lru;
  options.eviction_action = EvictionAction::overflow_to_disk;
  options.disk_store = std::make_shared<FakeDisk>();
  const Region busy = make_region(options);
  const Region stream = make_region(off_heap_lru);
  ASSERT_TRUE(put_range(busy, 0, 500, 500));
  for (std::size_t n = 0; n < 60'000; ++n) ASSERT_TRUE(put_range(stream, n, 1, 500) && busy.get(key(n % 500)));
  EXPECT_LT(busy.stats().overflows, 100U);
}

}  // namespace
}  // namespace headroom::test
