// The real process, while a million events wait for a slow listener.
#include <thread>

#include "tests/support/fakes.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

using QueueMemory = CacheTest;

TEST_F(QueueMemory, AMillionExpiriesStayUnderTheMaximumAndCostAnotherRegionNothing) {
  constexpr std::size_t count = 1'000'000;
  const ManualClock clock;
  open({.off_heap_memory_size = 64_MiB, .max_process_memory = 160_MiB, .clock = clock.clock()});
  const Region other = make_region(off_heap_lru);
  const Region expiring = make_region({.off_heap = true, .entry_time_to_live = {1s}});
  ASSERT_TRUE(put_range(other, 0, 1'000, 1_KiB));
  ASSERT_TRUE(put_range(expiring, 0, count, 16));
  std::atomic<std::size_t> heard = 0;
  std::size_t peak = 0;  // Only the listener writes it.
  const auto hear = [&](const EntryEvent&) {
    if (heard < 2'000) std::this_thread::sleep_for(1ms);
    if (heard % 1'000 == 0) peak = std::max(peak, process_bytes("RssAnon"));
    ++heard;
  };
  const Subscription listener = expiring.subscribe(hear).value();

  clock.advance(1s);
  ASSERT_TRUE(eventually([&] { return heard == count; }));
  EXPECT_LT(peak, 128_MiB);
  EXPECT_EQ(other.size(), 1'000U);
}

}  // namespace
}  // namespace headroom::test
