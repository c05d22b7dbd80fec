// The figures behind the page's map of the slabs.
#include "base/src/random.hpp"
#include "offheap/src/slab_usage.hpp"
#include "tests/support/structure_check.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using detail::Arena;
using detail::Chunk;
using detail::SlabUsage;

/// What is used of each slab, in percent, going by the chunks themselves.
std::vector<std::uint8_t> percent_by_walking(Arena& arena) {
  const detail::Slabs& slabs = arena.slabs();
  std::vector<std::size_t> used(slabs.count());
  for_each_extent(arena, [&](const Extent& extent) {
    const std::byte* end = extent.begin + extent.size;
    for (const std::byte* at = extent.begin; at < end && !extent.is_free; at += slabs.rest_of_slab(at)) {
      used[slabs.index_of(at)] += std::min(slabs.rest_of_slab(at), static_cast<std::size_t>(end - at));
    }
  });
  std::vector<std::uint8_t> percent;
  for (std::size_t slab = 0; slab < used.size(); ++slab) {
    const std::size_t size = std::min(1_MiB, slabs.size() - slab * 1_MiB);
    percent.push_back(static_cast<std::uint8_t>((used[slab] * 100 + size - 1) / size));
  }
  return percent;
}

TEST(SlabMap, ItAgreesWithTheChunksWhereverTheyCrossSlabs) {
  Arena arena(16_MiB + 300_KiB, 128_KiB, 0, {.zone_size = 2_MiB});
  detail::Random random(1);
  std::array<Chunk*, 60> chunks{};
  for (int step = 0; step < 2000; ++step) {
    Chunk*& chunk = chunks[random() % chunks.size()];
    if (chunk != nullptr) {
      arena.free(*std::exchange(chunk, nullptr));
    } else {
      chunk = arena.allocate(Chunk::size_for(random() % (random() % 4 == 0 ? 3_MiB : 100_KiB)));
    }
    ASSERT_EQ(SlabUsage::of(arena.slabs(), 100).percent_used, percent_by_walking(arena)) << step;
  }
}

#if !defined(__SANITIZE_THREAD__) && !defined(__SANITIZE_ADDRESS__)  // Their shadow memory would be real.
TEST(SlabMap, AHugeArenaHasABoundedNumberOfCells) {
  Arena arena(200_GiB, 128_KiB);
  ASSERT_NE(arena.allocate(500_MiB), nullptr);
  const SlabUsage usage = SlabUsage::of(arena.slabs(), 1024);
  EXPECT_EQ(usage.slabs_per_cell, 200U);
  std::vector<std::uint8_t> expected(1024);
  std::ranges::copy(std::array<std::uint8_t, 3>{100, 100, 50}, expected.begin());
  EXPECT_EQ(usage.percent_used, expected);
}
#endif

}  // namespace
}  // namespace headroom::test
