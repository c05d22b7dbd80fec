// Each heap allocation and each thread start fails in turn. The call must fail cleanly or do without, nothing may leak,
// and the cache must go on.
#include <pthread.h>

#include <cerrno>

#include "base/src/errors.hpp"
#include "tests/support/failing_new.hpp"
#include "tests/support/fakes.hpp"
#include "tests/support/replaced_function.hpp"
#include "tests/support/structure_check.hpp"
#include "tests/support/support.hpp"

namespace {
std::atomic<int> threads_until_failure = -1;
}  // namespace

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): glibc's names are reserved ones.
extern "C" int pthread_create(pthread_t* thread, const pthread_attr_t* attributes, void* (*body)(void*),
                              void* argument) noexcept {
  static auto* const real = headroom::test::replaced_function(pthread_create, "pthread_create");
  return threads_until_failure-- == 0 ? EAGAIN : real(thread, attributes, body, argument);
}

namespace headroom::test {
namespace {

const RegionOptions lru{
    .off_heap = true, .buckets = 3, .eviction = Eviction::heap_lru(), .eviction_order = EvictionOrder::adaptive};

CacheOptions small_cache() {
  return {.off_heap_memory_size = 256_KiB, .evictor_threads = 3, .log_level = LogLevel::off};
}

template <typename T>
Result<> outcome_of(const Result<T>& result) {
  return result ? Result<>() : tl::unexpected(result.error());
}

/// `call` runs with allocations failing, on a cache with one region of `entries` entries.
struct Trial {
  const char* name;
  std::function<Result<>(Cache&, const Region&)> call;
  std::size_t entries = 5;  // The first table's worth, so that one more makes it grow.
  RegionOptions options{.off_heap = true};
  std::size_t value_size = 20;
};

void PrintTo(const Trial& trial, std::ostream* out) { *out << trial.name; }

std::string_view filler(std::size_t size) {
  static const std::string text(64_KiB, 'x');
  return {text.data(), size};
}

Result<> put_many(const Region& region, std::size_t count, std::size_t size) {
  for (std::size_t n = 1'000'000; n < 1'000'000 + count; ++n) {
    if (Result<> stored = region.put(key(n), filler(size)); !stored) return stored;
  }
  return {};
}

std::string echo(std::string_view name) { return std::string(name); }

/// Persists, and overflows by a strategy.
Result<> use_backed_region(Cache& cache) {
  const auto use = [](const Region& region) {
    return region.commit({Operation::put("a", filler(20)), Operation::put("b", filler(20))})
        .and_then([&] { return region.put("c", filler(20)); })
        .and_then([&] { return outcome_of(region.get("a")); });
  };
  return detail::guarded([&] {
    static_cast<void>(cache.destroy_region("backed"));
    return priority_then_lru([](auto, auto) { return 0U; }).and_then([&](const auto& strategy) {
      const RegionOptions options{.eviction = Eviction::entry_count(2),
                                  .eviction_action = EvictionAction::overflow_to_disk,
                                  .eviction_strategy = strategy,
                                  .disk_store = std::make_shared<FakeDisk>(),
                                  .persistent = true};
      return cache.create_region("backed", options).and_then(use);
    });
  });
}

std::vector<Trial> trials() {
  using R = const Region&;
  const auto any = [](auto, auto) { return true; };
  return {
      {"create_cache", [](Cache&, R) { return outcome_of(Cache::create(small_cache())); }},
      {"create_region", [](Cache& cache, R) { return outcome_of(cache.create_region("a name that is long", lru)); }},
      {"find_regions",
       [](Cache& cache, R) {
         return cache.regions().and_then([&](const auto&) { return outcome_of(cache.region("r")); });
       }},
      {"subscribe", [](Cache& cache, R) { return outcome_of(cache.resource_manager().subscribe([](auto) {})); }},
      {"snapshot",
       [](Cache& cache, R) {
         return detail::guarded([&] {
           static const TemporaryDirectory directory;
           const std::string file = directory.path() + "/snapshot";
           return cache.save_snapshot(file).and_then(
               [&](const auto&) { return outcome_of(cache.load_snapshot(file)); });
         });
       }},
      {"make_room", [](Cache& cache, R) { return outcome_of(cache.make_room(1_KiB)); }},
      {"prometheus_text",
       [](Cache& cache, R) -> Result<> {
         if (cache.prometheus_text().ends_with("} 0\n")) return {};
         return tl::unexpected(Error(Errc::low_memory, ""));
       }},
      {"put_on_heap", [](Cache&, R region) { return region.put(key(0), "small"); }},
      {"grow_table", [](Cache&, R region) { return put_many(region, 30, 20); }},
      {"split_segment", [](Cache&, R region) { return put_many(region, 1'100, 9); }, 4'090, {.off_heap = true}, 9},
      {"evict", [](Cache&, R region) { return put_many(region, 400, 1_KiB); }, 0, lru},
      {"put_all", [](Cache&, R region) { return region.put_all({{"a", "1"}, {"b", "2"}}); }},
      {"invalidate", [](Cache&, R region) { return region.invalidate(key(0)); }},
      {"compute",
       [](Cache&, R region) { return region.compute(key(0), [](auto old) { return std::string(*old) + "!"; }); }},
      {"get_all", [](Cache&, R region) { return outcome_of(region.get_all({"key:0", "key:1"})); }},
      {"scan", [=](Cache&, R region) { return outcome_of(region.scan(any)); }},
      {"commit",
       [](Cache&, R region) { return region.commit({Operation::put(key(0), "1"), Operation::put("b", "2")}); }},
      {"lifetime", [](Cache&, R region) { return region.put("a", "1", {.lifetime = std::chrono::hours(1)}); }},
      {"listen",
       [](Cache&, R region) {
         return region.subscribe([](auto) {}).and_then([&](const Subscription&) {
           return region.put(key(0), "small");
         });
       }},
      {"load", [](Cache&, R region) { return outcome_of(region.get_all({"a", "b"})); }, 5, {.source = {.load = echo}}},
      {"backed_region", [](Cache& cache, R) { return use_backed_region(cache); }},
      // Key 0 leaves a hole too small for the others, which must go round by the heap.
      {"shrink",
       [](Cache& cache, R region) {
         return region.put(key(0), "small").and_then([&] { return cache.resize_off_heap(121_KiB); });
       },
       5,
       {.off_heap = true},
       30_KiB},
  };
}

class Injection : public testing::TestWithParam<Trial> {
 protected:
  /// Returns false once the call has had all the allocations that it wanted.
  static bool run_trial(const Trial& trial, std::size_t successes, std::size_t failures) {
    Cache cache = Cache::create(small_cache()).value();
    const Region region = cache.create_region("r", trial.options).value();
    if (trial.entries != 0) {
      EXPECT_TRUE(put_range(region, 0, 1, trial.value_size / 2 + 5));
      EXPECT_TRUE(put_range(region, 1, trial.entries - 1, trial.value_size));
    }
    const std::string first_value = value_at(region, key(0));

    Result<> result;
    bool injected = false;
    {
      const FailingNew failing(successes, failures);
      result = trial.call(cache, region);
      injected = failing.has_failed();
    }
    if (!result) {
      EXPECT_TRUE(injected) << result.error().message();
      EXPECT_THAT(result.error().code(), testing::AnyOf(Errc::low_memory, Errc::out_of_off_heap_memory));
      EXPECT_THAT(value_at(region, key(0)),
                  testing::AnyOf(first_value, trial.name == std::string("shrink") ? "small" : first_value));
      EXPECT_TRUE(succeeds(trial.call(cache, region))) << "the second try";
    }
    for (std::size_t n = 1; n < trial.entries; ++n) EXPECT_TRUE(value_at(region, key(n)) == bytes(n, trial.value_size));
    EXPECT_EQ(structure_fault(cache), "");
    return injected;
  }
};

INSTANTIATE_TEST_SUITE_P(, Injection, testing::ValuesIn(trials()), testing::PrintToStringParamName());

TEST_P(Injection, EachAllocationFailsInTurn) {
  run_trial(GetParam(), FailingNew::all, 0);  // Whatever is made on first use is no leak.
  for (const std::size_t failures : {std::size_t{1}, FailingNew::all}) {
    std::size_t successes = 0;
    for (bool injected = true; injected && !HasFailure(); ++successes) {
      SCOPED_TRACE("after " + std::to_string(successes) + " allocations");
      const std::size_t live = live_allocations();
      injected = run_trial(GetParam(), successes, failures);
      EXPECT_EQ(live_allocations(), live);
    }
    EXPECT_GT(successes, 1U) << "the call allocates nothing, so this trial shows nothing";
  }
}

TEST(ThreadInjection, EachThreadStartFailsInTurn) {
  constexpr int threads = 7;  // The monitor, level changes, listeners, the expirer and three evictors.
  for (int started = 0; started < threads; ++started) {
    threads_until_failure = started;
    const auto second_try = [](const auto& call) {
      auto result = call();
      EXPECT_TRUE(result || fails(result, Errc::system_error, "cannot start the thread"));
      return result ? std::move(result) : call();
    };
    {
      Cache cache = second_try([] { return Cache::create(small_cache()); }).value();
      ResourceManager& resources = cache.resource_manager();
      const Region region = cache.create_region("r", lru).value();
      const Subscription levels = second_try([&] { return resources.subscribe([](auto) {}); }).value();
      const Subscription changes = second_try([&] { return region.subscribe([](auto) {}); }).value();
      EXPECT_TRUE(succeeds(second_try([&] { return region.put("a", "1", {.lifetime = std::chrono::hours(1)}); })));
      EXPECT_TRUE(put_range(region, 0, 150, 1_KiB));
      EXPECT_TRUE(succeeds(resources.set_eviction_off_heap_percentage(10)));
      EXPECT_TRUE(eventually([&] { return resources.level(Resource::off_heap) == Level::normal; }));
      EXPECT_LT(threads_until_failure, 0) << "no start failed";
      EXPECT_EQ(structure_fault(cache), "");
    }
    EXPECT_TRUE(eventually([] { return threads_named("headroom-") == 0; }));
  }
}

TEST(Leaks, ASubscriberThatOwnsARegionDoesNotKeepTheCacheAlive) {
  const auto subscribe_and_close = [] {
    Cache cache = Cache::create(small_cache()).value();
    return cache.resource_manager().subscribe([region = cache.create_region("r").value()](auto) {}).value();
  };
  subscribe_and_close().cancel();
  const std::size_t live = live_allocations();
  const Subscription subscription = subscribe_and_close();
  EXPECT_EQ(live_allocations(), live + 1) << "only the subscription itself should remain";
}

}  // namespace
}  // namespace headroom::test
