#include <set>
#include <thread>

#include "base/src/errors.hpp"
#include "base/src/threads/thread_slot.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

TEST(Bytes, SizesAreReadWithAnyUnitInAnyCase) {
  EXPECT_EQ(parse_bytes("4096").value(), 4096U);
  EXPECT_EQ(parse_bytes("512k").value(), 512_KiB);
  EXPECT_EQ(parse_bytes(" 64 MiB ").value(), 64_MiB);
  EXPECT_EQ(parse_bytes("1.5gB").value(), 1536_MiB);
  EXPECT_EQ(parse_bytes("200G").value(), 200_GiB);
}

TEST(Bytes, TextThatIsNoSizeIsQuotedInTheError) {
  for (const std::string text : {"", "m", "-1m", "1x", "1,5g", "1.2.3k", "1e3", "nan", "1.5", "99999999t", "1kibs"}) {
    EXPECT_TRUE(fails(parse_bytes(text), Errc::invalid_argument, '"' + text + '"'));
  }
}

TEST(Bytes, SizesAreWrittenInTheLargestUnitThatFits) {
  EXPECT_EQ(format_bytes(0), "0 B");
  EXPECT_EQ(format_bytes(1023), "1023 B");
  EXPECT_EQ(format_bytes(1_MiB - 1), "1 MiB");
  EXPECT_EQ(format_bytes(1536_MiB), "1.5 GiB");
  EXPECT_EQ(format_bytes(SIZE_MAX), "16 EiB");
}

TEST(Errors, FiguresAreFilledInWhenTheMessageIsAskedFor) {
  EXPECT_EQ(detail::fail(Errc::too_large, "{} of {B}!", 3, 2_KiB).value().message(), "3 of 2 KiB!");
}

TEST(Errors, TheUsersTextIsNotAPattern) { EXPECT_EQ(Error(Errc::conflict, "{} {B} %s").message(), "{} {B} %s"); }

TEST(ThreadSlots, LiveThreadsDifferAndAnExitedThreadsSlotIsReused) {
  const auto slot_of_new_thread = [] {
    std::size_t slot = 0;
    std::thread([&] { slot = detail::ThreadSlot::current(); }).join();
    return slot;
  };
  const std::size_t own = detail::ThreadSlot::current();
  const std::size_t other = slot_of_new_thread();
  EXPECT_EQ((std::set{own, other, detail::ThreadSlot::shared}).size(), 3U);
  EXPECT_EQ(slot_of_new_thread(), other);
}

}  // namespace
}  // namespace headroom::test
