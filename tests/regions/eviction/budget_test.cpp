// `max_memory`: one bound on all that a cache holds.
#include <thread>

#include "base/src/random.hpp"
#include "regions/src/core/cache_core.hpp"
#include "tests/support/fakes.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

class Budget : public CacheTest {
 protected:
  /// The arena's resident bytes, and all that is on the heap.
  std::size_t held() {
    detail::CacheCore& core = detail::CacheCore::of(cache());
    return core.store->arena().slabs().resident_bytes() +
           static_cast<std::size_t>(core.store->charged(Resource::heap)) + core.event_memory->bytes;
  }
  std::size_t used() { return resources().stats(Resource::memory).used_memory; }

  /// Writes `total` bytes of new entries, and returns the most that the cache held meanwhile.
  std::size_t stream(const Region& region, std::size_t total, std::size_t size) {
    std::size_t peak = 0;
    for (std::size_t written = 0; written < total && !HasFailure(); written += size + 40) {
      EXPECT_TRUE(put_range(region, next_key_++, 1, size));
      if (size > 1_KiB || next_key_ % 64 == 0) peak = std::max(peak, held());
    }
    return peak;
  }

 private:
  std::size_t next_key_ = 0;
};

TEST_F(Budget, TheCacheDividesItAgainAsSizesShift) {
  open({.max_memory = 8_MiB});
  const Region region = make_region(off_heap_lru);
  for (const std::size_t size : {4_KiB, std::size_t{8}, 200_KiB, std::size_t{60}}) {
    EXPECT_LT(stream(region, 12_MiB, size), 8_MiB * 102 / 100) << size;
    EXPECT_GT(used(), 8_MiB * 88 / 100) << size;
    if (size > 1_KiB) {
      EXPECT_GT(region.stats().off_heap_bytes, 8_MiB * 85 / 100) << size;
    }
  }
  EXPECT_EQ(resources().stats(Resource::memory).refusals, 0U);
}

TEST_F(Budget, OnHeapAndOffHeapRegionsTakeItFromEachOther) {
  open({.max_memory = 8_MiB});
  const Region off_heap = make_region(off_heap_lru);
  const Region on_heap = make_region({.eviction = Eviction::heap_lru()});
  for (const Region* region : {&off_heap, &on_heap, &off_heap}) {
    EXPECT_LT(stream(*region, 12_MiB, 1_KiB), 8_MiB * 102 / 100);
    EXPECT_GT(region->size(), 6'500U);
  }
}

TEST_F(Budget, ARegionWithoutEvictionGetsLowMemoryAndRecovers) {
  for (const bool off_heap : {true, false}) {
    for (const std::size_t size : {std::size_t{4}, std::size_t{300}, 700_KiB}) {
      open({.max_memory = 4_MiB});
      const Region region = make_region({.off_heap = off_heap});
      const auto [count, error] = fill(region, size);
      EXPECT_TRUE(is_error(&error, Errc::low_memory, "max_memory"));
      EXPECT_THAT(used(), testing::AllOf(testing::Gt(4_MiB * 94 / 100 - size), testing::Le(4_MiB))) << size;
      EXPECT_TRUE(value_at(region, key(count - 1)) == bytes(count - 1, size));
      static_cast<void>(region.clear());
      EXPECT_TRUE(put_range(region, 0, count / 2, size));
    }
  }
}

TEST_F(Budget, AnEvictingRegionGivesWayToOneThatDoesNot) {
  open({.max_memory = 8_MiB});
  const Region evicting = make_region({.eviction = Eviction::heap_lru()});
  stream(evicting, 10_MiB, 1_KiB);
  const Region kept = make_region({.off_heap = true});
  EXPECT_TRUE(put_range(kept, 0, 3'000, 1_KiB));
  EXPECT_TRUE(put_range(kept, 3'000, 1, 3_MiB));
  EXPECT_TRUE(fails(kept.put("too much", bytes(1, 3_MiB)), Errc::low_memory, "max_memory"));
  EXPECT_GT(evicting.size(), 1'000U) << "it was emptied for a write that could not fit";
  EXPECT_TRUE(fails(kept.put("far too much", bytes(1, 8_MiB)), Errc::too_large, "max_memory"));
}

TEST_F(Budget, ALowerValueIsMetBeforeTheCallReturnsAndAHigherOneIsUsed) {
  open({.max_memory = 8_MiB});
  const Region region = make_region(off_heap_lru);
  stream(region, 10_MiB, 8);
  const std::size_t before = region.size();
  ASSERT_TRUE(succeeds(resources().set_max_memory(4_MiB)));
  EXPECT_EQ(resources().max_memory(), 4_MiB);
  EXPECT_LE(held(), 4_MiB);
  EXPECT_THAT(region.size(), testing::AllOf(testing::Gt(before * 4 / 10), testing::Lt(before * 6 / 10)));

  ASSERT_TRUE(succeeds(resources().set_max_memory(40_MiB)));
  EXPECT_LT(stream(region, 50_MiB, 2_KiB), 40_MiB * 102 / 100);
  EXPECT_GT(used(), 36_MiB);
}

TEST_F(Budget, AValueThatCannotBeMetChangesNothing) {
  open({.max_memory = 8_MiB});
  const Region evicting = make_region(off_heap_lru);
  ASSERT_TRUE(put_range(evicting, 0, 1'000, 1_KiB));
  ASSERT_TRUE(put_range(make_region({.off_heap = true}), 0, 5'000, 1_KiB));
  EXPECT_TRUE(fails(resources().set_max_memory(4_MiB), Errc::low_memory, "cannot be evicted"));
  EXPECT_EQ(resources().max_memory(), 8_MiB);
  EXPECT_EQ(evicting.size(), 1'000U);
}

TEST_F(Budget, ItCanBeGivenToARunningCacheAndTakenAway) {
  open({.off_heap_memory_size = 4_MiB});
  const Region region = make_region({.eviction = Eviction::heap_lru()});
  stream(region, 12_MiB, 1_KiB);
  ASSERT_TRUE(succeeds(resources().set_max_memory(6_MiB)));
  EXPECT_LT(stream(region, 8_MiB, 1_KiB), 6_MiB);
  ASSERT_TRUE(succeeds(resources().set_max_memory(0)));
  EXPECT_GT(stream(region, 8_MiB, 1_KiB), 12_MiB);
  EXPECT_EQ(cache().off_heap_stats().max_memory, 4_MiB);
}

TEST_F(Budget, ItWorksWithTheOtherSizesOrNamesTheConflict) {
  const auto refuses = [](const CacheOptions& options, std::string_view words) {
    return fails(Cache::create(options), Errc::invalid_argument, words);
  };
  EXPECT_TRUE(refuses({.max_memory = 1_KiB}, "max_memory must be 0, or from 1 MiB"));
  EXPECT_TRUE(refuses({.off_heap_memory_size = 9_MiB, .max_memory = 8_MiB}, "off_heap_memory_size (9 MiB)"));
  EXPECT_TRUE(refuses({.max_process_memory = 8_MiB, .max_memory = 8_MiB}, "max_process_memory (8 MiB)"));
  EXPECT_TRUE(refuses({.max_memory = 8_MiB, .eviction_memory_percentage = 99}, "critical_memory_percentage"));
  open({.off_heap_reservation = 16_MiB, .max_memory = 8_MiB});
  EXPECT_TRUE(fails(cache().resize_off_heap(4_MiB), Errc::invalid_argument, "set_max_memory"));
  EXPECT_TRUE(fails(resources().set_max_memory(32_MiB), Errc::invalid_argument, "off_heap_reservation"));
  EXPECT_TRUE(fails(resources().set_max_memory(0), Errc::invalid_argument, "arena"));

  open({.off_heap_memory_size = 4_MiB, .max_memory = 8_MiB});
  const Region region = make_region(off_heap_lru);
  stream(region, 8_MiB, 1_KiB);
  EXPECT_LT(region.stats().off_heap_bytes, 4_MiB);
  EXPECT_TRUE(succeeds(cache().resize_off_heap(2_MiB)));
  EXPECT_TRUE(fails(resources().set_max_memory(1_MiB), Errc::invalid_argument, "off_heap_memory_size"));
}

TEST_F(Budget, ItsThresholdsChangeAtRunTimeAndShowInTheMetrics) {
  open({.max_memory = 8_MiB});
  stream(make_region(off_heap_lru), 10_MiB, 1_KiB);
  EXPECT_EQ(resources().eviction_memory_percentage(), 97.5);
  ASSERT_TRUE(succeeds(resources().set_eviction_memory_percentage(50)));
  EXPECT_TRUE(eventually([&] { return used() < 4_MiB; }));
  EXPECT_THAT(cache().prometheus_text(), testing::HasSubstr("resource_max_bytes{resource=\"memory\"} 8388608\n"));
}

TEST_F(Budget, EventsThatWaitCountAgainstIt) {
  open({.max_memory = 8_MiB});
  const Region region = make_region(off_heap_lru);
  const auto hear = [](const EntryEvent& event) {
    if (event.kind == EntryEvent::Kind::evict && event.key.ends_with("00"))
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
  };
  const Subscription listener = region.subscribe(hear).value();
  EXPECT_LT(stream(region, 16_MiB, 100), 8_MiB * 102 / 100);
}

TEST_F(Budget, TheQueuesOfManyRegionsAreBoundedTogether) {
  open({.max_memory = 8_MiB});
  std::vector<Region> regions;
  std::vector<Subscription> listeners;
  const auto hear = [](const EntryEvent& event) {
    if (event.kind == EntryEvent::Kind::evict && event.key.ends_with("00"))
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
  };
  while (regions.size() < 30)
    listeners.push_back(regions.emplace_back(make_region(off_heap_lru)).subscribe(hear).value());
  for (std::size_t n = 0; n < 200'000; n += 100) {
    ASSERT_TRUE(put_range(regions[n / 100 % regions.size()], n, 100, 20));
    ASSERT_LT(held(), 8_MiB * 103 / 100);
  }
}

TEST_F(Budget, PagesThatHeldValuesKeepCountAgainstIt) {
  open({.max_memory = 32_MiB});
  const Region off_heap = make_region(off_heap_lru);
  ASSERT_TRUE(put_range(off_heap, 0, 28'000, 1_KiB));
  std::vector<Value> values;
  for (std::size_t n = 0; n < 28'000; n += 500) values.push_back(off_heap.get(key(n)).value());
  const Region on_heap = make_region({.eviction = Eviction::heap_lru()});
  for (std::size_t n = 0; n < 20'000; n += 100) static_cast<void>(put_range(on_heap, n, 100, 1_KiB));
  EXPECT_LT(held(), 32_MiB * 11 / 10);
  EXPECT_TRUE(succeeds(resources().set_max_memory(33_MiB)));

  values.clear();
  EXPECT_TRUE(eventually([&] { return put_range(on_heap, 0, 25'000, 1_KiB) && on_heap.size() == 25'000; }));
}

TEST_F(Budget, RegionsThatWouldFillItWhileEmptyAreRefused) {
  open({.max_memory = 16_MiB});
  EXPECT_TRUE(fails(cache().create_region("r", {.buckets = 65'536}), Errc::low_memory, "even if empty"));
  EXPECT_EQ(used(), 0U);
}

TEST_F(Budget, WritersOfMixedSizesAreNeverRefusedWhileItChanges) {
  open({.max_memory = 16_MiB});
  const std::array regions{make_region(off_heap_lru), make_region({.eviction = Eviction::heap_lru()})};
  in_parallel(4, [&](std::size_t thread) {
    detail::Random random(thread);
    for (std::size_t step = 0; step < 30'000; ++step) {
      if (thread == 0 && step % 5'000 == 0) static_cast<void>(resources().set_max_memory(8_MiB + random() % 8_MiB));
      const std::size_t size = random() % (std::size_t{2} << random() % 13);
      ASSERT_TRUE(put_range(regions.at(step / 10'000 % 2), random() % 100'000, 1, size));
    }
  });
}

TEST_F(Budget, WithoutOneTheArenaStillBoundsTinyValuesThatItsStatisticsLeaveOut) {
  open({.off_heap_memory_size = 2_MiB});
  const Region region = make_region(off_heap_lru);
  EXPECT_LT(stream(region, 8_MiB, 8), 4_MiB);
  stop_background_work_of(cache());
  const OffHeapStats arena = cache().off_heap_stats();
  EXPECT_EQ(arena.used_memory + arena.objects + region.stats().off_heap_bytes, 0U);
  EXPECT_EQ(arena.tiny_value_memory, region.stats().heap_bytes);
  EXPECT_GT(arena.tiny_value_memory, 1_MiB);
}

TEST_F(Budget, ALargeEntryThatFitsNeverCountsTwice) {
  const Region region = open({.max_memory = 8_MiB}).create_region("r", off_heap_lru).value();
  const std::string large(5_MiB, 'x');
  const std::jthread watcher([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) ASSERT_EQ(resources().level(Resource::memory), Level::normal);
  });
  for (int i = 0; i < 500; ++i) ASSERT_TRUE(region.put("large", large) && region.remove("large"));
  EXPECT_EQ(resources().stats(Resource::memory).eviction_start_events, 0U);
}

}  // namespace
}  // namespace headroom::test
