#include "offheap/src/arena.hpp"

#include <cstring>

#include "base/src/random.hpp"
#include "offheap/src/defragmenter.hpp"
#include "tests/support/no_mover.hpp"
#include "tests/support/structure_check.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using detail::Chunk;

class ArenaTest : public testing::Test {
 protected:
  void TearDown() override { EXPECT_EQ(structure_fault(arena), ""); }

  Chunk* allocate(std::size_t size) {
    Chunk* chunk = arena.allocate(size);
    return chunk != nullptr ? chunk : defragmenter.allocate(size, mover);
  }

  /// In order of address.
  std::vector<Chunk*> fill_with(std::size_t size) {
    std::vector<Chunk*> chunks;
    while (Chunk* chunk = allocate(size)) chunks.push_back(chunk);
    std::ranges::sort(chunks);
    return chunks;
  }

  detail::Arena arena{8_MiB, 128_KiB};
  detail::Defragmenter defragmenter{arena, std::chrono::steady_clock::now};
  NoMover mover{arena};
};

TEST_F(ArenaTest, AnEmptyArenaIsOneFragment) {
  const OffHeapStats stats = defragmenter.stats();
  EXPECT_EQ(stats.free_lists, 16'384U);
  EXPECT_EQ(stats.fragments, 1U);
  EXPECT_EQ(stats.largest_fragment, 8_MiB);
  EXPECT_EQ(stats.fragmentation, 0);
}

TEST_F(ArenaTest, AFullArenaAndOneWithOneHoleAreNotFragmented) {
  const std::vector<Chunk*> chunks = fill_with(1_KiB);
  ASSERT_EQ(chunks.size(), 8192U);
  EXPECT_EQ(defragmenter.stats().free_memory, 0U);
  EXPECT_EQ(defragmenter.stats().fragmentation, 0);

  // The hole lies across the boundary of two slabs.
  for (std::size_t i = 1020; i < 1030; ++i) arena.free(*chunks[i]);
  const OffHeapStats stats = defragmenter.stats();
  EXPECT_EQ(stats.fragments, 1U);
  EXPECT_EQ(stats.largest_fragment, 10_KiB);
  EXPECT_EQ(stats.fragmentation, 0);
}

TEST_F(ArenaTest, ACheckerboardIsAlmostWhollyFragmentedUntilTheRestIsFreed) {
  const std::vector<Chunk*> chunks = fill_with(1_KiB);
  for (std::size_t i = 0; i < chunks.size(); i += 2) arena.free(*chunks[i]);
  EXPECT_EQ(defragmenter.stats().fragments, 4096U);
  EXPECT_DOUBLE_EQ(defragmenter.stats().fragmentation, 100.0 * 4095 / 4096);
  EXPECT_EQ(allocate(2_KiB), nullptr);

  for (std::size_t i = 1; i < chunks.size(); i += 2) arena.free(*chunks[i]);
  EXPECT_EQ(defragmenter.stats().fragments, 1U);
}

TEST_F(ArenaTest, FreedNeighboursMergeAtOnceToServeTheWholeArena) {
  for (const std::size_t size : {std::size_t{64}, 200_KiB}) {
    std::vector<Chunk*> chunks = fill_with(size);
    std::ranges::shuffle(chunks, detail::Random(size));
    for (Chunk* chunk : chunks) arena.free(*chunk);
    Chunk* whole = arena.allocate(8_MiB);
    ASSERT_NE(whole, nullptr);
    arena.free(*whole);
  }
}

TEST_F(ArenaTest, ASearchForRoomIsCountedAndTimed) {
  const std::vector<Chunk*> chunks = fill_with(1_KiB);
  for (std::size_t i = 0; i < chunks.size(); i += 2) arena.free(*chunks[i]);
  EXPECT_EQ(allocate(2_KiB), nullptr);
  EXPECT_EQ(defragmenter.stats().defragmentations, 1U);
  EXPECT_GT(defragmenter.stats().defragmentation_time.count(), 0);
}

TEST_F(ArenaTest, ChunksHaveTheirExactSizeOnEitherSideOfTheLastList) {
  for (const std::size_t size : {32_KiB / 1024, 128_KiB - 8, 128_KiB, 128_KiB + 8, 3_MiB}) {
    const std::size_t used = arena.used_bytes();
    Chunk* chunk = allocate(size);
    ASSERT_NE(chunk, nullptr);
    EXPECT_EQ(chunk->size(), size);
    EXPECT_EQ(arena.used_bytes(), used + size);
  }
}

TEST_F(ArenaTest, ThreadsNeverGetOverlappingChunks) {
  in_parallel(6, [&](std::size_t thread) {
    detail::Random random(thread);
    std::vector<Chunk*> live(200);
    const auto marked = [&](Chunk& chunk) {
      return std::string(chunk.size() - sizeof(Chunk), static_cast<char>(thread));
    };
    for (int i = 0; i < 20'000; ++i) {
      Chunk*& chunk = live[random() % live.size()];
      if (chunk != nullptr) {
        ASSERT_EQ(std::memcmp(chunk->payload(), marked(*chunk).data(), chunk->size() - sizeof(Chunk)), 0);
        arena.free(*chunk);
      }
      chunk = allocate(Chunk::size_for(random() % (i % 100 == 0 ? 200_KiB : 8_KiB)));
      if (chunk != nullptr) marked(*chunk).copy(static_cast<char*>(chunk->payload()), std::string::npos);
    }
  });
}

TEST_F(ArenaTest, ReleasingFreePagesLeavesLiveChunksAlone) {
  const std::vector<Chunk*> chunks = fill_with(64_KiB);
  EXPECT_EQ(arena.slabs().resident_bytes(), 8_MiB);
  std::memcpy(chunks.back()->payload(), "kept", 5);
  for (Chunk* chunk : std::span(chunks).first(chunks.size() - 1)) arena.free(*chunk);
  defragmenter.release_all(mover);
  EXPECT_EQ(arena.slabs().resident_bytes(), 4_MiB);
  EXPECT_STREQ(static_cast<char*>(chunks.back()->payload()), "kept");
}

#if !defined(__SANITIZE_THREAD__) && !defined(__SANITIZE_ADDRESS__)  // Their shadow memory would be real.
TEST(HugeArena, AFreeChunkMayBeLongerThanItsHeaderCanSay) {
  detail::Arena arena(40_GiB, 128_KiB);
  detail::Defragmenter defragmenter(arena, std::chrono::steady_clock::now);
  std::vector<Chunk*> chunks;
  while (Chunk* chunk = arena.allocate(2_GiB)) chunks.push_back(chunk);
  EXPECT_EQ(chunks.size(), 20U);
  for (Chunk* chunk : chunks) arena.free(*chunk);
  NoMover mover(arena);
  defragmenter.release_all(mover);
  EXPECT_EQ(defragmenter.stats().largest_fragment, 40_GiB);
  EXPECT_EQ(structure_fault(arena), "");
}
#endif

#if defined(__SANITIZE_ADDRESS__)
TEST_F(ArenaTest, UsingAFreedChunkIsReported) {
  Chunk* chunk = allocate(1_KiB);
  volatile char* payload = static_cast<char*>(chunk->payload());
  payload[100] = 1;
  arena.free(*chunk);
  EXPECT_DEATH(payload[100] = 2, "use-after-poison");
}
#endif

}  // namespace
}  // namespace headroom::test
