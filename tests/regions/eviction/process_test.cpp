// The process resource, making room for the host, and resizing the arena.
#include <sys/syscall.h>
#include <unistd.h>

#include <cmath>
#include <thread>

#include "regions/src/core/cache_core.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

/// A process of 100 MiB that holds the arena and a host whose size the test sets.
class Process : public CacheTest {
 protected:
  void start(CacheOptions options = {.off_heap_memory_size = 64_MiB, .eviction_off_heap_percentage = 95}) {
    options.max_process_memory = 100_MiB;
    options.eviction_process_percentage = 80;
    options.critical_process_percentage = 95;
    options.heap_meter = ManualMeter().meter();
    options.process_meter = {.used_bytes = [this] { return host + resident(); }, .lags = false};
    open(options);
    slabs_ = &detail::CacheCore::of(cache()).store->arena().slabs();
    resources().poll();
  }
  void TearDown() override {
    CacheTest::TearDown();
    slabs_ = nullptr;
  }
  std::size_t resident() const {
    const detail::Slabs* slabs = slabs_;
    return slabs != nullptr ? slabs->resident_bytes() : 0;
  }
  bool settles() {
    resources().poll();
    return eventually([&] { return resources().level(Resource::process) == Level::normal; });
  }

  std::atomic<std::size_t> host = 0;

 private:
  std::atomic<const detail::Slabs*> slabs_ = nullptr;
};

TEST_F(Process, TheCacheGivesWayKeepsItsHotKeysAndGrowsBack) {
  start();
  const Region region = make_region(off_heap_lru);
  ASSERT_TRUE(put_range(region, 0, 55'000, 1_KiB));
  for (std::size_t n = 0; n < 55'000; n += 10) ASSERT_TRUE(region.get(key(n)));

  host = 50_MiB;
  ASSERT_TRUE(settles());
  EXPECT_LE(resident(), 28_MiB);
  EXPECT_GT(cache().off_heap_stats().used_memory, 20_MiB) << "it evicted more than it had to";
  for (std::size_t n = 0; n < 55'000; n += 10) ASSERT_EQ(value_at(region, key(n)), bytes(n, 1_KiB));

  host = 0;
  resources().poll();
  ASSERT_TRUE(put_range(region, 100'000, 55'000, 1_KiB));
  EXPECT_GT(region.size(), 55'000U);
}

TEST_F(Process, WritersAloneNeverMakeItCritical) {
  start();
  host = 50_MiB;
  const Region region = make_region(off_heap_lru);
  in_parallel(4, [&](std::size_t thread) {
    // Each size is too large for the holes that the one before leaves.
    for (const std::size_t size : {300_KiB / 1024, 3_KiB, 30_KiB, 300_KiB}) {
      EXPECT_TRUE(put_range(region, (thread << 32U) + size * 1'000, 12_MiB / size, size));
    }
  });
  EXPECT_EQ(resources().stats(Resource::process).critical_events, 0U);
}

TEST_F(Process, AtCriticalEveryWriteAndScanIsRefusedAndNothingUnevictableIsLost) {
  start();
  const Region off_heap = make_region({.off_heap = true});
  const Region on_heap = make_region({});
  ASSERT_TRUE(put_range(off_heap, 0, 10'000, 1_KiB));
  host = 90_MiB;
  resources().poll();
  EXPECT_TRUE(fails(off_heap.put("a", "b"), Errc::low_memory, "critical_process_percentage"));
  EXPECT_TRUE(fails(on_heap.put("a", "b"), Errc::low_memory, "process memory is critical"));
  EXPECT_TRUE(fails(on_heap.scan([](auto, auto) { return true; }), Errc::low_memory));
  EXPECT_EQ(off_heap.size(), 10'000U);
  host = 0;
  resources().poll();
  EXPECT_TRUE(succeeds(on_heap.put("a", "b")));
}

TEST_F(Process, LockedMemoryIsNeitherEvictedForNorReleased) {
  start({.off_heap_memory_size = 4_MiB, .lock_memory = true});
  const Region locked = make_region(off_heap_lru);
  const Region on_heap = make_region({.eviction = Eviction::heap_lru()});
  ASSERT_TRUE(put_range(locked, 0, 1'000, 1_KiB));
  ASSERT_TRUE(put_range(on_heap, 0, 1'000, 1_KiB));
  host = 85_MiB;
  ASSERT_TRUE(eventually([&] { return on_heap.size() == 0; }));
  ASSERT_TRUE(succeeds(cache().release_memory()));
  EXPECT_EQ(locked.size(), 1'000U);
  EXPECT_EQ(resident(), 4_MiB);
}

TEST_F(Process, ItsSettingsAreCheckedLikeTheOthers) {
  start();
  EXPECT_TRUE(
      fails(resources().set_eviction_process_percentage(95), Errc::invalid_argument, "eviction_process_percentage"));
  EXPECT_TRUE(fails(resources().set_critical_process_percentage(std::nan("")), Errc::invalid_argument));
  EXPECT_TRUE(fails(resources().set_max_process_memory(SIZE_MAX), Errc::invalid_argument, "max_process_memory"));
  EXPECT_TRUE(succeeds(resources().set_eviction_process_percentage(70)));
  EXPECT_EQ(resources().eviction_process_percentage(), 70);
  EXPECT_EQ(resources().critical_process_percentage(), 95);
  EXPECT_EQ(resources().stats(Resource::process).eviction_threshold, 70_MiB);
}

TEST_F(Process, ReleasingMemoryPacksSurvivorsAndEvictsNothing) {
  start();
  const Region region = make_region({.off_heap = true});
  ASSERT_TRUE(put_range(region, 0, 55'000, 1_KiB));
  for (std::size_t n = 0; n < 55'000; ++n) {
    if (n % 10 != 0) static_cast<void>(region.remove(key(n)));
  }
  ASSERT_TRUE(succeeds(cache().release_memory()));
  EXPECT_EQ(resident(), 6_MiB);
  for (std::size_t n = 0; n < 55'000; n += 10) ASSERT_EQ(value_at(region, key(n)), bytes(n, 1_KiB));
}

TEST_F(Process, RoomIsThereWhenTheCallReturnsAndIsKeptFromWriters) {
  start();
  const Region region = make_region(off_heap_lru);
  ASSERT_TRUE(put_range(region, 0, 55'000, 1_KiB));
  {
    const Result<Room> room = cache().make_room(50_MiB);
    ASSERT_TRUE(succeeds(room));
    EXPECT_LE(resident(), 30_MiB);
    ASSERT_TRUE(put_range(region, 100'000, 55'000, 1_KiB));
    ASSERT_TRUE(settles());
    EXPECT_LE(resident(), 30_MiB);

    host = 50_MiB;
    ASSERT_TRUE(settles());
    EXPECT_GT(region.size(), 20'000U) << "the room was counted twice once the host had used it";

    host = 0;
    resources().poll();
    ASSERT_TRUE(put_range(region, 200'000, 55'000, 1_KiB));
    EXPECT_GT(region.size(), 55'000U) << "a room that was used is kept no longer";
  }
  ASSERT_TRUE(succeeds(cache().make_room(50_MiB)));
  ASSERT_TRUE(put_range(region, 300'000, 55'000, 1_KiB));
  EXPECT_GT(region.size(), 55'000U) << "nor is one that was dropped";
}

TEST_F(Process, RoomThatCannotBeMadeCostsNoEntry) {
  start();
  const Region kept = make_region({.off_heap = true});
  const Region evictable = make_region(off_heap_lru);
  ASSERT_TRUE(put_range(kept, 0, 30, 1_MiB));
  ASSERT_TRUE(put_range(evictable, 0, 20, 1_MiB));
  for (const std::size_t size : {60_MiB, 100_MiB, SIZE_MAX}) {
    EXPECT_TRUE(fails(cache().make_room(size), Errc::low_memory, "no room"));
  }
  EXPECT_EQ(evictable.size(), 20U);
}

TEST_F(Process, MakingRoomEndsWhenHeldValuesPinEveryPageAndWritersGoOn) {
  start();
  const Region region = make_region(off_heap_lru);
  ASSERT_TRUE(put_range(region, 0, 55'000, 1_KiB));
  std::vector<Value> held;
  for (std::size_t n = 0; n < 55'000; n += 500) held.push_back(region.get(key(n)).value());
  const std::jthread writer([&](const std::stop_token& stop) {
    for (std::size_t n = 100'000; !stop.stop_requested(); ++n) EXPECT_TRUE(put_range(region, n, 1, 1_KiB));
  });
  EXPECT_TRUE(fails(cache().make_room(50_MiB), Errc::low_memory));
}

TEST_F(Process, PagesThatTheHostHasLockedAreNotCountedAsReleased) {
  start({.off_heap_memory_size = 4_MiB});
  const Region region = make_region({.off_heap = true});
  fill(region, 1_KiB);
  ASSERT_EQ(syscall(SYS_mlock, detail::CacheCore::of(cache()).store->arena().slabs().begin(), 4_MiB), 0);
  static_cast<void>(region.clear());
  ASSERT_TRUE(succeeds(cache().release_memory()));
  EXPECT_EQ(resident(), 4_MiB);
}

TEST(Rooms, OneMayOutliveItsCacheAndAClosedCacheMakesNone) {
  Cache cache = Cache::create().value();
  const Room room = cache.make_room(1_KiB).value();
  cache.close();
  EXPECT_TRUE(fails(cache.make_room(1), Errc::closed));
  EXPECT_TRUE(fails(cache.release_memory(), Errc::closed));
  EXPECT_TRUE(fails(cache.resize_off_heap(1_MiB), Errc::closed));
  cache = Cache::create().value();
}

using Resizing = Process;

TEST_F(Resizing, AnArenaGrowsUpToItsReservation) {
  start({.off_heap_memory_size = 8_MiB, .off_heap_reservation = 32_MiB, .critical_off_heap_percentage = 90});
  const Region region = make_region({.off_heap = true});
  const std::size_t count = fill(region, 1_KiB).first;
  EXPECT_TRUE(fails(cache().resize_off_heap(33_MiB), Errc::invalid_argument, "off_heap_reservation"));
  EXPECT_TRUE(fails(cache().resize_off_heap(0), Errc::invalid_argument));
  ASSERT_TRUE(succeeds(cache().resize_off_heap(32_MiB)));
  EXPECT_EQ(resources().level(Resource::off_heap), Level::normal);
  EXPECT_EQ(cache().off_heap_stats().max_memory, 32_MiB);
  EXPECT_GT(cache().off_heap_stats().largest_fragment, 24_MiB) << "the new bytes did not join the free ones";
  EXPECT_TRUE(put_range(region, count, 1, 20_MiB));
}

TEST_F(Resizing, AShrinkEvictsWhatItMayMovesTheRestAndReturnsTheMemory) {
  start({.off_heap_memory_size = 64_MiB, .critical_off_heap_percentage = 90});
  const Region kept = make_region({.off_heap = true});
  const Region evictable = make_region(off_heap_lru);
  for (std::size_t n = 0; n < 50'000; n += 10) {
    ASSERT_TRUE(put_range(evictable, n, 9, 1_KiB));
    ASSERT_TRUE(put_range(kept, n, 1, 1_KiB));
  }
  ASSERT_TRUE(succeeds(cache().resize_off_heap(16_MiB)));
  EXPECT_EQ(resident(), 16_MiB);
  EXPECT_EQ(resources().stats(Resource::off_heap).max_memory, 16_MiB);
  EXPECT_EQ(resources().stats(Resource::off_heap).critical_events, 0U);
  EXPECT_GT(cache().off_heap_stats().used_memory, 11_MiB);
  for (std::size_t n = 0; n < 50'000; n += 10) ASSERT_EQ(value_at(kept, key(n)), bytes(n, 1_KiB));
}

TEST_F(Resizing, ADeepShrinkStillKeepsWhatFitsUnderTheNewThreshold) {
  start();
  const Region region = make_region(off_heap_lru);
  ASSERT_TRUE(put_range(region, 0, 55'000, 1_KiB));
  ASSERT_TRUE(succeeds(cache().resize_off_heap(1_MiB)));
  EXPECT_GT(cache().off_heap_stats().used_memory, 700_KiB);
}

TEST_F(Resizing, AShrinkThatWouldLoseDataIsRefusedAndChangesNothing) {
  start();
  const Region kept = make_region({.off_heap = true});
  const Region evictable = make_region(off_heap_lru);
  ASSERT_TRUE(put_range(kept, 0, 20, 1_MiB));
  ASSERT_TRUE(put_range(evictable, 0, 20, 1_MiB));
  EXPECT_TRUE(fails(cache().resize_off_heap(16_MiB), Errc::out_of_off_heap_memory, "without eviction hold 20 MiB"));
  EXPECT_EQ(cache().off_heap_stats().max_memory, 64_MiB);
  EXPECT_EQ(kept.size() + evictable.size(), 40U);
}

TEST_F(Resizing, AHeldValueBeyondTheNewEndHoldsUpAShrinkUntilItIsReleased) {
  start();
  const Region region = make_region({.off_heap = true});
  ASSERT_TRUE(put_range(region, 0, 40, 1_MiB));
  for (std::size_t n = 0; n < 39; ++n) static_cast<void>(region.remove(key(n)));
  Value held = region.get(key(39)).value();
  EXPECT_TRUE(fails(cache().resize_off_heap(16_MiB), Errc::out_of_off_heap_memory, "held"));
  EXPECT_TRUE(held.view() == bytes(39, 1_MiB));
  held = {};
  EXPECT_TRUE(succeeds(cache().resize_off_heap(16_MiB)));
  EXPECT_TRUE(value_at(region, key(39)) == bytes(39, 1_MiB));
}

TEST_F(Resizing, WritersAreNeverRefusedWhileItGoesUpAndDown) {
  start({.off_heap_memory_size = 32_MiB, .critical_off_heap_percentage = 95});
  const Region region = make_region(off_heap_lru);
  std::atomic<bool> done = false;
  in_parallel(3, [&](std::size_t thread) {
    for (std::size_t n = thread << 32U; thread != 0 && !done; ++n)
      ASSERT_TRUE(put_range(region, n, 1, 9 + n * 7919 % 9000));
    for (std::size_t round = 0; thread == 0 && round < 10; ++round) {
      EXPECT_TRUE(eventually([&] { return region.stats().off_heap_bytes > 24_MiB; }));
      // A writer that stays preempted in the tail refuses a shrink, as the error says, for as long as it does.
      EXPECT_TRUE(eventually([&] { return cache().resize_off_heap(8_MiB + round * 100'008).has_value(); }));
      EXPECT_TRUE(succeeds(cache().resize_off_heap(32_MiB)));
    }
    done = true;
  });
}

}  // namespace
}  // namespace headroom::test
