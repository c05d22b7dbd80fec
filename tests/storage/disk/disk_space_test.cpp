// Disk space comes back by itself, with no further writes.
#include "tests/storage/disk/disk_support.hpp"
#include "tests/support/fakes.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

class DiskSpace : public DiskTest, public testing::WithParamInterface<bool> {
 protected:
  static constexpr std::size_t size = 32_KiB;
  static constexpr std::size_t count = (is_sanitized ? 16_MiB : 200_MiB) / size;

  /// A persistent region or one that only overflows, with every value on the disk.
  Region filled(RegionOptions options = {}) {
    open({.clock = clock.clock()});
    options.eviction = Eviction::entry_count(10);
    options.eviction_action = EvictionAction::overflow_to_disk;
    options.disk_store = must(open_disk_store({.directory = directory()}));
    options.persistent = GetParam();
    const Region region = make_region(options);
    EXPECT_TRUE(put_range(region, 0, count, size));
    EXPECT_GT(bytes_under(directory()), count * size * 9 / 10);
    return region;
  }
  bool shrinks_to_a_quarter() const {
    return eventually([&] { return bytes_under(directory()) < count * size / 4; });
  }

  ManualClock clock;
};

INSTANTIATE_TEST_SUITE_P(, DiskSpace, testing::Bool(),
                         [](const auto& kind) { return kind.param ? "persistent" : "overflow"; });

TEST_P(DiskSpace, AfterExpiry) {
  filled({.entry_time_to_live = {1s}});
  clock.advance(1s);
  EXPECT_TRUE(shrinks_to_a_quarter());
}

TEST_P(DiskSpace, AfterRemovalsInvalidationsAndSmallerValues) {
  const Region region = filled();
  for (std::size_t n = 0; n < count; ++n) {
    if (n % 10 == 0) continue;
    ASSERT_TRUE(succeeds(n % 3 == 0   ? region.remove(key(n))
                         : n % 3 == 1 ? region.invalidate(key(n))
                                      : region.put(key(n), "v")));
  }
  EXPECT_TRUE(shrinks_to_a_quarter());
  for (std::size_t n = 0; n < count; n += 10) EXPECT_TRUE(value_at(region, key(n)) == bytes(n, size));
}

TEST_F(DiskTest, SpaceComesBackAfterAPersistentRegionEvicts) {
  const Region region =
      make_region({.eviction = Eviction::entry_count(500), .disk_store = store(), .persistent = true});
  ASSERT_TRUE(put_range(region, 0, 500, 32_KiB));
  ASSERT_TRUE(succeeds(region.set_eviction_limit(10)));
  EXPECT_TRUE(eventually([&] { return bytes_under(directory()) < 4_MiB; }));
}

}  // namespace
}  // namespace headroom::test
