// A host that forks while a disk store is open.
#include "tests/storage/disk/disk_support.hpp"

namespace headroom::test {
namespace {

TEST_F(DiskTest, AForkedChildLeavesTheStoreAloneAndCanExit) {
  if (is_sanitized) GTEST_SKIP() << "the child leaks what it inherits, on purpose";
  const Region region = make_region({.disk_store = store(), .persistent = true});
  ASSERT_TRUE(put_range(region, 0, 100, 32_KiB));
  EXPECT_TRUE(passes_in_child([&] {
    EXPECT_TRUE(fails(region.put("a", "1"), Errc::closed, "fork"));
    EXPECT_TRUE(fails(store()->regions(), Errc::closed, "fork"));
    EXPECT_TRUE(fails(open_disk_store({.directory = beside_store("childs")}), Errc::disk_failed, "fork"));
    cache().close();
    close_store();
  }));
  ASSERT_TRUE(put_range(region, 100, 100, 32_KiB));
  cache().close();
  close_store();
  EXPECT_EQ(must(describe_disk_store(directory())).regions.at(0).entries, 200U);
}

}  // namespace
}  // namespace headroom::test
