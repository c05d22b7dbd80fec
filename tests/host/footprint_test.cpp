// What a cache costs its host before it holds much: threads, wake-ups, resident memory and core dumps.
#include <sys/mman.h>
#include <sys/resource.h>

#include <filesystem>
#include <fstream>
#include <thread>

#include "base/src/system/pages.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

/// How often the library's threads have gone to sleep.
std::size_t sleeps() {
  std::size_t count = 0;
  for (const auto& task : std::filesystem::directory_iterator("/proc/self/task")) {
    std::ifstream status(task.path() / "status");
    std::string word;
    if (!(status >> word >> word) || !word.starts_with("headroom-")) continue;
    while (status >> word && word != "voluntary_ctxt_switches:") {
    }
    if (status >> word) count += std::stoull(word);
  }
  return count;
}

/// The kernel's flags for the mapping that holds `address`, such as " rd wr dd".
std::string mapping_flags(const void* address) {
  const auto wanted = reinterpret_cast<std::uintptr_t>(address);
  std::ifstream mappings("/proc/self/smaps");
  bool is_inside = false;
  for (std::string line; std::getline(mappings, line);) {
    if (line.starts_with("VmFlags:") && is_inside) return line.substr(8);
    if (line.find('-') > line.find(' ')) continue;
    is_inside =
        std::stoull(line, nullptr, 16) <= wanted && wanted < std::stoull(line.substr(line.find('-') + 1), nullptr, 16);
  }
  return "";
}

using Footprint = CacheTest;

TEST_F(Footprint, ACacheWithOneEntryHasAtMostTwoThreadsAndAMebibyte) {
  const std::size_t before = process_bytes("RssAnon");
  std::vector<Cache> caches;
  for (int i = 0; i < 100; ++i) {
    Cache& cache = caches.emplace_back(Cache::create({.off_heap_memory_size = 64_MiB}).value());
    ASSERT_TRUE(succeeds(cache.create_region("r", off_heap_lru)->put("k", bytes(1, 100), {.lifetime = 1h})));
  }
  EXPECT_LE(threads_named("headroom-"), 200U);
  EXPECT_LT(process_bytes("RssAnon") - before, 100_MiB);
}

// A busy machine can only make these fewer.
TEST_F(Footprint, ACacheWithoutTrafficWakesAFewTimesASecond) {
  const Region region = make_region(off_heap_lru);
  ASSERT_TRUE(succeeds(region.put("k", bytes(1, 100), {.lifetime = 1h})));
  std::this_thread::sleep_for(300ms);
  const auto start = std::chrono::steady_clock::now();
  const std::size_t before = sleeps();
  std::this_thread::sleep_for(2s);
  const std::size_t count = sleeps() - before;
  EXPECT_LE(count, 3 * static_cast<std::size_t>((std::chrono::steady_clock::now() - start) / 1s + 1));
}

TEST_F(Footprint, AReservationCostsNoMemoryAtAnySize) {
  const std::size_t before = process_bytes("RssAnon") + process_bytes("VmPTE");
  open({.off_heap_memory_size = 64_MiB, .off_heap_reservation = 16'384_GiB});
  ASSERT_TRUE(put_range(make_region(off_heap_lru), 0, 1, 100));
  EXPECT_LT(process_bytes("RssAnon") + process_bytes("VmPTE") - before, 2_MiB);
}

TEST_F(Footprint, AHostThatLocksNewMemoryPaysForTheArenaAndNotTheReservation) {
  rlimit limit{};
  getrlimit(RLIMIT_MEMLOCK, &limit);
  if (geteuid() != 0 && limit.rlim_cur < 256_MiB) GTEST_SKIP() << "this process may not lock enough memory";
  EXPECT_TRUE(passes_in_child([&] {
    ASSERT_EQ(mlockall(MCL_FUTURE), 0);
    const std::size_t before = process_bytes("RssAnon");
    open({.off_heap_memory_size = 64_MiB, .off_heap_reservation = 1_GiB});
    ASSERT_TRUE(put_range(make_region(off_heap_lru), 0, 100'000, 1_KiB));
    EXPECT_THAT(process_bytes("RssAnon") - before, testing::AllOf(testing::Gt(64_MiB), testing::Lt(76_MiB)));
    ASSERT_TRUE(succeeds(cache().resize_off_heap(32_MiB)));
    EXPECT_LT(process_bytes("RssAnon") - before, 44_MiB);
  }));
}

TEST_F(Footprint, AHostThatLocksPagesOnFirstUsePaysOnlyForThose) {
  if (geteuid() != 0) GTEST_SKIP() << "this process may not lock enough memory";
  EXPECT_TRUE(passes_in_child([&] {
    ASSERT_EQ(mlockall(MCL_FUTURE | MCL_ONFAULT), 0);
    const std::size_t before = process_bytes("RssAnon");
    const Region region = make_region(off_heap_lru);
    ASSERT_TRUE(put_range(region, 0, 1, 100));
    EXPECT_LT(process_bytes("RssAnon") - before, 2_MiB);
    EXPECT_THAT(mapping_flags(region.get(key(0))->view().data()), testing::HasSubstr(" lo"));
  }));
}

TEST_F(Footprint, AnOptionLeavesTheArenaOutOfCoreDumpsEvenOnceItHasGrown) {
  for (const bool excludes : {false, true}) {
    open({.off_heap_memory_size = 4_MiB, .off_heap_reservation = 64_MiB, .exclude_off_heap_from_core_dumps = excludes});
    const Region region = make_region({.off_heap = true});
    ASSERT_TRUE(succeeds(cache().resize_off_heap(16_MiB)));
    ASSERT_TRUE(put_range(region, 0, 12, 1_MiB));
    for (const std::size_t n : {0U, 11U}) {
      const std::string flags = mapping_flags(region.get(key(n))->view().data());
      ASSERT_THAT(flags, testing::HasSubstr(" wr"));
      EXPECT_EQ(flags.find(" dd") != std::string::npos, excludes);
    }
  }
}

TEST_F(Footprint, HugePagesOfAnotherSizeAreNotAskedFor) {
  const TemporaryDirectory root;
  const std::string file = root.path() + "/size";
  root.write("/size", "2097152\n");
  EXPECT_TRUE(detail::Pages::has_expected_huge_pages(file.c_str()));
  root.write("/size", "536870912\n");
  EXPECT_FALSE(detail::Pages::has_expected_huge_pages(file.c_str()));
}

}  // namespace
}  // namespace headroom::test
