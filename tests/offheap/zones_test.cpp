// Zones: chunks that cross them, defragmenters that work side by side, and placement on NUMA nodes.
#include <unistd.h>

#include <fstream>
#include <future>
#include <set>
#include <thread>

#include "base/src/random.hpp"
#include "offheap/src/defragmenter.hpp"
#include "offheap/src/window.hpp"
#include "tests/support/no_mover.hpp"
#include "tests/support/structure_check.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using detail::Arena;
using detail::Chunk;
using detail::NumaNodes;

bool is_asleep(pid_t thread) {
  std::string status;
  std::getline(std::ifstream("/proc/self/task/" + std::to_string(thread) + "/stat"), status);
  return status.find(") S ") != std::string::npos;
}

TEST(Zones, AnArenaThatIsNotUsedHasNoResidentPage) {
  Arena arena(64_MiB, 128_KiB, 0, {.zone_size = 4_MiB});
  EXPECT_EQ(arena.slabs().resident_bytes(), 0U);
  EXPECT_EQ(arena.fragments().count, 1U);
  EXPECT_EQ(arena.fragments().largest, 64_MiB);
}

TEST(Zones, NoPageStaysResidentInAZoneThatWasEmptied) {
  Arena arena(16_MiB, 128_KiB, 0, {.zone_size = 4_MiB});
  std::vector<Chunk*> chunks;
  while (Chunk* chunk = arena.allocate(1_MiB)) chunks.push_back(chunk);
  for (Chunk* chunk : chunks) {
    if (arena.zone_index_of(chunk) % 2 == 0) arena.free(*chunk);
  }
  NoMover mover(arena);
  detail::Defragmenter(arena, std::chrono::steady_clock::now).release_all(mover);
  EXPECT_EQ(arena.slabs().resident_bytes(), 8_MiB);
}

TEST(Zones, AChunkMayCrossAnyNumberOfThem) {
  Arena arena(8_MiB, 128_KiB, 0, {.zone_size = 1_MiB});
  Chunk* first = arena.allocate(1_KiB);
  Chunk* rest = arena.allocate(8_MiB - 1_KiB);
  ASSERT_EQ(static_cast<void*>(rest), first->end());
  EXPECT_EQ(arena.free_bytes(), 0U);
  EXPECT_EQ(structure_fault(arena), "");
  arena.free(*rest);
  EXPECT_EQ(arena.fragments().largest, 8_MiB - 1_KiB);
  EXPECT_EQ(structure_fault(arena), "");
}

TEST(Zones, AWindowHoldsUpNoOtherZone) {
  Arena arena(8_MiB, 128_KiB, 0, {.zone_size = 4_MiB});
  while (arena.allocate(64_KiB) != nullptr) {
  }
  const detail::Window first(arena, 0);
  std::async(std::launch::async, [&] {
    const detail::Window second(arena, 5);
    EXPECT_EQ(arena.zone_index_of(second.end()), 1U);
    EXPECT_EQ(arena.fragments().count, 0U);
  }).get();
}

TEST(Zones, AWindowsLastChunkMayBeFreedWhileItWaitsForTheNextZone) {
  Arena arena(3_MiB, 128_KiB, 0, {.zone_size = 1_MiB});
  Chunk* whole_zone = arena.allocate(1_MiB);
  std::unique_lock next_zone(arena.zone(1).window_mutex);
  std::atomic<pid_t> rolling = 0;
  std::jthread roller([&] {
    detail::Window window(arena, 0);
    rolling = gettid();
    EXPECT_TRUE(window.roll());
  });
  EXPECT_TRUE(eventually([&] { return rolling != 0 && is_asleep(rolling); }));
  arena.free(*whole_zone);
  next_zone.unlock();
  roller.join();
  EXPECT_EQ(arena.fragments().largest, 3_MiB);
  EXPECT_EQ(structure_fault(arena), "");
}

TEST(Zones, TheArenaDoesNotGrowUnderAWindowAtItsEnd) {
  Arena arena(3_MiB, 128_KiB, 8_MiB);
  std::optional<detail::Window> window(std::in_place, arena, 0);
  ASSERT_TRUE(window->at_end_of_arena());
  std::atomic<pid_t> growing = 0;
  std::jthread grower([&] {
    growing = gettid();
    EXPECT_EQ(arena.grow(8_MiB), 0);
  });
  EXPECT_TRUE(eventually([&] { return arena.capacity() != 3_MiB || (growing != 0 && is_asleep(growing)); }));
  EXPECT_EQ(arena.capacity(), 3_MiB);
  window.reset();
  grower.join();
  EXPECT_EQ(arena.fragments().largest, 8_MiB);
}

TEST(Zones, WindowsAndChunksOfAnySizeRaceWithoutHarm) {
  Arena arena(12_MiB + 808, 4_KiB, 0, {.zone_size = 1_MiB});
  detail::Defragmenter defragmenter(arena, std::chrono::steady_clock::now);
  in_parallel(5, [&](std::size_t thread) {
    NoMover mover(arena);
    detail::Random random(thread);
    std::vector<Chunk*> live(40);
    const auto ends_of = [](Chunk& chunk) {
      return std::array{static_cast<std::byte*>(chunk.payload()), chunk.end() - 1};
    };
    for (int i = 1; i <= 10'000; ++i) {
      Chunk*& chunk = live[random() % live.size()];
      if (chunk != nullptr) {
        for (const std::byte* end : ends_of(*chunk)) ASSERT_EQ(*end, static_cast<std::byte>(thread));
        arena.free(*chunk);
      }
      chunk = defragmenter.allocate(Chunk::size_for(random() % (i % 50 == 0 ? 3_MiB : 64_KiB)), mover);
      if (chunk != nullptr) {
        for (std::byte* end : ends_of(*chunk)) *end = static_cast<std::byte>(thread);
      }
      if (i % 500 == 0) defragmenter.release_all(mover);
    }
  });
  EXPECT_EQ(structure_fault(arena), "");
}

TEST(Numa, HwlocSaysWhichNodeEachProcessorIsOn) {
  const NumaNodes nodes = NumaNodes::synthetic("package:2 node:2 core:16 pu:4");
  EXPECT_EQ(nodes.count(), 4U);
  for (unsigned processor = 0; processor < 256; ++processor) EXPECT_EQ(nodes.node_of(processor), processor / 64);
  EXPECT_EQ(NumaNodes::synthetic("node:2 pu:2(indexes=0,2,1,3)").node_of(1), 1U);
  EXPECT_EQ(NumaNodes::synthetic("package:2 [numa] [numa] pu:2").count(), 2U) << "two kinds of memory in each package";
  EXPECT_EQ(NumaNodes::synthetic("nonsense").count(), 1U);
}

TEST(Numa, EachProcessorStartsAtTheFrontOfItsNode) {
  Arena arena(128_MiB, 128_KiB, 0, {.zone_size = 2_MiB, .nodes = NumaNodes::synthetic("node:4 pu:16")});
  for (unsigned processor = 0; processor < 64; ++processor) {
    const Chunk* chunk = arena.allocate(1_KiB, {.processor = processor, .thread_slot = processor});
    EXPECT_EQ(arena.zone_index_of(chunk), processor / 16);
    EXPECT_TRUE(arena.suits_reuse(*chunk, processor));
    EXPECT_FALSE(arena.suits_reuse(*chunk, (processor + 16) % 64));
  }
}

TEST(Numa, ProcessorsThatCollideMoveToZonesOfTheirOwnOnTheirNode) {
  Arena arena(16_MiB, 128_KiB, 0, {.zone_size = 2_MiB, .nodes = NumaNodes::synthetic("node:2 pu:4")});
  detail::Zone& shared = arena.zone(1);
  std::set<std::size_t> zones;
  for (unsigned processor = 4; processor < 8; ++processor) {
    const detail::Filler filler{.processor = processor, .thread_slot = processor};
    for (std::uint32_t collision = 0; collision < Arena::max_collisions; ++collision) {
      std::atomic<pid_t> waiting = 0;
      std::jthread allocator;
      const detail::Lock lock(shared.lock);
      allocator = std::jthread([&] {
        waiting = gettid();
        arena.allocate(1_KiB, filler);
      });
      ASSERT_TRUE(eventually([&] { return waiting != 0 && is_asleep(waiting); }));
    }
    arena.allocate(1_KiB, {.processor = 4, .thread_slot = 4});  // The page that it leaves is another's to fill.
    const Chunk* chunk = arena.allocate(1_KiB, filler);
    EXPECT_EQ(arena.node_of(chunk), 1U);
    zones.insert(arena.zone_index_of(chunk));
  }
  EXPECT_EQ(zones.size(), 4U);
}

TEST(Numa, AProcessorUsesOtherNodesOnlyWhileItsOwnIsFull) {
  Arena arena(16_MiB, 128_KiB, 0, {.zone_size = 2_MiB, .nodes = NumaNodes::synthetic("node:2 pu:2")});
  constexpr unsigned processor = 3;
  std::vector<Chunk*> chunks;
  while (Chunk* chunk = arena.allocate(64_KiB, {processor})) chunks.push_back(chunk);
  ASSERT_EQ(chunks.size(), 256U);
  for (std::size_t i = 0; i < chunks.size(); ++i) EXPECT_EQ(arena.node_of(chunks[i]), i < 128 ? 1U : 0U) << i;

  arena.free(*chunks[200]);
  arena.free(*chunks[10]);
  EXPECT_EQ(arena.allocate(64_KiB, {processor}), chunks[10]);
}

}  // namespace
}  // namespace headroom::test
