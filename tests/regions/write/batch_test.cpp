// Atomic batches, and reads that wait.
#include <future>

#include "base/src/random.hpp"
#include "tests/support/fakes.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

using Batch = CacheTest;
using Waiting = CacheTest;

Result<> put_in_one_batch(const Region& region, std::size_t first, std::size_t count, std::string_view value) {
  std::vector<std::string> keys(count);
  std::vector<Operation> batch;
  batch.reserve(count);
  for (std::string& name : keys) batch.push_back(Operation::put(name = key(first++), value));
  return region.commit(batch);
}

int number_in(const Value& value) { return std::stoi(std::string(value.view())); }

TEST_F(Batch, ItAppliesOnlyIfEveryExpectationHolds) {
  const Region region = make_region({});
  ASSERT_TRUE(region.put_all({{"a", "1"}, {"b", "2"}}));
  const auto commit_if = [&](Operation expectation) {
    return region.commit({Operation::put("c", "x"), Operation::remove("b"), Operation::expect("a", "1"), expectation,
                          Operation::remove("absent"), Operation::put("c", "3")});
  };
  for (const Operation wrong : {Operation::expect("b", "9"), Operation::expect("c", "x"), Operation::expect("a", "2"),
                                Operation::expect_no_value("b")}) {
    EXPECT_TRUE(fails(commit_if(wrong), Errc::conflict));
    EXPECT_TRUE(region.contains("b") && !region.contains("c"));
  }
  EXPECT_TRUE(succeeds(commit_if(Operation::expect_no_value("c"))));
  EXPECT_EQ(value_at(region, "b") + value_at(region, "c"), "<not_found>3");
  EXPECT_TRUE(succeeds(region.commit({})));
}

TEST_F(Batch, OneThatDoesNotFitLeavesNoTrace) {
  open({.off_heap_memory_size = 1_MiB});
  const Region region = make_region({.off_heap = true});
  ASSERT_TRUE(put_range(region, 0, 10, 1_KiB));
  EXPECT_TRUE(fails(put_in_one_batch(region, 0, 995, bytes(1, 1_KiB)), Errc::out_of_off_heap_memory));
  EXPECT_TRUE(fails(put_in_one_batch(region, 0, 2'000, bytes(1, 1_KiB)), Errc::too_large));
  EXPECT_TRUE(fails(put_in_one_batch(region, 0, max_batch_size + 1, "x"), Errc::too_large, "32768"));
  EXPECT_EQ(cache().off_heap_stats().objects, 10U);
  EXPECT_EQ(value_at(region, key(0)), bytes(0, 1_KiB));
}

TEST_F(Batch, ItEvictsOthersForItsRoomAndCannotExceedTheLimit) {
  const Region region = make_region({.eviction = Eviction::entry_count(10)});
  ASSERT_TRUE(put_range(region, 0, 10, 10));
  EXPECT_TRUE(succeeds(region.commit({Operation::expect(key(0), bytes(0, 10)), Operation::put("new", "1")})));
  EXPECT_TRUE(fails(put_in_one_batch(region, 100, 11, "x"), Errc::too_large, "limit"));
  EXPECT_TRUE(succeeds(put_in_one_batch(region, 100, 10, "x")));
  EXPECT_EQ(region.scan([](auto, auto value) { return value == "x"; })->size(), 10U);
  EXPECT_EQ(region.size(), 10U);
}

TEST_F(Batch, ItDoesNotEvictWhatItExpectsEvenIfAllElseIsHeld) {
  const Region region = make_region({.eviction = Eviction::entry_count(2)});
  ASSERT_TRUE(region.put_all({{"b", "2"}, {"a", "1"}}));
  const Value held = region.get("b").value();
  EXPECT_TRUE(succeeds(region.commit({Operation::expect("a", "1"), Operation::put("c", "3")})));
  EXPECT_EQ(region.size(), 2U);
}

TEST_F(Batch, TheLargestOnesGrowTheIndexAsTheyGo) {
  const Region region = make_region({});
  for (std::size_t n = 0; n < 3; ++n)
    ASSERT_TRUE(succeeds(put_in_one_batch(region, n * max_batch_size, max_batch_size, "x")));
  EXPECT_EQ(region.size(), 3 * max_batch_size);
}

TEST_F(Batch, OtherWritersCannotKeepALargeOneOutOfAFullRegion) {
  const Region region = make_region({.eviction = Eviction::entry_count(40'000)});
  ASSERT_TRUE(put_range(region, 0, 40'000, 10));
  std::atomic<bool> done = false;
  in_parallel(2, [&](std::size_t thread) {
    for (std::size_t n = 1'000'000; thread == 1 && !done; ++n) ASSERT_TRUE(put_range(region, n, 1, 10));
    EXPECT_TRUE(done || succeeds(put_in_one_batch(region, 100'000, max_batch_size, "x")));
    done = true;
  });
  ASSERT_TRUE(put_range(region, 50'000, 1, 10));  // Both may have evicted for the last of the room.
  EXPECT_EQ(region.size(), 40'000U);
}

TEST_F(Batch, WritersOfEveryEntryOfATinyRegionDoNotRefuseEachOther) {
  const Region region = make_region({.eviction = Eviction::entry_count(2),
                                     .eviction_action = EvictionAction::overflow_to_disk,
                                     .disk_store = std::make_shared<FakeDisk>()});
  in_parallel(4, [&](std::size_t thread) {
    for (std::size_t n = 0; n < 2'000; ++n)
      ASSERT_TRUE(succeeds(put_in_one_batch(region, (n + thread) % 3, 1 + n % 2, "x")));
  });
  EXPECT_LE(region.size() - region.stats().overflowed_entries, 2U);
}

TEST_F(Batch, NoReaderSeesAPartOfOne) {
  const RegionOptions spilling{.eviction = Eviction::entry_count(3),
                               .eviction_action = EvictionAction::overflow_to_disk,
                               .disk_store = std::make_shared<FakeDisk>()};
  for (const RegionOptions& options : {RegionOptions{.buckets = 113}, spilling}) {
    const Region region = make_region(options);
    const std::array<std::string_view, 3> names{"the first key", "the second key", "the third key"};
    const auto put_version = [&](int version) {
      const std::string text = std::to_string(version);
      return region.commit(
          {Operation::put(names[0], text), Operation::put(names[1], text), Operation::put(names[2], text)});
    };
    ASSERT_TRUE(put_version(0));
    std::atomic<bool> done = false;
    in_parallel(3, [&](std::size_t thread) {
      for (int version = 1; thread == 0 && version < 3'000; ++version) {
        EXPECT_TRUE(succeeds(put_version(version)));
        EXPECT_TRUE(succeeds(region.put("other", "x")));
      }
      if (thread == 0) done = true;
      int newest = 0;
      for (std::size_t n = 0; !done; ++n) {
        ASSERT_LE(std::exchange(newest, number_in(region.get(names[n % 3]).value())), newest);
        const auto all = region.get_all(names).value();
        ASSERT_TRUE(all[0]->view() == all[1]->view() && all[1]->view() == all[2]->view());
      }
    });
  }
}

TEST_F(Batch, ConcurrentTransfersKeepTheTotal) {
  const Region region = make_region({.off_heap = true, .buckets = 3});
  ASSERT_TRUE(put_in_one_batch(region, 0, 6, "100"));
  in_parallel(4, [&](std::size_t thread) {
    detail::Random random(thread);
    for (int done = 0; done < 1'000;) {
      const std::size_t number = random() % 6;
      const std::string from = key(number);
      const std::string to = key((number + 1 + random() % 5) % 6);
      const auto old = region.get_all({from, to}).value();
      done += region.commit({Operation::expect(from, old[0]->view()), Operation::expect(to, old[1]->view()),
                             Operation::put(from, std::to_string(number_in(*old[0]) - 1)),
                             Operation::put(to, std::to_string(number_in(*old[1]) + 1))})
                  ? 1
                  : 0;
    }
  });
  int total = 0;
  for (std::size_t n = 0; n < 6; ++n) total += number_in(region.get(key(n)).value());
  EXPECT_EQ(total, 600);
}

TEST_F(Waiting, AGetWaitsForTheKeyOrItsTimeout) {
  const Region region = make_region({});
  const auto start = std::chrono::steady_clock::now();
  EXPECT_TRUE(fails(region.get("a", {.timeout = 20ms}), Errc::not_found));
  EXPECT_GE(std::chrono::steady_clock::now() - start, 20ms);
  EXPECT_TRUE(fails(region.take("a", {.timeout = -1ms}), Errc::invalid_argument, "timeout"));

  const std::uint64_t misses = region.stats().misses;
  auto waiting =
      std::async(std::launch::async, [&] { return region.get("a", {.timeout = std::chrono::milliseconds::max()}); });
  ASSERT_TRUE(eventually([&] { return region.stats().misses > misses; }));
  ASSERT_TRUE(region.put("other", "0") && region.commit({Operation::put("a", "1"), Operation::put("b", "2")}));
  EXPECT_EQ(waiting.get().value().view(), "1");
}

TEST_F(Waiting, EachValueGoesToExactlyOneTaker) {
  const Region region = make_region({});
  std::atomic<int> sum = 0;
  in_parallel(4, [&](std::size_t thread) {
    for (int n = 0; n < 300 && thread != 0; ++n) sum += number_in(region.take("job", {.timeout = 1h}).value());
    for (int n = 1; n <= 900 && thread == 0; ++n) {
      while (!region.create("job", std::to_string(n))) std::this_thread::yield();
    }
  });
  EXPECT_EQ(sum, 900 * 901 / 2);
}

}  // namespace
}  // namespace headroom::test
