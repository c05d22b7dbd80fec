// What a crash leaves must open. Anything else that is wrong must be refused, and left as it is.
#include <cstdlib>
#include <filesystem>
#include <fstream>

#include "tests/storage/disk/disk_support.hpp"

namespace headroom::test {
namespace {

namespace fs = std::filesystem;

class DiskDamage : public DiskTest {
 protected:
  static constexpr std::size_t logged_records = 100;
  static constexpr std::size_t record_size = 500;

  /// Leaves a store as kill -9 would, with region "old" in a table, "new" in two blocks of log, and some overflow.
  void SetUp() override {
    ASSERT_TRUE(write_range(attach("old"), 100, record_size));
    close_store();
    // Its tables are too few to be compacted, so nothing changes the files while they are copied.
    const Disk overflow = attach("overflow", {});
    ASSERT_TRUE(write_range(overflow, 10, record_size));
    ASSERT_TRUE(write_range(attach("new"), logged_records, record_size));
    fs::copy(directory(), beside_store("crashed"), fs::copy_options::recursive);
    overflow->close();
    close_store();
    restore();
  }

  void restore() {
    fs::remove_all(directory());
    fs::copy(beside_store("crashed"), directory(), fs::copy_options::recursive);
  }

  /// The largest file of the persistent database that has `part` in its name.
  std::string file_named(std::string_view part) const {
    fs::path largest;
    for (const auto& entry : fs::directory_iterator(directory() + "/persistent")) {
      if (entry.path().filename().string().find(part) == std::string::npos) continue;
      if (largest.empty() || entry.file_size() > fs::file_size(largest)) largest = entry.path();
    }
    return largest;
  }

  static void overwrite(const std::string& file, std::size_t offset, std::string_view text) {
    write_file(file, read_file(file).replace(offset, text.size(), text));
  }
  static void flip(const std::string& file, std::size_t offset) {
    overwrite(file, offset, std::string(1, static_cast<char>(read_file(file).at(offset) ^ 0x40)));
  }
  /// Where each record of a log starts.
  static std::vector<std::size_t> record_offsets(const std::string& file) {
    const std::string text = read_file(file);
    std::vector<std::size_t> offsets;
    for (std::size_t at = 0; at < text.size();) {
      offsets.push_back(at);
      at += 7U + static_cast<unsigned char>(text.at(at + 4)) + 256U * static_cast<unsigned char>(text.at(at + 5));
    }
    return offsets;
  }

  testing::AssertionResult is_refused_untouched(std::string_view words = "is damaged") {
    const Contents before = files_under(directory());
    testing::AssertionResult refused = fails(open_disk_store(store_options()), Errc::disk_failed, words);
    if (refused) refused = fails(describe_disk_store(directory()), Errc::disk_failed, directory());
    if (refused) refused = fails(alter_stored_region(directory(), "old", {}), Errc::disk_failed, words);
    EXPECT_EQ(files_under(directory()), before);
    restore();
    return refused;
  }
};

TEST_F(DiskDamage, AMissingFileIsRefused) {
  for (const char* part : {"CURRENT", "MANIFEST", ".sst", ".log"}) {
    ASSERT_TRUE(fs::remove(file_named(part)));
    EXPECT_TRUE(is_refused_untouched()) << part;
  }
  fs::remove_all(directory() + "/persistent");
  EXPECT_TRUE(is_refused_untouched());
  fs::remove(directory() + "/HEADROOM");
  EXPECT_TRUE(is_refused_untouched("has no file HEADROOM"));
}

TEST_F(DiskDamage, AFlippedBitIsRefused) {
  for (const char* part : {"CURRENT", "MANIFEST", ".sst", ".log"}) {
    flip(file_named(part), fs::file_size(file_named(part)) / 2);
    EXPECT_TRUE(is_refused_untouched()) << part;
  }
}

TEST_F(DiskDamage, ATableThatIsCutShortIsRefused) {
  fs::resize_file(file_named(".sst"), 1000);
  EXPECT_TRUE(is_refused_untouched());
}

TEST_F(DiskDamage, AManifestThatHasForgottenATableIsRefused) {
  fs::remove_all(directory());
  ASSERT_TRUE(succeeds(write_one(attach("old"), "k", "in the table that closing writes")));
  const std::size_t size_before_table = fs::file_size(file_named("MANIFEST"));
  close_store();
  fs::resize_file(file_named("MANIFEST"), size_before_table);
  EXPECT_TRUE(is_refused_untouched("MANIFEST is cut short"));
}

TEST_F(DiskDamage, ABadHeaderInTheMiddleOfTheLogIsNotTakenForItsEnd) {
  const std::vector<std::size_t> offsets = record_offsets(file_named(".log"));
  for (const std::size_t offset : {offsets[10], offsets[offsets.size() - 10]}) {
    flip(file_named(".log"), offset + 5);
    EXPECT_TRUE(is_refused_untouched()) << "length at " << offset;
    overwrite(file_named(".log"), offset + 6, "\x05");
    EXPECT_TRUE(is_refused_untouched()) << "type at " << offset;
    overwrite(file_named(".log"), offset, std::string(512, '\0'));
    EXPECT_TRUE(is_refused_untouched()) << "zeros at " << offset;
  }
}

TEST_F(DiskDamage, ABadMarkerIsRefused) {
  for (const char* text :
       {"", "Headroom disk store, format ", "Headroom disk store, format 1x\n", "something else\n"}) {
    write_file(directory() + "/HEADROOM", text);
    EXPECT_TRUE(is_refused_untouched()) << text;
  }
}

TEST_F(DiskDamage, ANewerFormatIsRefused) {
  write_file(directory() + "/HEADROOM", "Headroom disk store, format 2\nand more\n");
  EXPECT_TRUE(is_refused_untouched("has format 2"));
}

TEST_F(DiskDamage, ADirectoryThatHoldsSomethingElseIsRefused) {
  fs::remove_all(directory());
  fs::create_directory(directory());
  write_file(directory() + "/notes.txt", "mine");
  EXPECT_TRUE(is_refused_untouched("notes.txt"));
}

TEST_F(DiskDamage, ATornLastRecordCostsOnlyItself) {
  const std::size_t last = record_offsets(file_named(".log")).back();
  for (const std::size_t kept : {0U, 3U, 7U, 300U}) {
    fs::resize_file(file_named(".log"), last + kept);
    if (kept == 0) fs::resize_file(file_named(".log"), last + 64_KiB);  // Zeros, as after a power cut.
    EXPECT_TRUE(has_range(attach("old"), 100, record_size));
    EXPECT_TRUE(has_range(attach("new"), logged_records - 1, record_size));
    EXPECT_EQ(stored_value(attach("new"), key(logged_records - 1)), "<not_found>");
    close_store();
    restore();
  }
}

TEST_F(DiskDamage, SoDoesOneThatAPowerCutLeftPartlyZeroed) {
  const std::size_t size = fs::file_size(file_named(".log"));
  ASSERT_GT((size - 1) / 512 * 512, record_offsets(file_named(".log")).back() + 7);
  fs::resize_file(file_named(".log"), (size - 1) / 512 * 512);
  fs::resize_file(file_named(".log"), size + 4_KiB);
  for (int start = 0; start < 2; ++start) {
    EXPECT_TRUE(has_range(attach("new"), logged_records - 1, record_size));
    EXPECT_EQ(stored_value(attach("new"), key(logged_records - 1)), "<not_found>");
    close_store();
  }
}

TEST_F(DiskDamage, OnceAReadHasMetItNoWriteIsAcknowledged) {
  const Disk old = attach("old");
  const std::string table = file_named(".sst");
  std::fstream(table, std::ios::in | std::ios::out | std::ios::binary).seekp(20'000).write("damage", 6);
  EXPECT_FALSE(has_range(old, 100, record_size));
  const detail::DiskRecord record{.key = "late"};
  EXPECT_TRUE(fails(old->write({&record, 1}), Errc::disk_failed, "is damaged"));
}

TEST_F(DiskDamage, AStoreThatAGlobalOwnsClosesWholeAtExit) {
  // The database is left unclosed on purpose, which a sanitizer would report.
  const std::string command = "ASAN_OPTIONS=detect_leaks=0 '" HEADROOM_DISK_WRITER "' '" + directory() + "'";
  ASSERT_EQ(std::system(command.c_str()), 0);  // NOLINT(concurrency-mt-unsafe): nothing else starts a process.
  EXPECT_EQ(stored_value(attach("ledger"), "only"), "one");
}

TEST_F(DiskDamage, OverflowLeftByACrashIsDeletedUnread) {
  write_file(directory() + "/overflow/CURRENT", "nonsense");
  EXPECT_TRUE(has_range(attach("new"), logged_records, record_size));
  EXPECT_FALSE(fs::exists(directory() + "/overflow"));
}

TEST_F(DiskDamage, ACreationThatWasCutShortStartsAgain) {
  for (const bool has_database : {false, true}) {
    fs::remove_all(directory());
    fs::create_directories(directory() + (has_database ? "/persistent" : "/lost+found"));
    write_file(directory() + "/HEADROOM.new", "Head");
    if (has_database) write_file(directory() + "/persistent/CURRENT", "MANIFEST-000001\n");
    EXPECT_TRUE(succeeds(open_disk_store(store_options())));
    EXPECT_TRUE(succeeds(describe_disk_store(directory())));
  }
}

}  // namespace
}  // namespace headroom::test
