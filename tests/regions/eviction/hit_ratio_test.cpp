// The adaptive orders, and a region's estimate of its hit ratio at other sizes.
#include "base/src/random.hpp"
#include "tests/support/fakes.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

class HitRatio : public CacheTest {
 protected:
  /// Reads random keys, and puts them on a miss.
  static double look_aside(const Region& region, std::size_t keys, std::size_t reads,
                           const std::function<std::size_t(std::size_t)>& size_of) {
    detail::Random random(1);
    std::size_t hits = 0;
    for (std::size_t i = 0; i < reads; ++i) {
      const std::size_t n = random() % keys;
      hits += region.get(key(n)) || !put_range(region, n, 1, size_of(n)) ? 1U : 0U;
    }
    EXPECT_EQ(region.stats().refusals, 0U);
    return static_cast<double>(hits) / static_cast<double>(reads);
  }
  static double estimate(const Region& region, double scale) {
    const std::vector<HitRatioPoint> curve = region.hit_ratio_curve().value();
    return std::ranges::find(curve, scale, &HitRatioPoint::scale)->hit_ratio;
  }
};

TEST_F(HitRatio, HitsPerByteKeepsManySmallEntriesRatherThanAFewLargeOnes) {
  const auto hits_in = [&](EvictionOrder order) {
    const Region region =
        make_region({.off_heap = true, .eviction = Eviction::memory_size(1_MiB), .eviction_order = order});
    return look_aside(region, 5'000, 50'000, [](std::size_t n) { return n % 10 == 0 ? 20_KiB : 100; });
  };
  EXPECT_LT(hits_in(EvictionOrder::adaptive), 0.15);
  EXPECT_GT(hits_in(EvictionOrder::hits_per_byte), 0.6);
}

TEST_F(HitRatio, AdaptiveLetsGoOfAPreloadThatNobodyReads) {
  const Region region =
      make_region({.eviction = Eviction::entry_count(2'000), .eviction_order = EvictionOrder::adaptive});
  ASSERT_TRUE(put_range(region, 100'000, 3'000, 10));
  look_aside(region, 1'500, 20'000, [](std::size_t) { return 10; });
  EXPECT_LT(region.stats().misses, 1'550U) << "a key should miss only once";
}

TEST_F(HitRatio, AdaptiveGivesKeysThatAreWrittenAheadTimeToBeRead) {
  const Region region =
      make_region({.eviction = Eviction::entry_count(2'000), .eviction_order = EvictionOrder::adaptive});
  look_aside(region, 3'000, 10'000, [](std::size_t) { return 10; });
  std::size_t found = 0;
  for (std::size_t n = 100'000; n < 110'000; ++n) {
    ASSERT_TRUE(put_range(region, n, 1, 10));
    if (n >= 105'000 && n % 10 == 0 && region.get(key(n - 300))) ++found;
  }
  EXPECT_GT(found, 490U);
}

// Under uniform reads, the hit ratio is the share of the keys that fit.
TEST_F(HitRatio, TheCurveIsCloseToTheTruthWhetherOrNotItSamples) {
  for (const std::size_t entries : {std::size_t{500}, std::size_t{10'000}}) {
    const Region region = make_region({.eviction = Eviction::entry_count(entries), .estimate_hit_ratios = true});
    look_aside(region, 5 * entries, (is_sanitized ? 40 : 100) * entries, [](std::size_t) { return 10; });
    const std::vector<HitRatioPoint> curve = region.hit_ratio_curve().value();
    EXPECT_EQ(curve.front().scale, 0.25);
    EXPECT_EQ(curve.back().scale, 4);
    for (const HitRatioPoint& point : curve)
      EXPECT_NEAR(point.hit_ratio, point.scale / 5, 0.02 + 0.025 * point.scale) << entries;
    EXPECT_TRUE(std::ranges::is_sorted(curve, {}, &HitRatioPoint::hit_ratio));
  }
}

TEST_F(HitRatio, TheCurveKnowsThatASmallerAdaptiveRegionKeepsPartOfALoop) {
  const Region region = make_region(
      {.eviction = Eviction::entry_count(500), .eviction_order = EvictionOrder::adaptive, .estimate_hit_ratios = true});
  for (std::size_t i = 0; i < 14'000; ++i) ASSERT_TRUE(region.get(key(i % 700)) || put_range(region, i % 700, 1, 10));
  EXPECT_NEAR(estimate(region, 0.5), 250.0 / 700, 0.1);
}

TEST_F(HitRatio, TheCurveKnowsThatMoreMemorySavesNoEntryThatExpiresOrIsRemoved) {
  const ManualClock clock;
  open({.clock = clock.clock()});
  for (const bool expires : {true, false}) {
    const Region region =
        make_region({.eviction = Eviction::entry_count(100), .entry_time_to_live = {1s}, .estimate_hit_ratios = true});
    for (std::size_t i = 0; i < 6'000; ++i) {
      ASSERT_FALSE(region.get(key(i % 200)));
      ASSERT_TRUE(put_range(region, i % 200, 1, 10));
      if (expires && i % 200 == 199) clock.advance(2s);
      if (!expires) static_cast<void>(region.remove(key((i + 1) % 200)));
    }
    EXPECT_EQ(estimate(region, 4), 0);
  }
}

TEST_F(HitRatio, TheEstimateTakesUnderAMebibyteOnAnyNumberOfThreads) {
  RegionOptions options{.eviction = Eviction::entry_count(20'000), .eviction_order = EvictionOrder::adaptive};
  const Region plain = make_region(options);
  options.estimate_hit_ratios = true;
  const Region sampled = make_region(options);
  ASSERT_TRUE(put_range(plain, 0, 100'000, 10));
  in_parallel(
      3, [&](std::size_t thread) { look_aside(sampled, 100'000 + thread, 50'000, [](std::size_t) { return 10; }); });
  EXPECT_LT(sampled.stats().index_bytes, plain.stats().index_bytes + 1_MiB);
  EXPECT_THAT(cache().prometheus_text(),
              testing::HasSubstr("estimated_hit_ratio{region=\"region1\",scale=\"0.25\"} 0."));
  EXPECT_TRUE(fails(plain.hit_ratio_curve(), Errc::invalid_argument, "estimate_hit_ratios"));
  static_cast<void>(sampled.clear());
  EXPECT_LT(sampled.stats().index_bytes, 64_KiB);
}

}  // namespace
}  // namespace headroom::test
