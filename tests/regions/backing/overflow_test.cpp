// Overflow and persistence as the core sees them, on a disk that can be broken at will. tests/storage has the real one.
#include "base/src/random.hpp"
#include "tests/support/fakes.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

class Overflow : public CacheTest {
 protected:
  RegionOptions spilling(Eviction eviction) const {
    return {.off_heap = true,
            .eviction = eviction,
            .eviction_action = EvictionAction::overflow_to_disk,
            .disk_store = disk};
  }

  std::shared_ptr<FakeDisk> disk = std::make_shared<FakeDisk>();
};

TEST_F(Overflow, TheKeyStaysInMemoryAndAReadBringsTheValueBack) {
  const Region region = make_region(spilling(Eviction::entry_count(2)));
  Record<std::string> heard;
  ASSERT_TRUE(put_range(region, 0, 5, 100));
  const Subscription listening = region.subscribe([&](const EntryEvent& event) { heard.add(describe(event)); }).value();
  EXPECT_EQ(region.size(), 5U);
  EXPECT_EQ(region.stats().overflowed_entries, 3U);
  EXPECT_EQ(region.stats().disk_bytes, 300U);
  EXPECT_TRUE(region.contains(key(0)));
  EXPECT_TRUE(fails(region.get(key(0), {.memory_only = true}), Errc::not_found));
  EXPECT_EQ(region.scan([](auto, auto) { return true; })->size(), 5U);
  EXPECT_EQ(region.scan([](auto, auto) { return true; }, 9, {.memory_only = true})->size(), 2U);

  EXPECT_EQ(value_at(region, key(0)), bytes(0, 100));
  EXPECT_TRUE(succeeds(region.get(key(0), {.memory_only = true})));
  EXPECT_EQ(region.stats().overflowed_entries, 3U);
  EXPECT_TRUE(succeeds(region.clear({.evict_only = true})));
  EXPECT_EQ(region.stats().overflowed_entries, 5U);
  EXPECT_THAT(heard.items(), testing::IsEmpty());
}

TEST_F(Overflow, MemoryPressureSpillsTooAndLosesNothing) {
  open({.off_heap_memory_size = 1_MiB, .critical_off_heap_percentage = 90});
  const Region region = make_region(spilling(Eviction::heap_lru()));
  in_parallel(3, [&](std::size_t thread) { EXPECT_TRUE(put_range(region, thread * 3'000, 3'000, 1_KiB)); });
  for (std::size_t n = 0; n < 9'000; ++n) ASSERT_EQ(value_at(region, key(n)), bytes(n, 1_KiB));
}

TEST_F(Overflow, AValueThatCannotBeWrittenStaysInMemory) {
  const Region region = make_region(spilling(Eviction::entry_count(2)));
  ASSERT_TRUE(put_range(region, 0, 3, 100));
  disk->full = true;
  EXPECT_TRUE(fails(region.put("more", "x"), Errc::disk_failed, "the disk is full"));
  for (std::size_t n = 0; n < 3; ++n) EXPECT_EQ(value_at(region, key(n)), bytes(n, 100));
  EXPECT_TRUE(succeeds(region.remove(key(0))));
  disk->full = false;
  EXPECT_TRUE(succeeds(region.put("more", "x")));
  EXPECT_EQ(region.size(), 3U);
}

TEST_F(Overflow, AWriteThatAPersistentRegionsDiskRefusesChangesNothingAnywhere) {
  FakeDatabase database;
  const Region region = make_region({.source = database.source(), .disk_store = disk, .persistent = true});
  ASSERT_TRUE(succeeds(region.put("a", "1")));
  disk->full = true;
  EXPECT_TRUE(fails(region.put("a", "2"), Errc::disk_failed));
  database.set("b", "2");
  EXPECT_TRUE(fails(region.commit({Operation::put("a", "3"), Operation::put("b", "3")}), Errc::disk_failed));
  EXPECT_TRUE(fails(region.remove("a"), Errc::disk_failed));
  EXPECT_TRUE(fails(region.invalidate("a"), Errc::disk_failed));
  EXPECT_TRUE(fails(cache().destroy_region(region.name()), Errc::disk_failed));
  EXPECT_EQ(region.get("a", {.memory_only = true}).value().view(), "1");
  EXPECT_EQ(database.rows(), (Rows{{"a", "1"}, {"b", "2"}}));
}

TEST_F(Overflow, ClosingDuringWritesLosesNoKey) {
  for (int round = 0; round < 5; ++round) {
    const RegionOptions options{.disk_store = disk, .persistent = true};
    const Region region = open().create_region("r", options).value();
    ASSERT_TRUE(put_range(region, 0, 5'000, 10));
    in_parallel(3, [&](std::size_t thread) {
      for (std::size_t n = thread; thread != 0 && region.put(key(n % 5'000), "new");) n += 7;
      if (thread == 0 && eventually([&] { return region.stats().puts > 10'500; })) cache().close();
    });
    ASSERT_EQ(disk->records(), 5'000U);
  }
}

TEST_F(Overflow, AnOverwriteThatAStrategyCannotTakeGoesStraightToDisk) {
  RegionOptions options = spilling(Eviction::entry_count(2));
  options.eviction_strategy = *priority_then_lru([](auto, auto) -> unsigned { throw std::runtime_error("no rank"); });
  const Region region = make_region(options);
  ASSERT_TRUE(region.put("a", "1") && region.put("a", "2"));
  EXPECT_EQ(value_at(region, "a"), "2");
}

TEST_F(Overflow, OptionsThatMakeNoSenseTogetherAreNamed) {
  const auto create = [&](const RegionOptions& options) { return cache().create_region("r", options); };
  open();
  EXPECT_TRUE(fails(create({.persistent = true}), Errc::invalid_argument, "disk_store"));
  EXPECT_TRUE(fails(create({.disk_store = disk}), Errc::invalid_argument, "unused"));
  EXPECT_TRUE(fails(create(spilling({})), Errc::invalid_argument, "need an eviction"));
  EXPECT_TRUE(fails(create({.touch_threshold = 101}), Errc::invalid_argument, "touch_threshold"));
  EXPECT_TRUE(fails(create({.initial_load_percentage = -1}), Errc::invalid_argument, "initial_load_percentage"));
}

TEST_F(Overflow, ARaceOfEveryKindOfWriteLeavesNothingAfterAClear) {  // Scenario 18
  RegionOptions options = spilling(Eviction::entry_count(3));
  options.source.write = [](std::span<const DataSource::Change> changes) -> Result<> {
    if (changes[0].value.value_or("").size() % 5 != 1) return {};
    return tl::unexpected(Error(Errc::vetoed, "not that size"));
  };
  const Region region = make_region(options);
  in_parallel(5, [&](std::size_t thread) {
    detail::Random random(thread);
    for (std::size_t n = 0; n < 3'000; ++n) {
      const std::size_t number = random() % 16;
      const std::string value = bytes(number, 20 + random() % 200);
      Result<> result;
      switch (random() % 5) {
        case 0: result = n % 20 == 0 ? region.clear() : region.remove(key(number)); break;
        case 1: result = region.replace(key(number), value); break;
        case 2:
          result = region.read(key(number), [&](auto found) { EXPECT_EQ(found, bytes(number, found.size())); });
          break;
        default: result = region.put(key(number), value);
      }
      ASSERT_TRUE(result || result.error().code() == Errc::vetoed || fails(result, Errc::not_found))
          << result.error().message();
    }
  });
  EXPECT_GT(region.stats().overflows, 100U);
  EXPECT_LE(region.size() - region.stats().overflowed_entries, 3U);
  ASSERT_TRUE(succeeds(region.clear()));
  EXPECT_EQ(cache().off_heap_stats().used_memory + cache().off_heap_stats().objects, 0U);
  EXPECT_EQ(region.stats().disk_bytes + region.stats().overflowed_entries + disk->records(), 0U);
}

}  // namespace
}  // namespace headroom::test
