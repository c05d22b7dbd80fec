// A host that forks while its caches are busy.
#include <optional>
#include <thread>

#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

/// Has every kind of thread that a cache can have, and writers that hold its locks much of the time.
struct BusyCache {
  BusyCache() {
    for (std::size_t thread = 0; thread < 2; ++thread) {
      writers.emplace_back([this, thread](const std::stop_token& stop) {
        for (std::size_t n = thread; !stop.stop_requested(); n += 2) {
          EXPECT_TRUE(succeeds(region.put(key(n), bytes(n, 100 + n % 2'000), {.lifetime = 50ms})));
        }
      });
    }
    EXPECT_TRUE(succeeds(cache.resource_manager().set_eviction_off_heap_percentage(20)));
    EXPECT_TRUE(eventually([&] { return region.stats().evictions != 0; }));
  }

  Cache cache = Cache::create({.off_heap_memory_size = 4_MiB}).value();
  Region region = cache.create_region("r", off_heap_lru).value();
  Region kept = cache.create_region("kept", {.off_heap = true}).value();
  Value held = kept.put("k", bytes(1, 100)).and_then([&] { return kept.get("k"); }).value();
  Subscription levels = cache.resource_manager().subscribe([](auto) {}).value();
  Subscription changes = region.subscribe([](auto) {}).value();
  std::vector<std::jthread> writers;
};

class Fork : public testing::Test {
 protected:
  /// Forks often enough to find any of the locks held.
  static void in_children(const std::function<void()>& body) {
    for (int round = 0; round < 20; ++round) {
      ASSERT_TRUE(passes_in_child([&] {
        for (std::jthread& writer : global->writers) std::construct_at(&writer);  // The child does not have them.
        body();
      }));
    }
    EXPECT_TRUE(value_at(global->kept, "k") == bytes(1, 100));
    EXPECT_TRUE(succeeds(global->kept.put("after", "the forks")));
  }
  void SetUp() override { global.emplace(); }
  void TearDown() override { global.reset(); }

  static inline std::optional<BusyCache> global;
};

TEST_F(Fork, AChildCanExitWithAGlobalCache) {
  in_children([] {});
}

TEST_F(Fork, AChildCanCloseAndDestroyWhatItInherited) {
  in_children([] {
    global->changes.cancel();
    global->cache.close();
    EXPECT_TRUE(global->held.view() == bytes(1, 100));
    global.reset();
  });
}

TEST_F(Fork, AnInheritedCacheSaysWhyItRefusesACall) {
  in_children([] {
    Cache& cache = global->cache;
    ResourceManager& resources = cache.resource_manager();
    const Region& region = global->region;
    const auto any = [](auto, auto) { return true; };
    const auto refused = [](const auto& result) { return fails(result, Errc::closed, "before fork()"); };
    EXPECT_TRUE(refused(region.put("a", "1")));
    EXPECT_TRUE(refused(region.put_all({{"a", "1"}})));
    EXPECT_TRUE(refused(region.remove("a")));
    EXPECT_TRUE(refused(region.take("a", {.timeout = 1h})));
    EXPECT_TRUE(refused(region.clear()));
    EXPECT_TRUE(refused(region.scan(any)));
    EXPECT_TRUE(refused(region.subscribe([](auto) {})));
    EXPECT_TRUE(refused(cache.create_region("new")));
    EXPECT_TRUE(refused(cache.destroy_region("r")));
    EXPECT_TRUE(refused(cache.make_room(1_MiB)));
    EXPECT_TRUE(refused(cache.release_memory()));
    EXPECT_TRUE(refused(cache.resize_off_heap(2_MiB)));
    EXPECT_TRUE(refused(resources.set_critical_heap_percentage(90)));
    EXPECT_THAT(value_at(global->kept, "k"), testing::AnyOf(bytes(1, 100), "<closed>"));

    // These cannot fail, and must return.
    resources.poll();
    cache.set_log_level(LogLevel::debug);
    EXPECT_NE(region.stats().puts, 0U);
    EXPECT_EQ(resources.stats(Resource::off_heap).used_memory + cache.off_heap_stats().used_memory, 0U);
    EXPECT_EQ(resources.watermarks(Resource::heap), std::nullopt);
    EXPECT_EQ(cache.prometheus_text(), "");
  });
}

TEST_F(Fork, AChildCanUseANewCache) {
  in_children([] {
    Cache cache = Cache::create({.off_heap_memory_size = 2_MiB}).value();
    const Region region = cache.create_region("r", off_heap_lru).value();
    EXPECT_TRUE(put_range(region, 0, 10'000, 1_KiB));
    EXPECT_TRUE(value_at(region, key(9'999)) == bytes(9'999, 1_KiB));
    EXPECT_TRUE(succeeds(cache.release_memory()));
  });
}

}  // namespace
}  // namespace headroom::test
