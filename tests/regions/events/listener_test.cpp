#include <future>

#include "base/src/random.hpp"
#include "tests/support/fakes.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;

class Listening : public CacheTest {
 protected:
  void record(const Region& region) {
    recording = region.subscribe([this](const EntryEvent& event) { heard.add(describe(event)); }).value();
  }
  bool hears(std::size_t count) {
    return eventually([&] { return heard.items().size() >= count; });
  }

  Record<std::string> heard;
  Subscription recording;
};

TEST_F(Listening, ACallsOwnChangeIsHeardBeforeItReturnsAndAFailedOneNever) {
  const Region region = make_region({});
  ASSERT_TRUE(succeeds(region.put("before", "0")));
  record(region);
  EXPECT_TRUE(region.put("a", "1") && region.replace("a", "2") && !region.create("a", "3") && region.invalidate("a"));
  EXPECT_TRUE(region.remove("a") && !region.remove("a") && region.commit({Operation::put("b", "4")}) && region.clear());
  EXPECT_THAT(heard.items(),
              ElementsAre("create a=1", "update a=2", "invalidate a", "remove a", "create b=4", "clear"));
  recording.cancel();
  EXPECT_TRUE(succeeds(region.put("after", "0")));
  EXPECT_EQ(heard.items().size(), 6U);
  EXPECT_TRUE(fails(region.subscribe(nullptr), Errc::invalid_argument));
}

TEST_F(Listening, EvictionExpiryLoadsAndTheRegionsEndAreHeardToo) {
  const ManualClock clock;
  open({.clock = clock.clock()});
  FakeDatabase database({{"a", "1"}, {"unread", "2"}});
  const Region region = make_region({.eviction = Eviction::entry_count(1), .source = database.source()});
  record(region);
  EXPECT_TRUE(region.get_all({"a"}) && region.remove("unread") && region.put("b", "2", {.lifetime = 1s}));
  ASSERT_TRUE(hears(4));
  clock.advance(1s);
  ASSERT_TRUE(hears(5));
  EXPECT_TRUE(succeeds(cache().destroy_region(region.name())));
  ASSERT_TRUE(hears(6));
  EXPECT_THAT(heard.items(), testing::UnorderedElementsAre("create a=1 (loaded)", "remove unread", "evict a",
                                                           "create b=2", "expire b", "clear"));
}

TEST_F(Listening, AListenerThatMirrorsARegionEndsUpWithItsContents) {
  for (int round = 0; round < 10; ++round) {
    const Region region = make_region({.off_heap = true, .buckets = 7, .eviction = Eviction::entry_count(20)});
    std::mutex mutex;
    Rows mirror;
    const auto apply = [&](const EntryEvent& event) {
      const std::lock_guard lock(mutex);
      if (event.kind == EntryEvent::Kind::clear) {
        mirror.clear();
        return;
      }
      const bool was_present = mirror.erase(std::string(event.key)) != 0;
      EXPECT_EQ(was_present, event.kind != EntryEvent::Kind::create) << describe(event);
      if (!event.value.empty()) mirror.emplace(event.key, event.value);
    };
    const Subscription mirroring = region.subscribe(apply).value();
    in_parallel(4, [&](std::size_t thread) {
      detail::Random random(thread);
      for (std::size_t n = 0; n < 500; ++n) {
        const std::string name = key(random() % 40);
        if (n % 50 == 25) static_cast<void>(region.clear());
        if (n % 5 == 0) static_cast<void>(region.remove(key(random() % 40)));
        ASSERT_TRUE(n % 7 != 0 ? region.put(name, key(n))
                               : region.commit({Operation::put(name, key(n)), Operation::remove(key(n % 40))}));
      }
    });
    Rows contents;
    for (auto all = region.scan([](auto, auto) { return true; }).value(); const auto& [name, value] : all) {
      contents.emplace(name, value.view());
    }
    EXPECT_TRUE(eventually([&] {
      const std::lock_guard lock(mutex);
      return mirror == contents;
    }));
  }
}

TEST_F(Listening, ASlowListenerStallsNoOtherKeyAndNoEviction) {
  for (const EntryEvent::Kind slow : {EntryEvent::Kind::create, EntryEvent::Kind::evict}) {
    const Region region = make_region({.eviction = Eviction::entry_count(2)});
    Gate gate;
    std::atomic<std::size_t> creates = 0;
    const Subscription stalling = region
                                      .subscribe([&](const EntryEvent& event) {
                                        if (event.key == "slow" && event.kind == slow) gate.pass();
                                        if (event.kind == EntryEvent::Kind::create && event.key != "slow") ++creates;
                                      })
                                      .value();
    auto first = std::async(std::launch::async, [&] { return region.put("slow", "1") && put_range(region, 0, 2, 10); });
    gate.await_arrival();
    EXPECT_TRUE(put_range(region, 2, 10'000, 10));
    EXPECT_GE(creates, 10'000U);
    gate.open();
    EXPECT_TRUE(first.get());
  }
}

TEST_F(Listening, AListenerMayWriteTheSameKeyAndIsHeardAfterItsOwnEvent) {
  const Region region = make_region({});
  const Subscription echoing = region
                                   .subscribe([&](const EntryEvent& event) {
                                     if (event.value == "1") {
                                       EXPECT_TRUE(region.put("a", "2") && region.clear());
                                     }
                                   })
                                   .value();
  record(region);
  EXPECT_TRUE(succeeds(region.put("a", "1")));
  ASSERT_TRUE(hears(3));
  EXPECT_THAT(heard.items(), ElementsAre("create a=1", "update a=2", "clear"));
}

TEST_F(Listening, WhatAListenerThrowsIsLoggedAndTheWriteStands) {
  const auto lines = std::make_shared<Record<std::string>>();
  open({.log_sink = [lines](LogLevel, std::string_view line) { lines->add(std::string(line)); }});
  const Region region = make_region({});
  const Subscription throwing = region.subscribe([](const EntryEvent&) { throw std::runtime_error("deaf"); }).value();
  record(region);
  EXPECT_TRUE(succeeds(region.put("a", "1")));
  EXPECT_THAT(heard.items(), ElementsAre("create a=1"));
  ASSERT_TRUE(eventually([&] { return !lines->items().empty(); }));
  EXPECT_THAT(lines->items()[0], testing::HasSubstr("deaf"));
}

TEST_F(Listening, WhatAListenerOwnsMayCallTheCacheAsItGoes) {
  const Region first = make_region({});
  const Region second = make_region({});
  const auto destroy_second = [&](void*) { static_cast<void>(cache().destroy_region(second.name())); };
  recording = first.subscribe([guard = std::shared_ptr<void>(nullptr, destroy_second)](const EntryEvent&) {}).value();
  EXPECT_TRUE(succeeds(cache().destroy_region(first.name())));
  EXPECT_TRUE(eventually([&] { return cache().regions()->empty(); }));
  cache().close();
}

TEST_F(Listening, AListenerMayCancelItselfAndDestroyTheCache) {
  std::optional<Cache> own = Cache::create().value();
  const Region region = own->create_region("r", {.eviction = Eviction::entry_count(1)}).value();
  Gate written;
  recording = region
                  .subscribe([&](const EntryEvent& event) {
                    if (event.kind != EntryEvent::Kind::evict) return;
                    written.pass();
                    recording.cancel();
                    own.reset();
                    heard.add("done");
                  })
                  .value();
  ASSERT_TRUE(put_range(region, 0, 2, 10));
  written.open();
  ASSERT_TRUE(hears(1));
  EXPECT_TRUE(eventually([] { return threads_named("headroom-") == 0; }));
}

}  // namespace
}  // namespace headroom::test
