// Format 1, byte for byte. Stores in the field hold these bytes, so no change to the code may change them here.
#include <rocksdb/db.h>

#include <array>
#include <filesystem>

#include "storage/src/disk/format.hpp"
#include "storage/src/disk/opening.hpp"
#include "tests/storage/disk/disk_support.hpp"
#include "tests/support/loopback.hpp"

namespace headroom::test {
namespace {

using std::chrono::milliseconds;

class DiskFormat : public DiskTest {};

std::string from_hex(std::string_view digits) {
  std::string text;
  while (!digits.empty()) {
    const bool is_space = digits.front() == ' ';
    if (!is_space) text += static_cast<char>(std::stoi(std::string(digits.substr(0, 2)), nullptr, 16));
    digits.remove_prefix(is_space ? 1 : 2);
  }
  return text;
}

RegionOptions pinned_options() {
  return {.off_heap = true,
          .buckets = 113,
          .eviction = Eviction::memory_size(64_MiB).and_heap_lru(),
          .eviction_order = EvictionOrder::adaptive,
          .eviction_action = EvictionAction::overflow_to_disk,
          .touch_threshold = 12.5,
          .entry_time_to_live = {milliseconds(1000), ExpiryAction::invalidate},
          .entry_idle_time = {milliseconds(2000), ExpiryAction::destroy},
          .region_time_to_live = {milliseconds(3000), ExpiryAction::destroy},
          .region_idle_time = {milliseconds(4000), ExpiryAction::invalidate},
          .initial_load_percentage = 75,
          .persistent = true};
}

std::string pinned_attributes() {
  return from_hex(
      "01 0008 0000000000000001  02 0008 0000000000000071  03 0008 0000000000000003  04 0008 0000000004000000"
      "05 0008 0000000000000001  06 0008 0000000000000002  07 0008 0000000000000001  08 0008 4029000000000000"
      "09 0008 00000000000003e8  0a 0008 0000000000000001  0b 0008 00000000000007d0  0c 0008 0000000000000000"
      "0d 0008 0000000000000bb8  0e 0008 0000000000000000  0f 0008 0000000000000fa0  10 0008 0000000000000001"
      "11 0008 4052c00000000000  12 0008 0000000000000001");
}

Contents pinned_database() {
  const std::string entries = "e" + from_hex("00000005") + "pages";
  return {{"apages", pinned_attributes()},
          {entries + "invalid", from_hex("01")},
          {entries + "mortal", from_hex("02 17979cfe362a0000") + "two"},
          {entries + "plain", from_hex("00") + "one"}};
}

constexpr std::string_view pinned_marker = "Headroom disk store, format 1\n";

void write_raw_store(const std::string& directory, const Contents& contents) {
  std::filesystem::create_directory(directory);
  write_file(directory + "/HEADROOM", pinned_marker);
  rocksdb::Options options;
  options.create_if_missing = true;
  std::unique_ptr<rocksdb::DB> database;
  ASSERT_TRUE(detail::open_database(options, directory + "/persistent", detail::OpenFor::writing, database).ok());
  for (const auto& [key, value] : contents) ASSERT_TRUE(database->Put({}, key, value).ok());
}

TEST_F(DiskFormat, AStoreHoldsExactlyTheDocumentedBytes) {
  const std::chrono::system_clock::time_point deadline(std::chrono::seconds(1'700'000'000));
  const std::array<detail::DiskRecord, 3> records{
      {{.key = "plain", .value = "one"},
       {.key = "mortal", .value = "two", .expires_at = deadline},
       {.key = "invalid", .state = detail::DiskRecord::State::invalidated}}};
  ASSERT_TRUE(succeeds(attach("pages", pinned_options())->write(records)));
  close_store();

  EXPECT_EQ(read_file(directory() + "/HEADROOM"), pinned_marker);
  std::unique_ptr<rocksdb::DB> database;
  ASSERT_TRUE(detail::open_database({}, directory() + "/persistent", detail::OpenFor::reading, database).ok());
  const std::unique_ptr<rocksdb::Iterator> cursor(database->NewIterator({}));
  Contents found;
  for (cursor->SeekToFirst(); cursor->Valid(); cursor->Next())
    found[cursor->key().ToString()] = cursor->value().ToString();
  EXPECT_EQ(found, pinned_database());
}

TEST_F(DiskFormat, AStoreMadeOfTheDocumentedBytesOpens) {
  write_raw_store(directory(), pinned_database());
  const StoredRegion region = must(store()->regions()).at(0);
  EXPECT_EQ(region.name, "pages");
  EXPECT_EQ(region.options.eviction, pinned_options().eviction);
  EXPECT_EQ(detail::encode_attributes(region.options), pinned_attributes());
  EXPECT_EQ(records_of(attach("pages")), (Contents{{"invalid", ""}, {"mortal", "two"}, {"plain", "one"}}));
}

TEST_F(DiskFormat, AStoreThatAReleasedServerLeftAfterACrashOpensWhole) {
  const char* data = std::getenv("HEADROOM_TEST_DATA");  // NOLINT(concurrency-mt-unsafe): no test sets a variable.
  const std::string archive = std::string(data != nullptr ? data : "") + "/released/store-format-1.tar.xz";
  if (!std::filesystem::exists(archive)) GTEST_SKIP() << "HEADROOM_TEST_DATA has no released store";
  std::filesystem::copy_file(archive, beside_store("store.tar.xz"));
  ASSERT_EQ(output_of("cd '" + beside_store("") + "' && tar -xf store.tar.xz").first, 0);
  const auto released = must(open_disk_store({.directory = beside_store("DEFAULT.store")}));
  std::vector<StoredRegion> stored = must(released->regions());
  ASSERT_EQ(stored.size(), 2U);
  open();

  const auto time_left = std::chrono::seconds(4'000'000'000) - std::chrono::system_clock::now().time_since_epoch();
  const TimePoint deadline = std::chrono::steady_clock::now() + time_left;
  for (auto& [name, options] : stored) {
    options.disk_store = released;
    const Region region = must(cache().create_region(name, options));
    EXPECT_EQ(region.size(), 2'000U);
    for (std::size_t n = 0; n < 2'000; ++n) {
      const std::string number = std::to_string(n);
      std::string expected = name == "counters" ? number : "";
      for (std::size_t i = 0; name == "orders" && i < n % 300; ++i) expected += number + ",";
      const Value value = must(region.get(std::string("key\0", 4) + number));
      ASSERT_EQ(value.view(), expected);
      ASSERT_EQ(value.expires_at().has_value(), n % 5 == 0);
      ASSERT_LT(std::chrono::abs(value.expires_at().value_or(deadline) - deadline), std::chrono::minutes(1));
    }
  }
}

TEST_F(DiskFormat, UnknownAttributesAreSkippedAndMissingOnesHaveTheirDefaults) {
  const auto options =
      detail::decode_attributes(from_hex("c8 0003 616263  02 0008 0000000000000005  06 0008 0000000000000063"));
  ASSERT_TRUE(options);
  EXPECT_EQ(detail::encode_attributes(*options), detail::encode_attributes({.buckets = 5}));
}

TEST_F(DiskFormat, MalformedAttributesAndRecordsAreRejected) {
  for (const char* digits : {"02", "02 0008 00", "02 0001 05"}) {
    EXPECT_FALSE(detail::decode_attributes(from_hex(digits))) << digits;
  }
  for (const char* digits : {"", "04", "02 0000"}) EXPECT_FALSE(detail::decode_record("k", from_hex(digits))) << digits;
}

TEST_F(DiskFormat, AStoreWithUnreadableAttributesIsRefusedAndLeftAlone) {
  write_raw_store(directory(), {{"apages", "?"}});
  const Contents before = files_under(directory());
  EXPECT_TRUE(fails(open_disk_store(store_options()), Errc::disk_failed, "\"pages\" has unreadable attributes"));
  EXPECT_EQ(files_under(directory()), before);
}

}  // namespace
}  // namespace headroom::test
