// Regions in front of a data source.
#include <future>

#include "base/src/random.hpp"
#include "tests/support/fakes.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

Rows numbered_rows(std::size_t count, std::size_t size = 10) {
  Rows rows;
  for (std::size_t n = 0; n < count; ++n) rows[key(n)] = bytes(n, size);
  return rows;
}

class Source : public CacheTest {
 protected:
  Region front(RegionOptions options = {}) {
    options.source = database.source();
    options.initial_load_percentage = 0;
    return make_region(options);
  }

  FakeDatabase database{{{"a", "1"}, {"b", "2"}, {"c", "3"}}};
};

TEST_F(Source, ALambdaIsEnoughToBeALoader) {
  int calls = 0;
  const auto shout = [&](std::string_view name) { return ++calls, std::string(name) + "!"; };
  const Region region = make_region({.source = {.load = shout}});
  EXPECT_EQ(value_at(region, "a"), "a!");
  EXPECT_EQ(value_at(region, "a"), "a!");
  EXPECT_TRUE(succeeds(region.read("b", [](std::string_view value) { EXPECT_EQ(value, "b!"); })));
  EXPECT_EQ(region.get_all({"c", "a"}).value()[0]->view(), "c!");
  EXPECT_TRUE(succeeds(region.create("d", "mine")));
  EXPECT_TRUE(fails(region.remove("e"), Errc::not_found));
  EXPECT_EQ(calls, 3);
  EXPECT_EQ(region.stats().loads, 3U);

  ASSERT_TRUE(succeeds(region.invalidate("d")));
  EXPECT_EQ(value_at(region, "d"), "d!");
}

TEST_F(Source, AMissingRowIsNotRememberedAndAFailureReachesTheCaller) {
  const Region region = front();
  EXPECT_EQ(value_at(region, "x"), "<not_found>");
  database.set("x", "9");
  database.fail_with(Errc::timeout);
  EXPECT_TRUE(fails(region.get("x"), Errc::timeout, "the database says no"));
  EXPECT_TRUE(fails(region.get_all({"a", "x"}), Errc::timeout));
  EXPECT_TRUE(fails(region.scan([](auto, auto) { return true; }), Errc::timeout));
  database.fail_with(std::nullopt);
  EXPECT_EQ(value_at(region, "x"), "9");
  EXPECT_EQ(region.stats().source_errors, 3U);

  const auto broken = [](std::string_view) -> std::string { throw std::runtime_error("no route"); };
  EXPECT_TRUE(fails(make_region({.source = {.load = broken}}).get("a"), Errc::callback_failed, "no route"));
}

TEST_F(Source, GetAllAsksOnceForWhatMemoryLacks) {
  const Region region = front();
  ASSERT_EQ(value_at(region, "a"), "1");
  database.queries = 0;
  std::string found;
  for (auto all = region.get_all({"c", "a", "x", "b", "c"}).value(); const auto& value : all) {
    found += value ? value->view() : "-";
  }
  EXPECT_EQ(found, "31-23");
  EXPECT_EQ(database.queries, 1U);
  EXPECT_EQ(region.stats().loads, 4U);
  EXPECT_EQ(region.size(), 3U);
}

TEST_F(Source, PreconditionsHoldAgainstRowsThatAreNotInMemory) {
  const Region region = front();
  EXPECT_TRUE(fails(region.create("a", "x"), Errc::already_exists));
  EXPECT_TRUE(fails(region.commit({Operation::expect_no_value("a"), Operation::put("z", "x")}), Errc::conflict));
  EXPECT_TRUE(succeeds(region.replace("a", "10")));
  EXPECT_TRUE(succeeds(region.compute("b", [](auto old) { return std::string(*old) + "0"; })));
  EXPECT_EQ(region.take("c").value().view(), "3");
  EXPECT_TRUE(fails(region.replace("c", "x"), Errc::not_found));
  EXPECT_EQ(database.rows(), (Rows{{"a", "10"}, {"b", "20"}}));
}

TEST_F(Source, AVetoChangesNothing) {
  const Region region = front();
  ASSERT_EQ(value_at(region, "a"), "1");
  database.fail_with(Errc::vetoed);
  EXPECT_TRUE(fails(region.put("a", "x"), Errc::vetoed));
  EXPECT_TRUE(fails(region.remove("a"), Errc::vetoed));
  EXPECT_TRUE(fails(region.commit({Operation::put("a", "x"), Operation::put("z", "x")}), Errc::vetoed));
  EXPECT_TRUE(fails(region.clear(), Errc::vetoed));
  database.fail_with(Errc::conflict);
  EXPECT_TRUE(fails(region.compute("a", [](auto) { return "x"; }), Errc::vetoed)) << "it must not retry for ever";
  EXPECT_EQ(value_at(region, "a"), "1");
  EXPECT_EQ(region.size(), 1U);
}

TEST_F(Source, AfterATimeoutTheCacheAgreesWithTheDatabaseWhicheverWayItWent) {
  const Region region = front();
  for (const bool applied : {false, true}) {
    ASSERT_EQ(value_at(region, "a"), "1");
    database.fail_with(Errc::timeout, applied);
    EXPECT_TRUE(fails(region.put("a", "new"), Errc::timeout));
    database.fail_with(std::nullopt);
    EXPECT_EQ(value_at(region, "a"), applied ? "new" : "1");
  }
}

TEST_F(Source, AWriteThatMemoryRefusesNeverReachesTheDatabase) {
  const ManualMeter meter;
  open({.max_heap = 100_MiB, .critical_heap_percentage = 90, .heap_meter = meter.meter()});
  const Region region = front();
  meter.set(99_MiB);
  resources().poll();
  EXPECT_TRUE(fails(region.put("a", "x"), Errc::low_memory));
  EXPECT_EQ(value_at(region, "a"), "1");  // Scenario 14
  EXPECT_EQ(region.stats().unstored_loads, 1U);
  EXPECT_EQ(region.size(), 0U);
  EXPECT_TRUE(succeeds(region.remove("a")));
  EXPECT_FALSE(database.rows().contains("a"));
}

TEST_F(Source, AScanAsksTheSourceOnlyForWhatMemoryLacksOfItsLimit) {
  const Region region = front();
  ASSERT_EQ(value_at(region, "c"), "3");
  const auto keys_of = [&](std::size_t limit, SearchOptions options = {}) {
    std::string keys;
    const auto not_b = [](std::string_view name, auto) { return name != "b"; };
    for (auto all = region.scan(not_b, limit, options).value(); const auto& [name, value] : all) keys += name;
    return keys;
  };
  database.queries = 0;
  EXPECT_EQ(keys_of(1), "c");
  EXPECT_EQ(keys_of(5, {.memory_only = true}), "c");
  EXPECT_EQ(database.queries, 0U);
  EXPECT_EQ(keys_of(5), "ca");
  EXPECT_TRUE(region.contains("a"));
  EXPECT_FALSE(region.contains("b"));
}

TEST_F(Source, MemoryOnlySkipsTheSearchAndEvictOnlySparesTheRow) {
  const Region region = front();
  EXPECT_TRUE(fails(region.get("a", {.memory_only = true}), Errc::not_found));
  EXPECT_FALSE(region.get_all({"a"}, {.memory_only = true}).value()[0]);
  EXPECT_TRUE(fails(region.take("a", {.memory_only = true}), Errc::not_found));
  EXPECT_TRUE(fails(region.take("a", {.evict_only = true}), Errc::not_found));
  EXPECT_EQ(database.queries, 0U);

  ASSERT_TRUE(succeeds(region.get_all({"a", "b"})));
  EXPECT_EQ(region.take("a", {.evict_only = true}).value().view(), "1");
  EXPECT_TRUE(succeeds(region.clear({.evict_only = true})));
  EXPECT_EQ(region.size(), 0U);
  EXPECT_EQ(database.rows().size(), 3U);

  ASSERT_TRUE(succeeds(region.get_all({"a", "b"})));
  EXPECT_EQ(region.take("a", {.memory_only = true}).value().view(), "1");
  EXPECT_TRUE(succeeds(region.clear({.memory_only = true})));
  EXPECT_EQ(database.rows(), (Rows{{"c", "3"}}));
  EXPECT_TRUE(succeeds(region.clear()));
  EXPECT_EQ(database.rows(), Rows());
  EXPECT_TRUE(fails(make_region({}).clear({.evict_only = true}), Errc::invalid_argument, "would lose data"));
}

TEST_F(Source, WithoutAClearFunctionTheRowsAreRemovedByKey) {
  DataSource source = database.source();
  source.clear = nullptr;
  EXPECT_TRUE(succeeds(make_region({.source = source, .initial_load_percentage = 0}).clear()));
  EXPECT_EQ(database.rows(), Rows());
}

TEST_F(Source, TheInitialLoadFillsAShareOfTheLimitWithRowsThatPassTheFilter) {
  FakeDatabase large(numbered_rows(1'000));
  EXPECT_EQ(make_region({.eviction = Eviction::entry_count(100), .source = large.source()}).size(), 50U);
  const Region region =
      make_region({.eviction = Eviction::entry_count(100),
                   .source = large.source(),
                   .initial_load_percentage = 20,
                   .initial_load_filter = [](std::string_view name, auto) { return name.ends_with('7'); }});
  EXPECT_EQ(region.size(), 20U);
  EXPECT_EQ(region.scan([](auto name, auto) { return !name.ends_with('7'); }, 9, {.memory_only = true})->size(), 0U);

  large.fail_with(Errc::disconnected);
  EXPECT_TRUE(fails(cache().create_region("r", {.source = large.source()}), Errc::disconnected));
  EXPECT_TRUE(succeeds(cache().create_region("r")));
}

TEST_F(Source, TheInitialLoadStopsQuietlyAtTheMemoryThreshold) {
  FakeDatabase large(numbered_rows(4'000, 1_KiB));
  open({.off_heap_memory_size = 2_MiB, .eviction_off_heap_percentage = 50});
  const Region region = make_region({.off_heap = true, .eviction = Eviction::heap_lru(), .source = large.source()});
  EXPECT_THAT(region.stats().off_heap_bytes, testing::AllOf(testing::Gt(1'000_KiB), testing::Lt(1_MiB)));
  EXPECT_EQ(region.stats().evictions + region.stats().refusals, 0U);
}

TEST_F(Source, ConcurrentMissesShareOneLoadWhileOtherKeysAndEvictionGoOn) {  // Scenario 12
  Gate gate;
  std::atomic<int> loads_of_a = 0;
  const auto load = [&](std::string_view name) {
    if (name == "a") ++loads_of_a, gate.pass();
    return std::string(name);
  };
  const Region region = make_region({.eviction = Eviction::entry_count(10), .source = {.load = load}});
  in_parallel(9, [&](std::size_t thread) {
    if (thread != 0) {
      EXPECT_EQ(value_at(region, "a"), "a");
      return;
    }
    gate.await_arrival();
    EXPECT_TRUE(eventually([&] { return region.stats().misses == 8; }));
    for (std::size_t n = 0; n < 100; ++n) EXPECT_EQ(value_at(region, key(n)), key(n));
    EXPECT_EQ(region.stats().evictions, 90U);
    gate.open();
  });
  EXPECT_EQ(loads_of_a, 1);
}

TEST_F(Source, ALoaderMayLoadAnotherKeyButNotItsOwn) {  // Scenario 12
  std::optional<Region> region;
  const auto load = [&](std::string_view name) {
    if (name == "b") return std::string("2");
    return value_at(*region, name == "a" ? "b" : name);
  };
  region = make_region({.source = {.load = load}});
  EXPECT_EQ(value_at(*region, "a"), "2");
  EXPECT_EQ(value_at(*region, "itself"), "<deadlock>");
}

TEST_F(Source, TwoLoadersThatNeedEachOtherDoNotHang) {
  std::optional<Region> region;
  std::atomic<int> loading = 0;
  const auto load = [&](std::string_view name) {
    ++loading;
    EXPECT_TRUE(eventually([&] { return loading >= 2; }));
    return value_at(*region, name == "a" ? "b" : "a");
  };
  region = make_region({.source = {.load = load}});
  in_parallel(2, [&](std::size_t thread) { EXPECT_EQ(value_at(*region, thread == 0 ? "a" : "b"), "<deadlock>"); });
}

TEST_F(Source, AWriterMayReadItsKeyAndWriteAnotherButNotItsOwn) {
  std::optional<Region> region;
  DataSource source = database.source();
  source.write = [&, write = source.write](std::span<const DataSource::Change> changes) {
    if (changes[0].key != "a") return write(changes);
    EXPECT_EQ(value_at(*region, "a"), "1");
    EXPECT_TRUE(succeeds(region->put("b", "20")));
    EXPECT_TRUE(fails(region->put("a", "x"), Errc::deadlock));
    EXPECT_TRUE(fails(region->clear(), Errc::deadlock));
    return write(changes);
  };
  region = make_region({.source = source, .initial_load_percentage = 0});
  EXPECT_TRUE(succeeds(region->put("a", "10")));
  EXPECT_EQ(database.rows(), (Rows{{"a", "10"}, {"b", "20"}, {"c", "3"}}));
}

TEST_F(Source, ASlowWriteStallsNoOtherKey) {
  for (const auto& strategy :
       {std::shared_ptr<EvictionStrategy>(), priority_then_fifo([](auto, auto) { return 0U; }).value()}) {
    Gate gate;
    const auto write = [&](std::span<const DataSource::Change> changes) {
      if (changes[0].key == "slow") gate.pass();
      return Result<>();
    };
    const Region region =
        make_region({.eviction = Eviction::entry_count(1), .eviction_strategy = strategy, .source = {.write = write}});
    auto slow = std::async(std::launch::async, [&] { return region.put("slow", "1"); });
    gate.await_arrival();
    EXPECT_TRUE(put_range(region, 0, 100, 10));
    gate.open();
    EXPECT_TRUE(succeeds(slow.get()));
  }
}

TEST_F(Source, AWriteThatTheCacheClosesUnderIsWholeOrUndone) {
  DataSource source = database.source();
  source.write = [&, write = source.write](std::span<const DataSource::Change> changes) {
    cache().close();
    return write(changes);
  };
  EXPECT_EQ(make_region({.source = source}).take("a").value().view(), "1");
  open();
  const Region persistent =
      make_region({.source = source, .disk_store = std::make_shared<FakeDisk>(), .persistent = true});
  EXPECT_TRUE(fails(persistent.put("b", "new"), Errc::closed));
  EXPECT_EQ(database.rows(), (Rows{{"b", "2"}, {"c", "3"}}));
}

TEST_F(Source, ALoadThatAWriteOvertakesIsNotStored) {  // Scenario 13
  const std::vector<std::function<void(const Region&)>> writes{
      [](const Region& region) { static_cast<void>(region.remove("a")); },
      [](const Region& region) { static_cast<void>(region.invalidate("a")); },
      [](const Region& region) { static_cast<void>(region.clear()); },
      [](const Region& region) { EXPECT_TRUE(region.put("a", "new") && region.take("a", {.evict_only = true})); }};
  for (const bool in_batch : {false, true}) {
    for (const auto& write : writes) {
      Gate gate;
      const auto load_all = [&](auto keys, DataSource::Rows found) {
        return gate.pass(), found(keys[0], "stale"), Result<>();
      };
      const Region region = make_region({.source = {.load_all = load_all}});
      auto paused = std::async(std::launch::async,
                               [&] { return in_batch ? *region.get_all({"a"}).value()[0] : *region.get("a"); });
      gate.await_arrival();
      write(region);
      gate.open();
      EXPECT_EQ(paused.get().view(), "stale");
      EXPECT_FALSE(region.contains("a"));
    }
  }
}

TEST_F(Source, ASmallRegionAgreesWithItsDatabaseUnderEveryKindOfCallAtOnce) {
  const Region region = front({.off_heap = true, .eviction = Eviction::entry_count(8)});
  const auto count_up = [](std::optional<std::string_view> old) {
    return std::to_string(std::stoi(std::string(old.value_or("0"))) + 1);
  };
  in_parallel(6, [&](std::size_t thread) {
    detail::Random random(thread);
    for (std::size_t n = 0; n < 1'500; ++n) {
      const std::string first = key(random() % 20);
      const std::string second = key(random() % 20);
      const std::string value = bytes(random(), 40);
      switch (n % 6) {
        case 0: ASSERT_TRUE(succeeds(region.put(first, value))); break;
        case 1: ASSERT_TRUE(succeeds(region.commit({Operation::put(first, value), Operation::remove(second)}))); break;
        case 2: ASSERT_TRUE(succeeds(region.get_all({first, second}))); break;
        case 3: ASSERT_TRUE(succeeds(region.scan([](auto, auto) { return true; }, 12))); break;
        case 4: ASSERT_TRUE(succeeds(region.compute("count", count_up))); break;
        default: static_cast<void>(region.invalidate(first));
      }
    }
  });
  const Rows rows = database.rows();
  EXPECT_EQ(rows.at("count"), "1500");
  for (auto all = region.scan([](auto, auto) { return true; }, 99, {.memory_only = true}).value();
       const auto& [name, value] : all) {
    EXPECT_TRUE(rows.contains(name) && rows.at(name) == value.view()) << name;
  }
}

TEST_F(Source, ClosingDuringEvictionExpiryAndLoadingLeavesNoThreadAndHangsNothing) {  // Scenario 20
  Gate gate;
  const auto load = [&](std::string_view name) {
    if (name == "slow") gate.pass();
    return bytes(1, 1_KiB);
  };
  Cache closing = Cache::create({.off_heap_memory_size = 1_MiB, .log_level = LogLevel::off}).value();
  const Region region = closing
                            .create_region("r", {.off_heap = true,
                                                 .eviction = Eviction::heap_lru(),
                                                 .entry_time_to_live = {50ms},
                                                 .source = {.load = load}})
                            .value();
  const Subscription listening = region.subscribe([](const EntryEvent&) {}).value();
  in_parallel(5, [&](std::size_t thread) {
    if (thread == 0) {
      gate.await_arrival();
      EXPECT_TRUE(eventually([&] { return region.stats().evictions + region.stats().expirations > 3'000; }));
      closing.close();
      EXPECT_TRUE(eventually([] { return threads_named("headroom-") == 0; }));
      gate.open();
    } else if (thread == 1) {
      EXPECT_EQ(value_at(region, "slow"), bytes(1, 1_KiB));
    } else if (thread == 2) {
      EXPECT_TRUE(fails(region.get("never", {.memory_only = true, .timeout = 1h}), Errc::closed));
    } else {
      for (std::size_t n = thread; region.get(key(n));) n += 2;
    }
  });
  EXPECT_TRUE(fails(region.get("a"), Errc::closed));
  EXPECT_EQ(region.size(), 0U);
}

}  // namespace
}  // namespace headroom::test
