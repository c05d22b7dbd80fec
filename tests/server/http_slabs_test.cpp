// The figures behind the page's map of the slabs.
#include <thread>

#include "base/src/random.hpp"
#include "offheap/src/defragmenter.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using detail::Arena;
using detail::Chunk;
using detail::Defragmenter;

/// What is used of each slab, in percent, going by the chunks themselves.
std::vector<std::uint8_t> percent_by_walking(Arena& arena) {
  const detail::Slabs& slabs = arena.slabs();
  std::vector<std::size_t> used(slabs.count());
  for (std::byte* at = slabs.begin(); at != slabs.end();) {
    Chunk& chunk = *reinterpret_cast<Chunk*>(at);
    while (at != chunk.end()) {
      const std::size_t part = std::min(slabs.rest_of_slab(at), static_cast<std::size_t>(chunk.end() - at));
      used[slabs.index_of(at)] += chunk.is_listed() ? 0 : part;
      at += part;
    }
  }
  std::vector<std::uint8_t> percent;
  for (std::size_t slab = 0; slab < used.size(); ++slab) {
    const std::size_t size = std::min(1_MiB, slabs.size() - slab * 1_MiB);
    percent.push_back(static_cast<std::uint8_t>((used[slab] * 100 + size - 1) / size));
  }
  return percent;
}

TEST(SlabMap, ItAgreesWithTheChunksWhereverTheyCrossSlabs) {
  Arena arena(16_MiB + 300_KiB, 128_KiB);
  Defragmenter defragmenter(arena, std::chrono::steady_clock::now);
  detail::Random random(1);
  std::array<Chunk*, 60> chunks{};
  for (int step = 0; step < 2000; ++step) {
    Chunk*& chunk = chunks[random() % chunks.size()];
    if (chunk != nullptr) {
      arena.free(*std::exchange(chunk, nullptr));
    } else {
      chunk = arena.allocate(Chunk::size_for(random() % (random() % 4 == 0 ? 3_MiB : 100_KiB)));
    }
    if (step % 20 == 0) defragmenter.stats();  // It merges.
    ASSERT_EQ(defragmenter.slab_usage(100).percent_used, percent_by_walking(arena)) << step;
  }
}

TEST(SlabMap, TheFreeEndNeverLooksFullWhileItIsBeingCut) {
  Arena arena(64_MiB, 128_KiB);
  Defragmenter defragmenter(arena, std::chrono::steady_clock::now);
  std::atomic<bool> is_done = false;
  const std::jthread writer([&] {
    for (int i = 0; i < 2000; ++i) {
      arena.free(*arena.allocate(700_KiB));
      defragmenter.stats();
    }
    is_done = true;
  });
  do {
    ASSERT_EQ(defragmenter.slab_usage(64).percent_used.back(), 0);
  } while (!is_done);
}

#if !defined(__SANITIZE_THREAD__) && !defined(__SANITIZE_ADDRESS__)  // Their shadow memory would be real.
TEST(SlabMap, AHugeArenaHasABoundedNumberOfCells) {
  Arena arena(200_GiB, 128_KiB);
  ASSERT_NE(arena.allocate(500_MiB), nullptr);
  const detail::SlabUsage usage = arena.slab_usage(1024);
  EXPECT_EQ(usage.slabs_per_cell, 200U);
  std::vector<std::uint8_t> expected{100, 100, 50};
  expected.resize(1024);
  EXPECT_EQ(usage.percent_used, expected);
}
#endif

}  // namespace
}  // namespace headroom::test
