// Regions on a real store, through the public interface.
#include <atomic>

#include "base/src/random.hpp"
#include "tests/storage/disk/disk_support.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

class DiskRegions : public DiskTest {
 protected:
  RegionOptions overflowing(Eviction eviction) {
    return {.off_heap = true,
            .eviction = eviction,
            .eviction_action = EvictionAction::overflow_to_disk,
            .disk_store = store()};
  }

  /// Closes the cache and the store, and opens a new cache.
  Cache& restart(const CacheOptions& options = {.off_heap_memory_size = 64_MiB}) {
    TearDown();
    close_store();
    return open(options);
  }
  Region persistent(RegionOptions options = {}) {
    options.disk_store = store();
    options.persistent = true;
    return must(cache().create_region("kept", options));
  }
};

TEST_F(DiskRegions, AnOverflowRegionServesTenTimesItsLimitUnderReadsAndWrites) {
  constexpr std::size_t limit = is_sanitized ? 4_MiB : 64_MiB;
  constexpr std::size_t size = 32_KiB;
  constexpr std::size_t count = 10 * limit / size;
  constexpr std::size_t threads = 4;
  open({.off_heap_memory_size = limit + 16_MiB});
  const Region region = make_region({.off_heap = true,
                                     .eviction = Eviction::memory_size(limit),
                                     .eviction_action = EvictionAction::overflow_to_disk,
                                     .disk_store = must(open_disk_store({.directory = directory()}))});
  const auto value_of = [](std::size_t n, std::size_t version) { return bytes(version * count + n, size); };
  ASSERT_TRUE(put_range(region, 0, count, size));

  // A key has one writer, who counts a version once it is stored. A reader may also see the one that is on its way.
  std::vector<std::atomic<std::size_t>> versions(count);
  in_parallel(threads, [&](std::size_t thread) {
    detail::Random random(thread);
    for (std::size_t step = 0; step < count / threads / 2; ++step) {
      const std::size_t n = random() % count;
      std::size_t version = versions[n];
      if (n % threads == thread && step % 2 == 0) {
        ASSERT_TRUE(succeeds(region.put(key(n), value_of(n, version + 1))));
        ++versions[n];
        continue;
      }
      const std::string value = value_at(region, key(n));
      while (value != value_of(n, version)) ASSERT_LE(++version, versions[n] + 1) << key(n);
    }
  });

  for (std::size_t n = 0; n < count; ++n) ASSERT_TRUE(value_at(region, key(n)) == value_of(n, versions[n])) << key(n);
  EXPECT_EQ(region.size(), count);
  EXPECT_LE(region.stats().off_heap_bytes, limit);
  EXPECT_GE(region.stats().overflowed_entries, count * 9 / 10);
  cache().close();
  EXPECT_LT(bytes_under(directory()), 100_KiB);
}

TEST_F(DiskRegions, ARestartBringsBackValuesInvalidatedKeysAndAttributes) {
  open();
  const Region before = persistent({.off_heap = true, .buckets = 3});
  ASSERT_TRUE(put_range(before, 0, 4, 100));
  ASSERT_TRUE(succeeds(before.invalidate(key(1))));
  ASSERT_TRUE(succeeds(before.remove(key(2))));
  ASSERT_TRUE(succeeds(before.commit({Operation::remove(key(3)), Operation::put("batched", "v")})));

  restart();
  const StoredRegion stored = must(store()->regions()).at(0);
  EXPECT_EQ(stored.options.buckets, 3);
  const Region after = persistent(stored.options);
  EXPECT_EQ(after.size(), 3);
  EXPECT_EQ(value_at(after, key(0)), bytes(0, 100));
  EXPECT_EQ(value_at(after, "batched"), "v");
  EXPECT_TRUE(after.contains(key(1)));
  EXPECT_EQ(value_at(after, key(1)), "<not_found>");
}

TEST_F(DiskRegions, ARestartKeepsExpiryTimes) {
  open();
  const Region before = persistent({.entry_time_to_live = {10h}});
  ASSERT_TRUE(succeeds(before.put("by the region", "v")));
  ASSERT_TRUE(succeeds(before.put("by the put", "v", {.lifetime = 5h})));
  TearDown();
  const detail::DiskRecord lapsed{.key = "lapsed", .value = "v", .expires_at = std::chrono::system_clock::now() - 1h};
  ASSERT_TRUE(succeeds(attach("kept")->write({&lapsed, 1})));

  const auto hours = std::make_shared<std::atomic<int>>(0);
  restart({.clock = [hours] { return TimePoint(1000h) + std::chrono::hours(hours->load()); }});
  const Region after = persistent({.entry_time_to_live = {10h}});
  EXPECT_EQ(value_at(after, "lapsed"), "<not_found>");
  *hours = 4;
  EXPECT_EQ(value_at(after, "by the put"), "v");
  *hours = 6;
  EXPECT_EQ(value_at(after, "by the put"), "<not_found>");
  EXPECT_EQ(value_at(after, "by the region"), "v");
  *hours = 11;
  EXPECT_EQ(value_at(after, "by the region"), "<not_found>");
}

TEST_F(DiskRegions, WhatIsClearedOrDestroyedStaysGone) {
  open();
  const Region first = persistent();
  ASSERT_TRUE(put_range(first, 0, 10, 100));
  ASSERT_TRUE(succeeds(first.clear()));
  ASSERT_TRUE(put_range(first, 10, 1, 100));
  restart();
  EXPECT_EQ(persistent().size(), 1);
  ASSERT_TRUE(succeeds(cache().destroy_region("kept")));
  restart();
  EXPECT_THAT(must(store()->regions()), testing::IsEmpty());
  EXPECT_EQ(persistent().size(), 0);
}

void race_one_step(const Region& region, detail::Random& random) {
  const std::string name = key(random() % 100);
  const std::uint64_t choice = random() % 400;
  Result<> done;
  if (choice == 0) {
    done = region.clear();
  } else if (choice < 60) {
    done = region.remove(name);
  } else if (choice < 140) {
    done = region.replace(name, bytes(random(), 3_KiB));
  } else if (choice < 200) {
    done = region.read(name, [](std::string_view) {});
  } else {
    done = region.put(name, bytes(random(), 2_KiB));
  }
  if (!done) {
    EXPECT_THAT(done.error().code(), testing::AnyOf(Errc::not_found, Errc::vetoed)) << done.error().message();
  }
}

TEST_F(DiskRegions, ClearAfterARaceOfWritersLeavesNothingInMemoryOrOnDisk) {
  for (const bool is_persistent : {false, true}) {
    open();
    RegionOptions options = overflowing(Eviction::entry_count(20));
    options.persistent = is_persistent;
    options.source.write = [calls = std::make_shared<std::atomic<int>>()](auto /*changes*/) -> Result<> {
      if (++*calls % 5 == 0) return tl::unexpected(Error(Errc::vetoed, "not this one"));
      return {};
    };
    options.source.clear = [] { return Result<>(); };
    const Region region = make_region(options);
    in_parallel(4, [&](std::size_t thread) {
      detail::Random random(thread);
      for (int step = 0; step < 1500; ++step) race_one_step(region, random);
    });
    EXPECT_GT(region.stats().overflows, 0);

    ASSERT_TRUE(succeeds(region.clear()));
    EXPECT_EQ(region.size(), 0);
    EXPECT_EQ(region.stats().disk_bytes, 0);
    EXPECT_EQ(region.stats().overflowed_entries, 0);
    EXPECT_TRUE(eventually([&] { return cache().off_heap_stats().used_memory == 0; }));
    EXPECT_EQ(cache().off_heap_stats().objects, 0);
    EXPECT_TRUE(eventually([&] { return bytes_under(directory()) < 100_KiB; }));
  }
}

TEST_F(DiskRegions, AStoreLargerThanMemoryReopensWithinTheThresholds) {  // Scenario 19
  constexpr std::size_t count = 2500;
  ASSERT_TRUE(write_range(attach("kept"), count, 8_KiB));
  restart({.off_heap_memory_size = 4_MiB, .eviction_off_heap_percentage = 70, .critical_off_heap_percentage = 90});
  const Region region = persistent(overflowing(Eviction::heap_lru()));

  EXPECT_EQ(region.size(), count);
  EXPECT_LT(cache().off_heap_stats().used_memory, 4_MiB * 9 / 10);
  EXPECT_EQ(resources().stats(Resource::off_heap).critical_events, 0);
  for (std::size_t n = 0; n < count; ++n) ASSERT_TRUE(value_at(region, key(n)) == bytes(n, 8_KiB)) << key(n);
}

TEST_F(DiskRegions, AFullDiskRefusesAPersistentWriteAndKeepsTheOldValue) {
  open();
  const Region region = persistent();
  ASSERT_TRUE(succeeds(region.put("k", "old")));
  {
    const FileSizeLimit limit(500_KiB);
    EXPECT_TRUE(fails(region.put("k", bytes(0, 600_KiB)), Errc::disk_failed, directory()));
    EXPECT_TRUE(fails(region.remove("k"), Errc::disk_failed, "File too large"));
    EXPECT_EQ(value_at(region, "k"), "old");
  }
  EXPECT_TRUE(succeeds(region.put("later", "v")));
  restart();
  const Region after = persistent();
  EXPECT_EQ(value_at(after, "k"), "old");
  EXPECT_EQ(value_at(after, "later"), "v");
}

TEST_F(DiskRegions, AValueThatAFullDiskCannotTakeStaysInMemory) {
  constexpr std::size_t size = 16_KiB;
  const Region region = make_region(overflowing(Eviction::entry_count(10)));
  ASSERT_TRUE(put_range(region, 0, 20, size));
  std::vector<std::size_t> stored;
  {
    const FileSizeLimit limit(500_KiB);
    for (std::size_t n = 0; n < 100; ++n) {
      const Result<> put = n < 20 ? Result<>() : region.put(key(n), bytes(n, size));
      if (put) stored.push_back(n);
      EXPECT_TRUE(put || fails(put, Errc::disk_failed, directory()));
    }
    EXPECT_GT(region.stats().disk_errors, 0);
    for (const std::size_t n : stored) EXPECT_TRUE(value_at(region, key(n)) == bytes(n, size)) << key(n);
  }
  ASSERT_TRUE(put_range(region, 100, 20, size));
  for (const std::size_t n : stored) EXPECT_TRUE(value_at(region, key(n)) == bytes(n, size)) << key(n);
  EXPECT_EQ(region.size(), stored.size() + 20);
  EXPECT_TRUE(eventually([&] { return region.size() - region.stats().overflowed_entries <= 10; }));
}

}  // namespace
}  // namespace headroom::test
