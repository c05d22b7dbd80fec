// Listeners that are slower than the events that they hear.
#include <algorithm>
#include <thread>

#include "regions/src/events/listeners.hpp"
#include "tests/support/fakes.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

// The bound, and what the calls that were under way when it was reached may add.
constexpr std::size_t most_queued = detail::EventMemory::usual_max_backlog + 1_MiB;

using Backlog = CacheTest;

TEST_F(Backlog, ExpiryWaitsForAStuckListenerAndHoldsUpNoOtherRegion) {
  constexpr std::size_t count = 100'000;
  const ManualClock clock;
  open({.off_heap_memory_size = 64_MiB, .clock = clock.clock()});
  const Region expiring = make_region({.off_heap = true, .entry_time_to_live = {1s}});
  const Region other = make_region({.off_heap = true, .entry_time_to_live = {2s}});
  ASSERT_TRUE(put_range(expiring, 0, count, 20));
  ASSERT_TRUE(put_range(other, 0, 1'000, 20));
  Gate gate;
  std::atomic<std::size_t> heard = 0;
  const Subscription listener = expiring.subscribe([&](auto) { gate.pass(), ++heard; }).value();

  clock.advance(2s);
  EXPECT_TRUE(eventually([&] { return other.size() == 0 && expiring.stats().event_bytes > 4_MiB; }));
  std::this_thread::sleep_for(300ms);  // Time for the expirer to do wrong.
  EXPECT_LT(expiring.stats().event_bytes, most_queued);
  EXPECT_EQ(value_at(expiring, key(count - 1)), "<not_found>");
  gate.open();
  EXPECT_TRUE(eventually([&] { return heard == count && expiring.stats().event_bytes == 0; }));
}

TEST_F(Backlog, AWriterOfBatchesHelpsASlowListenerAndNoEventIsLost) {
  const Region region = make_region({.eviction = Eviction::entry_count(1'000)});
  std::atomic<std::size_t> evictions = 0;
  const auto hear = [&](const EntryEvent& event) {
    if (event.kind != EntryEvent::Kind::evict) return;
    for (const auto end = std::chrono::steady_clock::now() + 20us; std::chrono::steady_clock::now() < end;) {
    }
    ++evictions;
  };
  const Subscription listener = region.subscribe(hear).value();
  std::vector<std::string> keys(100);
  for (std::size_t n = 0; n < 100'000;) {
    std::vector<Operation> batch;
    batch.reserve(keys.size());
    for (std::string& next : keys) batch.push_back(Operation::put(next = key(n++), "value"));
    ASSERT_TRUE(succeeds(region.commit(batch)));
    ASSERT_LT(region.stats().event_bytes, most_queued);
  }
  EXPECT_TRUE(eventually([&] { return evictions == 100'000 - region.size(); }));
}

TEST_F(Backlog, AListenerThatFillsAnotherRegionsQueueHelpsWithItAfterwards) {
  const Region source = make_region({});
  const Region copy = make_region({.eviction = Eviction::entry_count(100)});
  const auto hear_slowly = [](const EntryEvent& event) {
    if (event.kind == EntryEvent::Kind::evict && event.key.ends_with('0')) std::this_thread::sleep_for(100us);
  };
  const Subscription slow = copy.subscribe(hear_slowly).value();
  const Subscription copier =
      source.subscribe([&](const EntryEvent& event) { EXPECT_TRUE(copy.put(event.key, "v")); }).value();
  for (std::size_t n = 0; n < 50'000; n += 100) {
    ASSERT_TRUE(put_range(source, n, 100, 1));
    ASSERT_LT(copy.stats().event_bytes, most_queued);
  }
}

TEST_F(Backlog, EntriesThatAreLargerThanTheirEventsGoWhenTheirMemoryIsNeeded) {
  for (const bool expire : {true, false}) {
    const ManualClock clock;
    open({.off_heap_memory_size = 64_MiB, .eviction_off_heap_percentage = 95, .clock = clock.clock()});
    const Region heard = make_region(
        {.off_heap = true, .eviction = expire ? Eviction() : Eviction::heap_lru(), .entry_time_to_live = {1s}});
    ASSERT_TRUE(put_range(heard, 0, 55'000, 1_KiB));
    Gate gate;
    Subscription listener = heard.subscribe([&](auto) { gate.pass(); }).value();
    if (expire) clock.advance(1s);
    EXPECT_TRUE(!expire || eventually([&] { return heard.stats().event_bytes > 4_MiB; }));
    EXPECT_TRUE(put_range(make_region({.off_heap = true}), 0, 50'000, 1_KiB));
    gate.open();
    EXPECT_TRUE(eventually([&] { return heard.stats().event_bytes == 0; }));
  }
}

TEST_F(Backlog, EvictionOfSmallEntriesWaitsTooAndGoesOnWithTheListener) {
  open({.off_heap_memory_size = 16_MiB});
  const Region region = make_region(off_heap_lru);
  ASSERT_TRUE(put_range(region, 0, 100'000, 80));
  Gate gate;
  std::atomic<std::size_t> heard = 0;
  const Subscription listener = region.subscribe([&](auto) { gate.pass(), ++heard; }).value();

  ASSERT_TRUE(succeeds(resources().set_eviction_off_heap_percentage(5)));
  EXPECT_TRUE(eventually([&] { return region.stats().event_bytes > 4_MiB; }));
  std::this_thread::sleep_for(300ms);  // Time for the evictors to do wrong.
  EXPECT_LT(region.stats().event_bytes, most_queued);
  gate.open();
  EXPECT_TRUE(eventually([&] { return resources().level(Resource::off_heap) == Level::normal; }));
  EXPECT_TRUE(eventually([&] { return heard == 100'000 - region.size(); }));
}

}  // namespace
}  // namespace headroom::test
