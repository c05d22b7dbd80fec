// A snapshot's file: its bytes, and what becomes of one that is damaged or cannot be written.
#include <sys/resource.h>
#include <sys/stat.h>

#include <filesystem>

#include "regions/src/snapshot/reading.hpp"
#include "regions/src/snapshot/writing.hpp"
#include "tests/regions/snapshot/snapshot_fixture.hpp"

namespace headroom::test {
namespace {

namespace snapshot = detail::snapshot;
using SnapshotFile = SnapshotTest;

// Format 1. Every later release must load these bytes.
constexpr std::string_view pinned_hex =
    "4844524d534e4150 01000000 "
    "f65a469a3a334083 09000000 00 01 72 0100 01000000 00 61 31 "
    "87f965e02ffb9290 12000000 2d 01 72 0100 02000000 0f 00d8c32cbb030000 62 3232 "
    "d8a159ad6cacf41d 08000000 00 00 7d54ac7a6a2ed313 ";

std::string pinned() {
  std::string digits(pinned_hex);
  std::erase(digits, ' ');
  std::string bytes;
  for (std::size_t at = 0; at < digits.size(); at += 2)
    bytes += static_cast<char>(std::stoi(digits.substr(at, 2), nullptr, 16));
  return bytes;
}

TEST_F(SnapshotFile, HasExactlyTheDocumentedBytes) {
  constexpr std::int64_t year_2100 = 4'102'444'800'000;
  {
    snapshot::OutputFile output(file);
    snapshot::BlockWriter writer(output);
    ASSERT_TRUE(output.open() && writer.begin_file() && writer.begin_region("r"));
    ASSERT_TRUE(writer.add({.key = "b", .value = "22", .deadline = year_2100, .uses = 3, .is_cold = true}, 45));
    ASSERT_TRUE(writer.add({.key = "a", .value = "1"}, 0) && writer.end_file() && output.commit());
  }
  EXPECT_EQ(contents(), pinned());

  set_contents(pinned());
  const Region region = restart();
  EXPECT_EQ(load().entries, 2U);
  EXPECT_EQ(value_at(region, "a") + value_at(region, "b"), "122");
  const auto left = *region.get("b")->expires_at() - std::chrono::steady_clock::now();
  const std::chrono::duration<double> unix_time = std::chrono::system_clock::now().time_since_epoch() + left;
  EXPECT_NEAR(unix_time.count(), year_2100 / 1e3, 60);
}

TEST_F(SnapshotFile, AnyChangedBitOrLengthIsRefusedByNameAndLoadsNothing) {
  const Region region = restart();
  const auto is_refused = [&](const std::string& bytes, std::string_view words = "") {
    set_contents(bytes);
    return fails(cache().load_snapshot(file), Errc::disk_failed, file + " " + std::string(words));
  };
  for (std::size_t bit = 0; bit < 8 * pinned().size(); ++bit) {
    std::string changed = pinned();
    changed[bit / 8] = static_cast<char>(changed[bit / 8] ^ (1 << bit % 8));
    ASSERT_TRUE(is_refused(changed)) << bit;
  }
  for (std::size_t size = 0; size < pinned().size(); ++size)
    ASSERT_TRUE(is_refused(pinned().substr(0, size), "is truncated")) << size;
  EXPECT_TRUE(is_refused(pinned() + '\0', "is damaged"));
  EXPECT_TRUE(is_refused(pinned().replace(8, 1, "\2"), "has format 2, from a newer release"));
  EXPECT_TRUE(is_refused("key,value\n", "is damaged, or is not a Headroom snapshot"));
  EXPECT_EQ(region.stats().puts, 0U);
}

TEST_F(SnapshotFile, DamageInALargeValueIsFoundBeforeAnythingIsLoaded) {
  const Region saved = restart({});
  ASSERT_TRUE(put_range(saved, 0, 100, 10) && put_range(saved, 100, 1, 1_MiB));
  save();
  set_contents(contents().replace(900_KiB, 4, "oops"));
  const Region loaded = restart();
  EXPECT_TRUE(fails(cache().load_snapshot(file), Errc::disk_failed, "is damaged"));
  EXPECT_EQ(loaded.stats().puts, 0U);
}

TEST_F(SnapshotFile, BlocksComeInOrderOfBandHoweverFewAreListedAtOnce) {
  ASSERT_TRUE(put_range(restart(), 0, 10'000, 1_KiB));
  save();
  snapshot::InputFile input(file);
  ASSERT_TRUE(succeeds(input.open()));
  const auto order = [&](std::size_t max_listed) {
    snapshot::BlockQueue queue(input, max_listed);
    EXPECT_TRUE(succeeds(queue.open()));
    std::vector<std::pair<int, std::uint64_t>> places;
    while (const auto place = queue.next().value()) places.emplace_back(place->band, place->offset);
    return places;
  };
  EXPECT_GT(order(1000).size(), 80U);
  EXPECT_TRUE(std::ranges::is_sorted(order(1000)));
  EXPECT_EQ(order(7), order(1000));
}

TEST_F(SnapshotFile, ASaveThatFailsLeavesThePreviousFile) {
  set_contents(pinned());
  ASSERT_TRUE(put_range(restart(), 0, 8000, 1_KiB));
  rlimit before{};
  getrlimit(RLIMIT_FSIZE, &before);
  const rlimit small{100_KiB, before.rlim_max};
  setrlimit(RLIMIT_FSIZE, &small);
  const Result<SnapshotStats> saved = cache().save_snapshot(file);
  setrlimit(RLIMIT_FSIZE, &before);
  EXPECT_TRUE(fails(saved, Errc::disk_failed, file + " cannot be written: File too large"));
  std::filesystem::create_directory(file + ".partial");
  EXPECT_TRUE(fails(cache().save_snapshot(file), Errc::disk_failed, file + ".partial cannot be opened"));
  std::filesystem::remove(file + ".partial");
  cache().close();
  EXPECT_TRUE(fails(cache().save_snapshot(file), Errc::closed));
  EXPECT_EQ(contents(), pinned());
  EXPECT_FALSE(std::filesystem::exists(file + ".partial"));
}

TEST_F(SnapshotFile, OnlyARegularFileIsReadOrReplacedAndItStaysPrivate) {
  namespace fs = std::filesystem;
  restart();
  EXPECT_TRUE(fails(cache().load_snapshot(file), Errc::not_found, file));
  EXPECT_TRUE(fails(cache().save_snapshot(file + "/below"), Errc::disk_failed, "No such file or directory"));
  EXPECT_TRUE(fails(cache().save_snapshot(""), Errc::invalid_argument));
  const std::string pipe = directory.path() + "/pipe";
  ASSERT_EQ(mkfifo(pipe.c_str(), 0600), 0);
  for (const std::string& path : {pipe, directory.path()}) {
    EXPECT_TRUE(fails(cache().load_snapshot(path), Errc::disk_failed, "not a regular file"));
    EXPECT_TRUE(fails(cache().save_snapshot(path), Errc::disk_failed, "not a regular file"));
  }
  save();
  EXPECT_EQ(fs::status(file).permissions(), fs::perms(0600));
  fs::permissions(file, fs::perms(0440));
  fs::create_symlink(file, file + ".link");
  ASSERT_TRUE(succeeds(cache().save_snapshot(file + ".link")));
  EXPECT_TRUE(fs::is_symlink(file + ".link"));
  EXPECT_EQ(fs::status(file).permissions(), fs::perms(0440));
}

TEST_F(SnapshotFile, AFirstSaveGoesWhereItsLinksLead) {
  namespace fs = std::filesystem;
  restart();
  fs::create_symlink(file + ".inner", file + ".outer");
  fs::create_symlink(fs::path(file).filename(), file + ".inner");
  ASSERT_TRUE(succeeds(cache().save_snapshot(file + ".outer")));
  EXPECT_TRUE(fs::is_symlink(file + ".outer") && fs::is_symlink(file + ".inner") && fs::is_regular_file(file));
  fs::create_symlink(file + ".loop", file + ".loop");
  EXPECT_TRUE(fails(cache().save_snapshot(file + ".loop"), Errc::disk_failed, "symbolic links"));
}

}  // namespace
}  // namespace headroom::test
