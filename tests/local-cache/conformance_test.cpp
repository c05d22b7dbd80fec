// What a local cache does, in front of each kind of master. The local clock moves only when a test moves it.
#include "tests/local-cache/backends.hpp"
#include "tests/support/fakes.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

class Conformance : public CacheTest, public testing::WithParamInterface<MasterKind> {
 protected:
  void SetUp() override {
    static std::map<MasterKind, std::unique_ptr<Backend>> running;
    std::unique_ptr<Backend>& shared = running[GetParam()];
    if (!shared) shared = Backend::start(GetParam());
    backend = shared.get();
    backend->set_out_of_memory(false);
    backend->flush();
    other = backend->connect();
    open({.off_heap_memory_size = 8_MiB, .clock = time.clock()});
  }

  LocalCache make(const LocalCacheOptions& options = {.batch_timeout = 0ms}) {
    return LocalCache::create(cache(), key(made_++), backend->connect(), options).value();
  }
  /// As another service would.
  void write(std::string_view key, std::string_view value, PutOptions options = {}) const {
    ASSERT_TRUE(succeeds(other->commit(std::array{Operation::put(key, value, options)})));
  }
  /// Returns once the local cache has dealt with every earlier change to `key`, other than by holding it in a batch.
  void await_news(const LocalCache& local, const std::string& key, const std::function<void()>& change) const {
    const std::uint64_t before = local.stats().changes;
    change();
    EXPECT_TRUE(eventually([&] { return local.stats().changes > before; }));
    write("{" + key + "}marker", "");
    EXPECT_TRUE(eventually([&] { return local.stats().changes > before + 1; }));
  }
  static std::string copy_of(const LocalCache& local, std::string_view key) {
    return value_at(local, key, {.memory_only = true});
  }

  Backend* backend = nullptr;
  std::shared_ptr<Master> other;
  ManualClock time;

 private:
  std::size_t made_ = 0;
};

INSTANTIATE_TEST_SUITE_P(On, Conformance, every_master, name_of);

TEST_P(Conformance, AReadAsksTheMasterOnceAndAMissEachTime) {
  const std::string odd_key("a b\r\n\0{}", 8);
  const std::string large = bytes(1, 1_MiB);
  write(odd_key, large);
  write("", "");
  const LocalCache local = make({.off_heap = true});
  for (int i = 0; i < 3; ++i) {
    EXPECT_TRUE(value_at(local, odd_key) == large);
    EXPECT_TRUE(succeeds(local.read("", [](std::string_view value) { EXPECT_EQ(value, ""); })));
    EXPECT_TRUE(fails(local.read("missing", [](std::string_view) {}), Errc::not_found));
  }
  EXPECT_EQ(local.stats().fetches, 5U);
  EXPECT_GT(local.region().stats().off_heap_bytes, 1_MiB);
}

TEST_P(Conformance, APutCanKeepItsDeadlineAtTheMaster) {
  const LocalCache local = make({.max_time_to_live = 0ms});
  ASSERT_TRUE(local.put("k", "1", {.lifetime = 1h}) && local.put("k", "2", {.keep_deadline = true}));
  const Result<> both = local.put("k", "3", {.lifetime = 9h, .keep_deadline = true});
  EXPECT_TRUE(both || fails(both, Errc::invalid_argument, "a proxy"));
  EXPECT_LE(local.get("k")->expires_at().value(), time.now() + 1h);
}

TEST_P(Conformance, GetAllFetchesOnlyWhatIsMissing) {
  std::vector<std::string> keys;
  for (std::size_t i = 0; i < 100; ++i) {
    keys.push_back(key(i));
    if (i % 10 != 0) write(key(i), bytes(i, 20));
  }
  keys.push_back(key(99));
  const LocalCache local = make();
  for (std::size_t i = 1; i < 10; ++i) ASSERT_TRUE(succeeds(local.get(key(i))));
  const auto values = local.get_all(std::vector<std::string_view>(keys.begin(), keys.end())).value();
  for (std::size_t i = 0; i < 100; ++i)
    EXPECT_EQ(values[i] ? values[i]->view() : "none", i % 10 != 0 ? bytes(i, 20) : "none");
  EXPECT_EQ(values[100]->view(), bytes(99, 20));
  EXPECT_EQ(local.stats().fetches, 100U);
  EXPECT_EQ(local.region().size(), 90U);
}

TEST_P(Conformance, ACallerReadsItsOwnWritesInEveryMode) {
  for (const UpdateMode mode : {UpdateMode::pull, UpdateMode::push, UpdateMode::none}) {
    const LocalCache local = make({.update_mode = mode, .batch_size = 3});
    std::atomic<bool> done = false;
    in_parallel(2, [&](std::size_t thread) {
      while (thread == 1 && !done) value_at(local, "k");
      for (int i = 0; thread == 0 && i < 100; ++i) {
        EXPECT_TRUE(succeeds(i % 5 != 4 ? local.put("k", std::to_string(i)) : local.remove("k")));
        EXPECT_EQ(value_at(local, "k"), i % 5 != 4 ? std::to_string(i) : "<not_found>");
      }
      done = true;
    });
  }
}

TEST_P(Conformance, PullDropsACopyPushReplacesItAndNoneKeepsIt) {
  write("k", "old");
  write("removed", "old");
  const LocalCache pull = make();
  const LocalCache push = make({.update_mode = UpdateMode::push, .batch_timeout = 0ms});
  const LocalCache none = make({.update_mode = UpdateMode::none, .batch_timeout = 0ms});
  for (const LocalCache& local : {pull, push, none}) ASSERT_TRUE(succeeds(local.get_all({"k", "removed"})));
  write("k", "new");
  write("never read", "new");
  ASSERT_TRUE(succeeds(other->take("removed")));

  EXPECT_TRUE(eventually([&] {
    return pull.stats().invalidations == 2 && push.stats().invalidations == 1 && push.stats().refreshes == 1;
  }));
  EXPECT_EQ(pull.region().size(), 0U);
  EXPECT_EQ(value_at(pull, "k"), "new");
  EXPECT_EQ(push.region().size(), 1U);
  EXPECT_EQ(copy_of(push, "k"), "new");
  EXPECT_EQ(value_at(none, "k"), "old");
  none.evict("k");
  EXPECT_EQ(value_at(none, "k"), "new");
  time.advance(300s);
  EXPECT_EQ(value_at(none, "removed"), "<not_found>");
}

TEST_P(Conformance, ChangesWaitForAFullBatchOrItsTimeout) {
  for (const char* key : {"a", "b", "c"}) write(key, "old");
  const LocalCache local = make({.batch_size = 2});
  ASSERT_TRUE(succeeds(local.get_all({"a", "b", "c"})));
  await_news(local, "a", [&] { write("a", "new"); });
  EXPECT_EQ(copy_of(local, "a"), "old");
  write("b", "new");
  EXPECT_TRUE(eventually([&] { return local.region().size() == 1; }));

  await_news(local, "c", [&] { write("c", "new"); });
  time.advance(99ms);
  await_news(local, "other", [&] { write("other", "new"); });
  EXPECT_EQ(copy_of(local, "c"), "old");
  time.advance(1ms);
  EXPECT_TRUE(eventually([&] { return local.stats().batches == 2; }));
  EXPECT_EQ(value_at(local, "c"), "new");
}

TEST_P(Conformance, AFlushDropsEveryCopy) {
  write("k", "v");
  const LocalCache local = make({});
  ASSERT_TRUE(succeeds(local.get("k")));
  backend->flush();
  EXPECT_TRUE(eventually([&] { return value_at(local, "k") == "<not_found>"; }));
}

TEST_P(Conformance, ACopyEndsAtItsTimeToLiveOrTheMastersExpiry) {
  ASSERT_TRUE(succeeds(make().put("short", "v", {.lifetime = 1h})));
  write("long", "v", {.lifetime = 10h});
  write("lasting", "v");
  const LocalCache local = make({.max_time_to_live = 2h});
  const auto lifetime = [&](const char* key) { return *local.get(key).value().expires_at() - time.now(); };
  EXPECT_TRUE(lifetime("short") < 1h && lifetime("short") > 50min);
  EXPECT_EQ(lifetime("long"), 2h);
  EXPECT_EQ(lifetime("lasting"), 2h);
  time.advance(1h);
  EXPECT_EQ(copy_of(local, "short") + copy_of(local, "long"), "<not_found>v");
  EXPECT_EQ(make({.max_time_to_live = 0s}).get("lasting")->expires_at(), std::nullopt);
}

TEST_P(Conformance, ItKeepsToItsOwnLimit) {
  for (std::size_t i = 0; i < 50; ++i) write(key(i), bytes(i, 30));
  const LocalCache local = make({.eviction = Eviction::entry_count(10)});
  for (std::size_t i = 0; i < 50; ++i) EXPECT_EQ(value_at(local, key(i)), bytes(i, 30));
  EXPECT_EQ(local.region().size(), 10U);
}

TEST_P(Conformance, EachValueIsTakenOnceAndWaitersGetIt) {
  const LocalCache local = make();
  const LocalCache unsubscribed = make({.update_mode = UpdateMode::none});
  EXPECT_TRUE(fails(local.take("job"), Errc::not_found));
  EXPECT_TRUE(fails(local.get("job", {.timeout = 5ms}), Errc::not_found));
  Record<std::string> taken;
  in_parallel(4, [&](std::size_t thread) {
    if (thread == 3) {
      for (const char* job : {"one", "two"}) {
        write("job", job);
        EXPECT_TRUE(eventually([&] { return values_at(*other, {"job"}).empty(); }));
      }
      write("result", "done");
    } else if (thread == 2) {
      EXPECT_EQ(value_at(local, "result", {.timeout = 1h}), "done");
    } else {
      taken.add(std::string((thread == 0 ? local : unsubscribed).take("job", 1h).value().view()));
    }
  });
  EXPECT_THAT(taken.items(), testing::UnorderedElementsAre("one", "two"));
  EXPECT_EQ(local.take("result")->view(), "done");
  EXPECT_EQ(value_at(local, "result"), "<not_found>");
}

TEST_P(Conformance, ABatchIsAtomicAndAConflictRenewsTheCopies) {
  using Op = Operation;
  const LocalCache first = make({.update_mode = UpdateMode::none});
  ASSERT_TRUE(succeeds(
      first.commit({Op::expect_no_value("{x}a"), Op::put("{x}a", "0"), Op::put("{x}b", "0"), Op::put("{x}c", "")})));
  EXPECT_TRUE(fails(first.commit({Op::expect_no_value("{x}c"), Op::remove("{x}a")}), Errc::conflict));
  EXPECT_TRUE(fails(first.commit({Op::expect("{x}none", ""), Op::remove("{x}a")}), Errc::conflict));
  EXPECT_TRUE(succeeds(first.commit({Op::expect("{x}c", "")})));
  const std::array locals{first, make({.update_mode = UpdateMode::none}), make()};
  in_parallel(locals.size(), [&](std::size_t thread) {
    for (int done = 0; done < 30;) {
      const std::string old = value_at(locals.at(thread), "{x}a");
      const std::string next = std::to_string(std::stoi(old) + 1);
      const Result<> result = locals.at(thread).commit(
          {Op::expect("{x}a", old), Op::put("{x}a", next), Op::put("{x}b", next), Op::remove("{x}c")});
      ASSERT_TRUE(result || fails(result, Errc::conflict)) << result.error().message();
      done += result ? 1 : 0;
    }
  });
  EXPECT_EQ(values_at(*other, {"{x}a", "{x}b", "{x}c"}),
            (std::map<std::string, std::string>{{"{x}a", "90"}, {"{x}b", "90"}}));
}

TEST_P(Conformance, AMasterThatIsOutOfMemoryGivesLowMemory) {
  write("k", "old");
  const LocalCache local = make();
  backend->set_out_of_memory(true);
  EXPECT_TRUE(fails(local.put("k", "new"), Errc::low_memory));
  EXPECT_TRUE(fails(local.commit({Operation::remove("k"), Operation::put("{k}2", "new")}), Errc::low_memory));
  EXPECT_EQ(value_at(local, "k"), "old");
  EXPECT_TRUE(succeeds(local.remove("k")));
  EXPECT_EQ(local.stats().master_errors, 2U);
}

TEST_P(Conformance, WithoutRoomAReadStillAnswersAndARefreshInvalidates) {
  write("k", "old");
  write("other", "v");
  const LocalCache local = make({.off_heap = true, .update_mode = UpdateMode::push, .batch_timeout = 0ms});
  const Region unevictable = make_region({.off_heap = true});
  ASSERT_TRUE(succeeds(resources().set_eviction_off_heap_percentage(0)));
  ASSERT_TRUE(succeeds(resources().set_critical_off_heap_percentage(10)));
  ASSERT_EQ(value_at(local, "k"), "old");
  fill(unevictable, 10'000);

  EXPECT_EQ(value_at(local, "other"), "v");
  ASSERT_EQ(copy_of(local, "k"), "old");
  write("k", "a new value for the arena");
  EXPECT_TRUE(eventually([&] { return local.stats().invalidations == 1; }));
  EXPECT_EQ(value_at(local, "k"), "a new value for the arena");
  EXPECT_EQ(local.region().size(), 0U);
  EXPECT_EQ(local.stats().unstored_fetches, 3U);
}

}  // namespace
}  // namespace headroom::test
