// Snapshots and the process: being killed during a save, and the memory that both directions take.
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>

#include "tests/regions/snapshot/snapshot_fixture.hpp"

namespace headroom::test {
namespace {

using SnapshotProcess = SnapshotTest;

TEST_F(SnapshotProcess, FiftyKillsDuringASaveEachLeaveAFileThatLoads) {
  constexpr std::size_t entries = 4000;
  ASSERT_TRUE(put_range(restart(), 0, entries, 1_KiB));
  const std::size_t file_bytes = save().file_bytes;
  for (std::size_t round = 0, cut_short = 0; cut_short < 50; ++round) {
    ASSERT_LT(round, 2000U);
    std::filesystem::remove(file + ".partial");
    const pid_t child = fork();
    if (child == 0) {
      Cache own = Cache::create({.max_memory = 32_MiB}).value();
      if (!own.create_region("r", off_heap_lru) || !own.load_snapshot(file)) _exit(1);
      alarm(60);
      while (own.save_snapshot(file)) {
      }
      _exit(1);
    }
    // Each kill comes at another point of the file.
    const auto has_got_there = [&] {
      std::error_code absent;
      return std::filesystem::file_size(file + ".partial", absent) >= file_bytes * (round % 50) / 50 && !absent;
    };
    int status = 0;
    while (!has_got_there()) ASSERT_EQ(waitpid(child, &status, WNOHANG), 0) << status;
    kill(child, SIGKILL);
    waitpid(child, &status, 0);
    if (std::filesystem::exists(file + ".partial")) ++cut_short;

    const Region region = restart();
    ASSERT_EQ(load().entries, entries);
    for (std::size_t n = 0; n < entries; n += 97) ASSERT_EQ(value_at(region, key(n)), bytes(n, 1_KiB));
  }
  EXPECT_EQ(save().entries, entries);
  EXPECT_FALSE(std::filesystem::exists(file + ".partial"));
}

TEST_F(SnapshotProcess, EachDirectionTakesUnder16MiBWhateverTheValues) {
  const Region region = restart(off_heap_lru, {.off_heap_memory_size = 200_MiB, .eviction_off_heap_percentage = 99});
  // This makes the arena resident, so that all growth from here on is extra.
  ASSERT_TRUE(put_range(region, 0, 1, 197_MiB) && succeeds(region.clear()));
  ASSERT_TRUE(put_range(region, 0, 1, 40_MiB) && put_range(region, 1, 100'000, 1_KiB) &&
              put_range(region, 200'000, 1, 40_MiB));
  const auto peak_growth = [](const std::function<void()>& work) {
    std::ofstream("/proc/self/clear_refs") << "5";
    const std::size_t before = process_bytes("VmRSS");
    work();
    return std::max(process_bytes("VmHWM"), before) - before;
  };
  EXPECT_LT(peak_growth([&] { save(); }), 16_MiB);
  ASSERT_TRUE(succeeds(region.clear()));
  EXPECT_LT(peak_growth([&] { EXPECT_EQ(load().entries, 100'002U); }), 16_MiB);
}

}  // namespace
}  // namespace headroom::test
