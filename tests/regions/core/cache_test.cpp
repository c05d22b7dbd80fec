// A cache's options, its regions and its end.
#include <sys/resource.h>
#include <unistd.h>

#include <cmath>
#include <fstream>
#include <iostream>
#include <latch>

#include "regions/src/core/cache_core.hpp"
#include "tests/support/structure_check.hpp"
#include "tests/support/support.hpp"

namespace headroom {
namespace {

struct Point {
  int x = 0;
  int y = 0;
  bool operator==(const Point&) const = default;
};

}  // namespace

template <>
struct Codec<Point> {
  static std::string encode(const Point& point) {
    if (point.x < 0) throw std::domain_error("x is negative");
    return std::to_string(point.x) + "," + std::to_string(point.y);
  }
  static Result<Point> decode(std::string_view text) {
    const std::size_t comma = text.find(',');
    if (comma == std::string_view::npos) return tl::unexpected(Error(Errc::bad_encoding, "no comma"));
    return Point{std::stoi(std::string(text)), std::stoi(std::string(text.substr(comma + 1)))};
  }
};

namespace test {
namespace {

TEST(CacheOptions, ImpossibleOnesNameTheirField) {
  const std::vector<std::pair<CacheOptions, const char*>> cases{
      {{.max_heap = SIZE_MAX}, "max_heap"},
      {{.off_heap_memory_size = 100}, "off_heap_memory_size"},
      {{.off_heap_memory_size = SIZE_MAX}, "off_heap_memory_size"},
      {{.max_optimized_value_size = 0}, "max_optimized_value_size"},
      {{.max_optimized_value_size = 1001}, "max_optimized_value_size"},
      {{.max_optimized_value_size = 1_GiB}, "max_optimized_value_size"},
      {{.eviction_heap_percentage = -1}, "eviction_heap_percentage"},
      {{.critical_heap_percentage = std::nan("")}, "critical_heap_percentage"},
      {{.eviction_heap_percentage = 90, .critical_heap_percentage = 90}, "must be below critical_heap_percentage"},
      {{.off_heap_memory_size = 1_MiB, .critical_off_heap_percentage = 101}, "critical_off_heap_percentage"},
      {{.eviction_off_heap_percentage = 80}, "off_heap_memory_size"},
      {{.off_heap_memory_size = 2_MiB, .off_heap_reservation = 1_MiB}, "off_heap_reservation"},
      {{.off_heap_memory_size = 2_MiB, .max_process_memory = 1_MiB}, "max_process_memory"},
      {{.critical_process_percentage = -1}, "critical_process_percentage"},
      {{.evictor_threads = 5000}, "evictor_threads"},
      {{.poll_interval = {}}, "poll_interval"}};
  for (const auto& [options, field] : cases) {
    EXPECT_TRUE(fails(Cache::create(options), Errc::invalid_argument, field)) << field;
  }
}

class Limits : public testing::Test {
 protected:
  /// In a child process, which prints the error.
  static void create_under(int resource, rlim_t limit, const CacheOptions& options) {
    const rlimit lowered{limit, limit};
    setrlimit(resource, &lowered);
    if (geteuid() == 0 && setuid(65534) != 0) std::_Exit(2);  // Root may lock past any limit.
    const Result<Cache> cache = Cache::create(options);
    if (!cache) std::cerr << cache.error().message();
    std::_Exit(cache ? 0 : 1);
  }
  void SetUp() override { GTEST_FLAG_SET(death_test_style, "threadsafe"); }
};

TEST_F(Limits, AFailureToLockMemoryNamesTheRlimit) {
  EXPECT_EXIT(create_under(RLIMIT_MEMLOCK, 64_KiB, {.off_heap_memory_size = 8_MiB, .lock_memory = true}),
              testing::ExitedWithCode(1), "lock_memory cannot lock 8 MiB.*RLIMIT_MEMLOCK is 64 KiB");
}

#if !defined(__SANITIZE_THREAD__) && !defined(__SANITIZE_ADDRESS__)  // They need terabytes of address space.
TEST_F(Limits, AnArenaThatCannotBeMappedNamesItsField) {
  EXPECT_EXIT(create_under(RLIMIT_AS, 128_MiB, {.off_heap_memory_size = 256_MiB}), testing::ExitedWithCode(1),
              "off_heap_memory_size .256 MiB. cannot be reserved");
}
#endif

using Caches = CacheTest;

TEST_F(Caches, LockedMemoryIsLockedUntilTheCacheCloses) {
  const auto locked_kib = [] {
    std::ifstream status("/proc/self/status");
    std::string word;
    while (status >> word && word != "VmLck:") {
    }
    status >> word;
    return word;
  };
  open({.off_heap_memory_size = 64_KiB, .lock_memory = true});
  EXPECT_EQ(locked_kib(), "64");
  cache().close();
  EXPECT_EQ(locked_kib(), "0");
}

TEST_F(Caches, ImpossibleRegionsNameTheirFieldAndChangeNothing) {
  open({});
  ASSERT_TRUE(succeeds(cache().create_region("taken")));
  const auto invalid = [&](std::string_view name, const RegionOptions& options, const char* words) {
    return fails(cache().create_region(name, options), Errc::invalid_argument, words);
  };
  EXPECT_TRUE(invalid("a", {.off_heap = true, .eviction = Eviction::heap_lru()}, "off_heap_memory_size"));
  EXPECT_TRUE(invalid("a", {.buckets = 65'537}, "buckets"));
  EXPECT_TRUE(invalid("a", {.eviction = Eviction::entry_count(0)}, "eviction"));
  EXPECT_TRUE(invalid("", {}, "name"));
  EXPECT_TRUE(invalid(std::string(256, 'a'), {}, "name"));
  EXPECT_TRUE(invalid("caf\xe9", {}, "UTF-8"));
  EXPECT_TRUE(fails(cache().create_region("taken", {.eviction = Eviction::heap_lru()}), Errc::already_exists, "name"));
  EXPECT_EQ(cache().regions().value().size(), 1U);
  EXPECT_EQ(resources().eviction_heap_percentage(), 0);
}

TEST_F(Caches, RegionsAreListedByNameAndCanBeDestroyed) {
  open();
  const Region pears = cache().create_region("pears", {.off_heap = true, .eviction = Eviction::heap_lru()}).value();
  ASSERT_TRUE(succeeds(cache().create_region("apples")));
  ASSERT_TRUE(put_range(pears, 0, 100, 100));
  EXPECT_THAT(cache().regions().value(),
              testing::ElementsAre(testing::Property(&Region::name, "apples"), testing::Property(&Region::size, 100)));

  ASSERT_TRUE(succeeds(cache().destroy_region("pears")));
  EXPECT_EQ(cache().off_heap_stats().used_memory, 0U);
  EXPECT_TRUE(fails(cache().region("pears"), Errc::not_found, "pears"));
  EXPECT_TRUE(fails(cache().destroy_region("pears"), Errc::not_found));
  EXPECT_TRUE(succeeds(cache().create_region("pears").value().put("a", "b")));
  EXPECT_TRUE(fails(pears.put("a", "b"), Errc::closed));
}

TEST(ClosedCache, EveryCallOnAHandleThatOutlivesItSaysClosed) {
  const Region region = Cache::create().value().create_region("r", {.eviction = Eviction::entry_count(5)}).value();
  for (const Result<>& result :
       {region.put("a", "b"), region.create("a", "b"), region.replace("a", "b"), region.replace("a", "b", "c"),
        region.put_all({}), region.compute("a", [](auto) { return "b"; }), region.read("a", [](auto) {}),
        region.remove("a"), region.invalidate("a"), region.clear(), region.set_eviction_limit(1)}) {
    EXPECT_TRUE(fails(result, Errc::closed));
  }
  EXPECT_TRUE(fails(region.get("a"), Errc::closed));
  EXPECT_TRUE(fails(region.take("a"), Errc::closed));
  EXPECT_TRUE(fails(region.get_all({"a"}), Errc::closed));
  EXPECT_TRUE(fails(region.scan([](auto, auto) { return true; }), Errc::closed));
}

TEST(ClosedCache, ClosingUnderWritersAndEvictorsLeavesNothing) {
  for (int round = 0; round < 10; ++round) {
    Cache cache = Cache::create({.off_heap_memory_size = 4_MiB}).value();
    const Region region = cache.create_region("r", {.off_heap = true, .eviction = Eviction::heap_lru()}).value();
    in_parallel(4, [&](std::size_t thread) {
      if (thread != 0) {
        EXPECT_EQ(fill(region, 500 * thread, thread << 32U).second.code(), Errc::closed);
        return;
      }
      EXPECT_TRUE(eventually([&] { return region.stats().evictions > 1'000; }));
      cache.close();
    });
    EXPECT_EQ(cache.off_heap_stats().used_memory, 0U);
    EXPECT_TRUE(fails(cache.create_region("s"), Errc::closed));
    EXPECT_TRUE(fails(cache.regions(), Errc::closed));
  }
  EXPECT_TRUE(eventually([] { return threads_named("headroom-") == 0; }));
}

TEST(Collisions, EachKeyKeepsItsOwnValueUnderAConstantHash) {  // Scenario 17
  Cache cache =
      detail::CacheCore::create({.off_heap_memory_size = 8_MiB}, {.hash = detail::KeyHash::constant()}).value();
  const Region region = cache.create_region("r", {.off_heap = true}).value();
  ASSERT_TRUE(put_range(region, 0, 1'000, 50));
  for (std::size_t n = 0; n < 1'000; ++n) ASSERT_EQ(value_at(region, key(n)), bytes(n, 50));
  for (std::size_t n = 0; n < 1'000; n += 2) ASSERT_TRUE(succeeds(region.remove(key(n))));
  for (std::size_t n = 0; n < 1'000; ++n) ASSERT_EQ(region.contains(key(n)), n % 2 == 1);
  EXPECT_EQ(structure_fault(cache), "");
}

TEST_F(Caches, MoreThreadsThanSlotsAllReadAndAreCounted) {
  constexpr std::size_t threads = detail::ThreadSlot::capacity + 20;
  const Region region = make_region({.off_heap = true});
  std::latch all_written(threads);
  in_parallel(threads, [&](std::size_t n) {
    EXPECT_TRUE(put_range(region, n, 1, 50));
    all_written.arrive_and_wait();
    EXPECT_EQ(value_at(region, key(n)), bytes(n, 50));
  });
  EXPECT_EQ(region.stats().gets, threads);
  EXPECT_EQ(region.size(), threads);
}

using TypedRegions = CacheTest;

TEST_F(TypedRegions, NumbersAndStringsNeedNoCodecOfTheUsers) {
  const TypedRegion<std::string, std::int64_t> counts(make_region({}));
  for (int i = 0; i < 3; ++i) {
    ASSERT_TRUE(succeeds(counts.compute("hits", [](std::optional<std::int64_t> n) { return n.value_or(0) + 1; })));
  }
  EXPECT_EQ(counts.get("hits").value(), 3);
  ASSERT_TRUE(succeeds(counts.region().put("hits", "abc")));
  EXPECT_TRUE(fails(counts.get("hits"), Errc::bad_encoding, "3 bytes"));
  EXPECT_TRUE(fails(counts.compute("hits", [](auto) { return 0; }), Errc::bad_encoding));
  EXPECT_EQ(value_at(counts.region(), "hits"), "abc");
}

TEST_F(TypedRegions, AUsersCodecServesEveryCall) {
  const TypedRegion<int, Point> points(make_region({.off_heap = true}));
  ASSERT_TRUE(succeeds(points.create(1, {1, 2})));
  EXPECT_TRUE(fails(points.replace(1, {0, 0}, {5, 6}), Errc::conflict));
  EXPECT_TRUE(succeeds(points.replace(1, {1, 2}, {3, 4})));
  EXPECT_TRUE(fails(points.put(1, {-1, 0}), Errc::callback_failed, "x is negative"));
  EXPECT_EQ(points.take(1).value(), (Point{3, 4}));
  EXPECT_TRUE(fails(points.replace(1, {5, 6}), Errc::not_found));
  ASSERT_TRUE(succeeds(points.put(2, {7, 8})));
  EXPECT_TRUE(succeeds(points.invalidate(2)));
  EXPECT_TRUE(points.contains(2));
  EXPECT_TRUE(succeeds(points.remove(2)));
}

}  // namespace
}  // namespace test
}  // namespace headroom
