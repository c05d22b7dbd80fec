// The store as the core sees it, and the functions for a store that is closed.
#include <malloc.h>

#include <algorithm>
#include <array>
#include <filesystem>

#include "tests/storage/disk/disk_support.hpp"

namespace headroom::test {
namespace {

using detail::DiskRecord;
using testing::IsEmpty;
using namespace std::string_literals;

class DiskStores : public DiskTest {};

TEST_F(DiskStores, RecordsComeBackWithTheirStateAndExpiry) {
  const auto deadline = std::chrono::system_clock::now() + std::chrono::hours(24 * 365 * 100);
  const std::array<DiskRecord, 5> records{{{.key = "", .value = ""},
                                           {.key = "erased", .value = "at first"},
                                           {.key = "erased", .state = DiskRecord::State::erased},
                                           {.key = "invalid", .state = DiskRecord::State::invalidated},
                                           {.key = "mortal", .value = "v", .expires_at = deadline}}};
  ASSERT_TRUE(succeeds(attach("r")->write(records)));
  close_store();

  const Disk disk = attach("r");
  EXPECT_EQ(records_of(disk), (Contents{{"", ""}, {"invalid", ""}, {"mortal", "v"}}));
  EXPECT_EQ(stored_value(disk, ""), "");
  EXPECT_EQ(stored_value(disk, "invalid"), "<not_found>");
  EXPECT_EQ(stored_value(disk, "erased"), "<not_found>");
  EXPECT_TRUE(succeeds(disk->for_each([&](const DiskRecord& record) {
    EXPECT_EQ(record.state == DiskRecord::State::invalidated, record.key == "invalid");
    EXPECT_EQ(record.expires_at, record.key == "mortal" ? std::optional(deadline) : std::nullopt);
    return true;
  })));
}

TEST_F(DiskStores, NamesAndKeysOfAnyBytesNeverCollide) {
  const std::array words{""s, "a"s, "ab"s, "b"s, "\0"s, "a\0"s, "\xff"s, "\xff\xff"s, "0"s};
  std::vector<Disk> disks;
  for (const std::string& name : words) {
    disks.push_back(attach(name));
    for (const std::string& key : words) ASSERT_TRUE(succeeds(write_one(disks.back(), key, name)));
  }
  for (std::size_t index = 0; index < words.size(); ++index) {
    Contents expected;
    for (const std::string& key : words) expected[key] = words[index];
    EXPECT_EQ(records_of(disks[index]), expected);
    ASSERT_TRUE(succeeds(disks[index]->clear()));
    EXPECT_THAT(records_of(disks[index]), IsEmpty());
  }
}

TEST_F(DiskStores, AVisitorMayWriteStopOrThrow) {
  const Disk disk = attach("r");
  ASSERT_TRUE(write_range(disk, 500, 4_KiB));
  std::size_t visits = 0;
  EXPECT_TRUE(succeeds(disk->for_each([&](const DiskRecord& record) {
    const DiskRecord erased{.key = record.key, .state = DiskRecord::State::erased};
    return disk->write({&erased, 1}) && ++visits < 400;
  })));
  EXPECT_EQ(records_of(disk).size(), 100);
  EXPECT_TRUE(
      fails(disk->for_each([](const DiskRecord&) -> bool { throw std::runtime_error("no"); }), Errc::callback_failed));
}

TEST_F(DiskStores, ANameIsAttachedOnceAtATime) {
  const Disk disk = attach("r");
  EXPECT_TRUE(fails(store()->attach("r", {}), Errc::already_exists, directory()));
  disk->close();
  EXPECT_TRUE(fails(write_one(disk, "k", "v"), Errc::closed));
  EXPECT_TRUE(succeeds(store()->attach("r", {})));
}

TEST_F(DiskStores, ItStaysLockedUntilItsLastRegionCloses) {
  const Disk disk = attach("r");
  close_store();
  EXPECT_TRUE(fails(open_disk_store(store_options()), Errc::disk_failed, directory() + " is in use"));
  EXPECT_TRUE(fails(describe_disk_store(directory() + "/."), Errc::disk_failed, "is in use"));
  disk->close();
  EXPECT_TRUE(succeeds(open_disk_store(store_options())));
}

TEST_F(DiskStores, DestroyingARegionUnderWritersLeavesNothingOfIt) {
  Disk disk = attach("r");
  ASSERT_TRUE(write_range(disk, 1000, 4_KiB));
  in_parallel(3, [&](std::size_t thread) {
    if (thread == 0) {
      EXPECT_TRUE(succeeds(disk->destroy()));
    } else {
      while (write_one(disk, key(thread), "v")) continue;
    }
  });
  EXPECT_TRUE(fails(disk->clear(), Errc::closed));
  EXPECT_THAT(must(store()->regions()), IsEmpty());
  EXPECT_TRUE(eventually([&] { return bytes_under(directory()) < 100_KiB; }));
  disk.reset();
  EXPECT_THAT(records_of(attach("r")), IsEmpty());
}

TEST_F(DiskStores, OverflowStartsEmptyAndLeavesAPersistentNamesakeAlone) {
  ASSERT_TRUE(succeeds(write_one(attach("r"), "k", "kept")));
  const Disk neighbour = attach("neighbour", {});
  for (int round = 0; round < 2; ++round) {
    const Disk overflow = attach("r", {});
    EXPECT_THAT(records_of(overflow), IsEmpty());
    EXPECT_TRUE(succeeds(write_one(overflow, "k", "passing")));
  }
  EXPECT_EQ(records_of(attach("r")), (Contents{{"k", "kept"}}));
  EXPECT_EQ(must(store()->regions()).size(), 1);
}

TEST_F(DiskStores, OverflowGivesBackItsSpaceWhenItCloses) {
  const Disk small = attach("small", {});
  const Disk large = attach("large", {});
  ASSERT_TRUE(write_range(small, 10, 100));
  ASSERT_TRUE(write_range(large, 2000, 4_KiB));
  large->close();
  EXPECT_TRUE(eventually([&] { return bytes_under(directory()) < 100_KiB; }));
  EXPECT_TRUE(has_range(small, 10, 100));
  small->close();
  EXPECT_FALSE(std::filesystem::exists(directory() + "/overflow"));
}

TEST_F(DiskStores, ItsMemoryStaysWithinTheBudget) {
  if (is_sanitized) GTEST_SKIP() << "a sanitizer's malloc keeps no count for mallinfo2";
  const auto heap = [] {
    const struct mallinfo2 info = mallinfo2();
    return info.uordblks + info.hblkhd;
  };
  const std::size_t before = heap();
  const std::array disks{attach("persistent"), attach("overflow", {})};
  std::size_t peak = 0;
  for (std::size_t n = 0; n < 50'000; ++n) {
    const std::size_t scattered = n * 7919 % 100'003;
    ASSERT_TRUE(succeeds(write_one(disks[n % 2], key(scattered), bytes(scattered, 400))));
    if (n % 4 < 2) stored_value(disks[n % 2], key(n));
    if (n % 500 == 0) peak = std::max(peak, heap());
  }
  std::cout << "peak: " << format_bytes(peak - before) << '\n';
  EXPECT_LT(peak - before, store_options().memory_size);
}

TEST_F(DiskStores, ImpossibleOptionsAreRefusedByName) {
  EXPECT_TRUE(fails(open_disk_store({}), Errc::invalid_argument, "directory"));
  EXPECT_TRUE(
      fails(open_disk_store({.directory = directory(), .memory_size = 1_MiB}), Errc::invalid_argument, "memory_size"));
  write_file(directory(), "a file");
  EXPECT_TRUE(fails(open_disk_store(store_options()), Errc::disk_failed, directory()));
}

TEST_F(DiskStores, DescribingAStoreCountsItsEntriesAndChangesNothing) {
  EXPECT_TRUE(fails(describe_disk_store(directory()), Errc::disk_failed, directory()));
  EXPECT_FALSE(std::filesystem::exists(directory()));
  ASSERT_TRUE(write_range(attach("b", {.buckets = 7, .persistent = true}), 300, 4_KiB));
  attach("a");
  close_store();

  const Contents before = files_under(directory());
  const DiskStoreDescription description = must(describe_disk_store(directory()));
  EXPECT_EQ(files_under(directory()), before);
  EXPECT_EQ(description.format_version, 1);
  ASSERT_EQ(description.regions.size(), 2);
  EXPECT_EQ(description.regions[0].name, "a");
  EXPECT_EQ(description.regions[0].entries, 0);
  EXPECT_EQ(description.regions[1].entries, 300);
  EXPECT_EQ(description.regions[1].options.buckets, 7);
}

TEST_F(DiskStores, AlteringARegionChangesItsAttributesAndKeepsItsEntries) {
  ASSERT_TRUE(write_range(attach("r"), 10, 10));
  EXPECT_TRUE(fails(alter_stored_region(directory(), "r", {}), Errc::disk_failed, "is in use"));
  close_store();

  const Contents before = files_under(directory());
  EXPECT_TRUE(fails(alter_stored_region(directory(), "other", {}), Errc::not_found, "other"));
  EXPECT_TRUE(fails(alter_stored_region(directory(), "r", {.buckets = 1'000'000}), Errc::invalid_argument, "buckets"));
  EXPECT_EQ(files_under(directory()), before);

  ASSERT_TRUE(succeeds(alter_stored_region(directory(), "r", {.off_heap = true})));
  const RegionOptions altered = must(store()->regions()).at(0).options;
  EXPECT_TRUE(altered.off_heap);
  EXPECT_TRUE(altered.persistent);
  EXPECT_TRUE(has_range(attach("r"), 10, 10));
}

}  // namespace
}  // namespace headroom::test
