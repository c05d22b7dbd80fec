// The layout of entries, the reuse of their chunks, and the hash of their keys.
#include <bit>
#include <numeric>
#include <set>
#include <thread>

#include "regions/src/core/cache_core.hpp"
#include "regions/src/index/key_hash.hpp"
#include "tests/support/fakes.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;
using Entries = CacheTest;

TEST(InlineBytes, ADifferenceAnywhereIsSeenAtEverySize) {
  for (std::size_t size = 0; size <= 260; ++size) {
    const std::vector<char> left(size, 'a');
    std::vector<char> right = left;
    ASSERT_TRUE(detail::equal_bytes(left.data(), right.data(), size));
    for (char& byte : right) {
      byte = 'b';
      ASSERT_FALSE(detail::equal_bytes(left.data(), right.data(), size)) << size;
      byte = 'a';
    }
  }
}

TEST(KeyHashes, EachBitOfAKeyFlipsEachBitOfTheHashHalfTheTime) {
  const detail::KeyHash hash = detail::KeyHash::random();
  for (const std::size_t size : {8U, 16U, 17U, 32U, 33U, 44U, 64U, 65U, 254U, 255U}) {
    std::array<std::size_t, 64> flips{};
    std::size_t trials = 0;
    for (std::size_t seed = 0; trials < 8'000; ++seed) {
      std::string name = bytes(seed, size);
      const detail::Hash original = hash(name);
      for (std::size_t bit = 0; bit < 8 * size; ++bit, ++trials) {
        const auto flip = [&] {
          name[bit / 8] = static_cast<char>(static_cast<unsigned char>(name[bit / 8]) ^ 1U << (bit % 8));
        };
        flip();
        const detail::Hash difference = hash(name) ^ original;
        flip();
        ASSERT_GT(std::popcount(difference), 3) << "bit " << bit << " of " << size << " bytes";
        for (std::size_t out = 0; out < flips.size(); ++out) flips[out] += difference >> out & 1U;
      }
    }
    for (const std::size_t count : flips)
      EXPECT_NEAR(static_cast<double>(count) / static_cast<double>(trials), 0.5, 0.05) << size;
  }
}

TEST(KeyHashes, KeysThatDifferOnlyInSizeOrOrderDoNotCollide) {
  const detail::KeyHash hash = detail::KeyHash::random();
  std::set<detail::Hash> seen;
  for (std::size_t size = 0; size < 300; ++size) EXPECT_TRUE(seen.insert(hash(std::string(size, 'k'))).second) << size;
  std::string blocks = "abcd";
  do {
    std::string name;
    for (const char block : blocks) name.append(16, block);
    EXPECT_TRUE(seen.insert(hash(name)).second) << blocks;
  } while (std::ranges::next_permutation(blocks).found);
}

TEST_F(Entries, KeysOfEverySizeMakeTheRoundTripWithAnyDeadlines) {
  std::vector<std::size_t> sizes(300);
  std::iota(sizes.begin(), sizes.end(), 0);
  sizes.push_back(max_key_size);
  for (const RegionOptions& options : {RegionOptions{}, RegionOptions{.off_heap = true, .entry_time_to_live = {1h}},
                                       RegionOptions{.off_heap = true, .entry_idle_time = {1h}}}) {
    const Region region = make_region(options);
    for (const std::size_t size : sizes)
      ASSERT_TRUE(succeeds(region.put(std::string(size, 'k'), bytes(size, size % 23))));
    for (const std::size_t size : sizes) {
      const std::string expected = bytes(size, size % 23);
      EXPECT_EQ(value_at(region, std::string(size, 'k')), expected) << size;
      EXPECT_TRUE(
          succeeds(region.read(std::string(size, 'k'), [&](std::string_view value) { EXPECT_EQ(value, expected); })));
      EXPECT_TRUE(fails(region.read(std::string(size, 'k') + '!', [](auto) {}), Errc::not_found));
    }
    EXPECT_EQ(region.stats().misses, sizes.size());
    EXPECT_EQ(region.stats().gets, 3 * sizes.size());
  }
}

TEST_F(Entries, AHeaderTakesTwelveBytesAndADeadlineEight) {
  const Region region = make_region({.off_heap = true});
  ASSERT_TRUE(succeeds(region.put(std::string(16, 'k'), bytes(0, 100))));
  EXPECT_EQ(region.stats().off_heap_bytes, 128U);
  ASSERT_TRUE(succeeds(region.put(std::string(16, 'k'), bytes(0, 100), {.lifetime = 1h})));
  EXPECT_EQ(region.stats().off_heap_bytes, 136U);
}

TEST_F(Entries, AChunkIsNotReusedWhileAReaderOrAValueHasIt) {
  open({.off_heap_memory_size = 1_MiB});
  const Region region = make_region({.off_heap = true});
  ASSERT_TRUE(put_range(region, 0, 2, 100));
  const Value held = region.get(key(0)).value();
  const auto overwrite_both = [&] {
    for (std::size_t n = 0; n < 20'000; ++n) ASSERT_TRUE(succeeds(region.put(key(n % 2), bytes(n + 2, 100))));
  };
  ASSERT_TRUE(succeeds(region.read(key(1), [&](std::string_view value) {
    std::thread(overwrite_both).join();
    EXPECT_EQ(value, bytes(1, 100));
  })));
  EXPECT_EQ(held.view(), bytes(0, 100));
}

TEST_F(Entries, OneThatExpiresByTheRealClockIsNeverReturnedLate) {
  const Region region = make_region({.off_heap = true});
  ASSERT_TRUE(succeeds(region.put("k", bytes(0, 20), {.lifetime = 1'200ms})));
  stop_background_work_of(cache());
  const TimePoint deadline = region.get("k").value().expires_at().value();
  // The thread has a fresh bound on the time here, and makes no call that would renew it.
  std::this_thread::sleep_until(deadline);
  EXPECT_TRUE(fails(region.read("k", [](auto) {}), Errc::not_found));
}

TEST(References, ACountThatWouldOverflowSticksInstead) {
  alignas(8) std::array<std::byte, detail::Chunk::free_prefix> memory{};
  detail::Chunk& chunk = detail::Chunk::place(memory.data(), memory.size(), detail::Chunk::State::on_heap);
  constexpr std::uint32_t flags = 5;
  constexpr std::uint32_t limit = 1U << 25U;
  chunk.publish(flags | (limit - 2) << detail::Chunk::flag_bits);
  for (int i = 0; i < 3; ++i) chunk.add_reference();
  const std::uint32_t stuck = chunk.references();
  EXPECT_GT(stuck, limit);
  EXPECT_FALSE(chunk.drop_reference());
  EXPECT_EQ(chunk.references(), stuck);
  EXPECT_EQ(chunk.flags(), flags);
}

}  // namespace
}  // namespace headroom::test
