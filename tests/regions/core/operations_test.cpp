// What each call does. Every test runs on every kind of region, since they must all behave alike.
#include <map>

#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

class Operations : public CacheTest, public testing::WithParamInterface<std::tuple<bool, std::size_t>> {
 protected:
  const Region& region() {
    if (!region_) region_ = make_region({.off_heap = std::get<0>(GetParam()), .buckets = std::get<1>(GetParam())});
    return *region_;
  }
  void SetUp() override { ASSERT_TRUE(succeeds(region().put("fruit", "three oranges"))); }

 private:
  std::optional<Region> region_;
};

INSTANTIATE_TEST_SUITE_P(, Operations, testing::Combine(testing::Bool(), testing::Values(0, 113)),
                         [](const auto& test) {
                           return std::string(std::get<0>(test.param) ? "OffHeap" : "OnHeap") +
                                  (std::get<1>(test.param) ? "Partitioned" : "");
                         });

TEST_P(Operations, PutOverwritesAndCreateDoesNot) {
  EXPECT_TRUE(fails(region().create("fruit", "a pear"), Errc::already_exists));
  EXPECT_EQ(value_at(region(), "fruit"), "three oranges");
  EXPECT_TRUE(succeeds(region().put("fruit", "a pear")));
  EXPECT_TRUE(succeeds(region().create("nut", "twelve almonds")));
  EXPECT_EQ(value_at(region(), "fruit"), "a pear");
  EXPECT_EQ(region().size(), 2U);
}

TEST_P(Operations, KeysAndValuesAreAnyBytes) {
  const std::string zeros(20, '\0');
  ASSERT_TRUE(succeeds(region().put_all({{"", zeros}, {zeros, ""}, {zeros.substr(1), "short"}})));
  EXPECT_EQ(value_at(region(), ""), zeros);
  EXPECT_EQ(value_at(region(), zeros), "");
  EXPECT_EQ(value_at(region(), zeros.substr(1)), "short");
}

TEST_P(Operations, KeysOverTheLimitAreTooLarge) {
  const std::string longest(max_key_size, 'k');
  EXPECT_TRUE(succeeds(region().put(longest, "a long key's value")));
  EXPECT_EQ(value_at(region(), longest), "a long key's value");
  EXPECT_TRUE(fails(region().put(longest + "k", "v"), Errc::too_large, "65535"));
  EXPECT_EQ(value_at(region(), longest + "k"), "<not_found>");
  EXPECT_TRUE(fails(region().put_all({{"first", "v"}, {longest + "k", "v"}}), Errc::too_large));
  EXPECT_FALSE(region().contains("first"));
}

TEST_P(Operations, ReplaceNeedsTheKeyAndTheExpectedValue) {
  EXPECT_TRUE(fails(region().replace("nut", "v"), Errc::not_found));
  EXPECT_TRUE(fails(region().replace("nut", "old", "v"), Errc::not_found));
  EXPECT_TRUE(fails(region().replace("fruit", "two oranges", "v"), Errc::conflict));
  EXPECT_TRUE(succeeds(region().replace("fruit", "three oranges", "four oranges")));
  EXPECT_TRUE(succeeds(region().replace("fruit", "five oranges")));
  EXPECT_EQ(value_at(region(), "fruit"), "five oranges");
}

TEST_P(Operations, TakeReturnsWhatRemoveOnlyDrops) {
  EXPECT_EQ(region().take("fruit").value().view(), "three oranges");
  EXPECT_TRUE(fails(region().take("fruit"), Errc::not_found));
  EXPECT_TRUE(fails(region().remove("fruit"), Errc::not_found));
  EXPECT_EQ(region().stats().removes, 1U);
}

TEST_P(Operations, AnInvalidatedEntryKeepsItsKeyAndLeavesTheArena) {
  ASSERT_TRUE(succeeds(region().invalidate("fruit")));
  EXPECT_TRUE(region().contains("fruit"));
  EXPECT_EQ(region().size(), 1U);
  EXPECT_EQ(cache().off_heap_stats().objects, 0U);
  EXPECT_EQ(value_at(region(), "fruit"), "<not_found>");
  EXPECT_TRUE(fails(region().create("fruit", "v"), Errc::already_exists));
  EXPECT_TRUE(fails(region().replace("fruit", "", "v"), Errc::not_found));
  EXPECT_TRUE(fails(region().take("fruit"), Errc::not_found));
  EXPECT_TRUE(fails(region().invalidate("nut"), Errc::not_found));
  EXPECT_TRUE(region().scan([](auto, auto) { return true; }).value().empty());
  EXPECT_TRUE(succeeds(region().put("fruit", "a fresh pear")));
  EXPECT_EQ(value_at(region(), "fruit"), "a fresh pear");
}

TEST_P(Operations, GetAllAnswersEachKeyInOrder) {
  ASSERT_TRUE(put_range(region(), 0, 50, 30));
  std::vector<std::string> keys(100);
  for (std::size_t n = 0; n < keys.size(); ++n) keys[n] = key(n);
  const auto values = region().get_all(std::vector<std::string_view>(keys.begin(), keys.end())).value();
  ASSERT_EQ(values.size(), 100U);
  for (std::size_t n = 0; n < 50; ++n) EXPECT_EQ(values[n].value().view(), bytes(n, 30));
  for (std::size_t n = 50; n < 100; ++n) EXPECT_FALSE(values[n]);
  EXPECT_EQ(region().stats().gets, 100U);
  EXPECT_EQ(region().stats().misses, 50U);
}

TEST_P(Operations, ComputeCreatesUpdatesAndRemoves) {
  const auto append = [](std::optional<std::string_view> current) {
    return std::string(current.value_or("new")) + "!";
  };
  ASSERT_TRUE(succeeds(region().compute("nut", append)));
  ASSERT_TRUE(succeeds(region().compute("nut", append)));
  EXPECT_EQ(value_at(region(), "nut"), "new!!");
  for (int i = 0; i < 2; ++i) ASSERT_TRUE(succeeds(region().compute("nut", [](auto) { return std::nullopt; })));
  EXPECT_FALSE(region().contains("nut"));
}

TEST_P(Operations, ComputeAndReplaceLoseNoUpdateBetweenThreads) {
  ASSERT_TRUE(succeeds(region().put("count", "1000000000")));
  const auto plus_one = [](std::optional<std::string_view> n) {
    return std::to_string(std::stol(std::string(*n)) + 1);
  };
  in_parallel(4, [&](std::size_t) {
    for (int i = 0; i < 2'000; ++i) {
      ASSERT_TRUE(succeeds(region().compute("count", plus_one)));
      for (bool replaced = false; !replaced;) {
        const std::string seen = value_at(region(), "count");
        replaced = region().replace("count", seen, plus_one(seen)).has_value();
      }
    }
  });
  EXPECT_EQ(value_at(region(), "count"), "1000016000");
}

TEST_P(Operations, ScanFiltersAndStopsAtItsLimit) {
  ASSERT_TRUE(put_range(region(), 0, 10'000, 20));
  const auto ends_in_seven = [](std::string_view name, std::string_view) { return name.ends_with('7'); };
  std::map<std::string, std::string> found;
  const auto matches = region().scan(ends_in_seven).value();
  for (const auto& [name, value] : matches) found[name] = value.view();
  ASSERT_EQ(matches.size(), 1'000U);
  for (std::size_t n = 7; n < 10'000; n += 10) ASSERT_EQ(found[key(n)], bytes(n, 20));
  EXPECT_EQ(region().scan(ends_in_seven, 10).value().size(), 10U);
  EXPECT_EQ(region().scan(ends_in_seven, 0).value().size(), 0U);
}

TEST_P(Operations, ForEachVisitsEveryEntryUntilItIsToldToStop) {
  static_cast<void>(region().clear());
  ASSERT_TRUE(put_range(region(), 0, 10'000, 20));
  std::map<std::string, std::string> seen;
  EXPECT_TRUE(succeeds(region().for_each([&](auto name, auto value) { return seen.emplace(name, value).second; })));
  ASSERT_EQ(seen.size(), 10'000U);
  for (std::size_t n = 0; n < 10'000; ++n) ASSERT_EQ(seen[key(n)], bytes(n, 20));
  int visits = 0;
  EXPECT_TRUE(succeeds(region().for_each([&](auto, auto) { return ++visits < 10; })));
  EXPECT_EQ(visits, 10);
  EXPECT_TRUE(succeeds(region().for_each([&](auto name, auto) { return region().remove(name).has_value(); })));
  EXPECT_EQ(region().size(), 0U);
}

TEST_P(Operations, ScanSeesEachKeyOnceWhileTheIndexGrows) {
  ASSERT_TRUE(put_range(region(), 0, 10'000, 20));
  std::size_t added = 0;
  const auto original_keys = [&](std::string_view name, std::string_view) {
    if (!name.starts_with("key:")) return false;
    for (int i = 0; i < 3; ++i) EXPECT_TRUE(succeeds(region().put(std::to_string(added++), "v")));
    return true;
  };
  EXPECT_EQ(region().scan(original_keys).value().size(), 10'000U);
}

TEST_P(Operations, AVisitorKeepsItsBytesWhateverItDoesToTheRegion) {
  const auto disturb = [&](std::string_view value) {
    EXPECT_EQ(value_at(region(), "fruit"), value);
    EXPECT_TRUE(succeeds(region().clear()));
    EXPECT_TRUE(put_range(region(), 0, 5'000, value.size()));
    EXPECT_EQ(value, "three oranges");
  };
  EXPECT_TRUE(succeeds(region().read("fruit", disturb)));
  EXPECT_TRUE(fails(region().read("fruit", disturb), Errc::not_found));
}

TEST_P(Operations, WhatACallbackThrowsBecomesAnErrorAndChangesNothing) {
  const auto throwing = [](auto...) -> bool { throw std::runtime_error("oops"); };
  EXPECT_TRUE(fails(region().read("fruit", throwing), Errc::callback_failed, "oops"));
  EXPECT_TRUE(fails(region().scan(throwing), Errc::callback_failed, "oops"));
  EXPECT_TRUE(fails(region().compute("fruit", [](auto) -> std::string { throw 42; }), Errc::callback_failed));
  EXPECT_EQ(value_at(region(), "fruit"), "three oranges");
}

TEST_P(Operations, AValueOutlivesItsEntryItsRegionAndItsCache) {
  Value copy;
  {
    Cache other = Cache::create({.off_heap_memory_size = 8_MiB}).value();
    const Region inner = other.create_region("inner", region().options()).value();
    ASSERT_TRUE(put_range(inner, 0, 5, 1_MiB));
    const Value held = inner.get(key(3)).value();
    copy = held;
    ASSERT_TRUE(succeeds(inner.put(key(3), "overwritten")));
  }
  EXPECT_TRUE(copy.view() == bytes(3, 1_MiB));
}

TEST_P(Operations, TheIndexShrinksAsEntriesGo) {
  ASSERT_TRUE(put_range(region(), 0, 50'000, 10));
  const std::size_t full = region().stats().index_bytes;
  for (std::size_t n = 100; n < 50'000; ++n) ASSERT_TRUE(succeeds(region().remove(key(n))));
  EXPECT_LT(region().stats().index_bytes, full / 8);
  for (std::size_t n = 0; n < 100; ++n) EXPECT_EQ(value_at(region(), key(n)), bytes(n, 10));
}

TEST(TypedRegion, ReadsSeveralKeysAndKeepsDeadlines) {
  Cache cache = Cache::create().value();
  const TypedRegion<std::string, int> counters(cache.create_region("counters").value());
  const auto add_one = [](std::optional<int> count) { return std::optional(count.value_or(0) + 1); };
  const PutOptions window{.lifetime = std::chrono::hours(1), .keep_deadline = true};
  ASSERT_TRUE(succeeds(counters.compute("a", add_one, window)));
  const std::optional<TimePoint> deadline = counters.region().get("a")->expires_at();
  ASSERT_TRUE(deadline && counters.compute("a", add_one, window) && counters.replace("a", 2, 3, window));
  ASSERT_TRUE(succeeds(counters.replace("a", 4, window)));
  EXPECT_EQ(counters.region().get("a")->expires_at(), deadline);
  EXPECT_THAT(counters.get_all({"a", "b"}).value(), testing::ElementsAre(4, std::nullopt));

  int seen = -1;
  ASSERT_TRUE(counters.replace("a", 4, {}) && counters.read("a", [&](int count) { seen = count; }));
  EXPECT_EQ(seen, 0);
  ASSERT_TRUE(counters.region().put("b", "old") && counters.region().replace("b", "old", {}));
  EXPECT_TRUE(fails(counters.read("b", [](int) {}), Errc::bad_encoding, "has 0 bytes"));
  EXPECT_TRUE(fails(counters.get_all({"a", "b"}), Errc::bad_encoding));
}

}  // namespace
}  // namespace headroom::test
