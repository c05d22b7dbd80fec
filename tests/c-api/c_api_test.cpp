// The C API's own work: names, codes, pointers and handles. examples/embed.c and embed.py call it from C and Python.
#include <headroom/c.h>

#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using testing::HasSubstr;

class CApi : public testing::Test {
 protected:
  void SetUp() override {
    ASSERT_EQ(headroom_cache_create(" max_memory=8MiB\n log_level=off ", &cache, &error), HEADROOM_OK) << message();
    ASSERT_EQ(headroom_region_create(cache, "r", "off_heap=true eviction=heap_lru", &region, &error), HEADROOM_OK);
  }
  void TearDown() override {
    headroom_region_release(region);
    headroom_cache_release(cache);
  }

  std::string message() const { return std::data(error.message); }
  int put(std::string_view key, std::string_view value, std::int64_t lifetime = 0, unsigned flags = 0) {
    return headroom_put(region, key.data(), key.size(), value.data(), value.size(), lifetime, flags, &error);
  }
  static std::string take_text(headroom_value* value) {
    std::string text(static_cast<const char*>(headroom_value_data(value)), headroom_value_size(value));
    headroom_value_release(value);
    return text;
  }
  std::string get(std::string_view key) {
    headroom_value* value = nullptr;
    const int code = headroom_get(region, key.data(), key.size(), &value, nullptr);
    return code == HEADROOM_OK ? take_text(value) : "<" + std::to_string(code) + ">";
  }
  double cache_stat(const char* name) {
    double value = -1;
    EXPECT_EQ(headroom_cache_stat(cache, name, &value, &error), HEADROOM_OK) << message();
    return value;
  }

  headroom_error error{};
  headroom_cache* cache = nullptr;
  headroom_region* region = nullptr;
};

TEST_F(CApi, PutsFollowTheirFlagsAndLifetimes) {
  EXPECT_EQ(put("k", "1", 0, HEADROOM_IF_PRESENT), HEADROOM_NOT_FOUND);
  EXPECT_EQ(put("k", "1", 0, HEADROOM_IF_ABSENT), HEADROOM_OK);
  EXPECT_EQ(put("k", "2", 0, HEADROOM_IF_ABSENT), HEADROOM_ALREADY_EXISTS);
  EXPECT_EQ(put("k", "2", 0, HEADROOM_IF_ABSENT | HEADROOM_IF_PRESENT), HEADROOM_INVALID_ARGUMENT);
  EXPECT_EQ(put("k", "2", 0, 8), HEADROOM_INVALID_ARGUMENT);
  EXPECT_EQ(put("k", "2", -1), HEADROOM_INVALID_ARGUMENT);
  EXPECT_EQ(get("k"), "1");
  EXPECT_EQ(put("k", "3", 3'600'000), HEADROOM_OK);
  EXPECT_EQ(put("k", "4", 1, HEADROOM_KEEP_DEADLINE), HEADROOM_OK);
  EXPECT_EQ(put("brief", "", 1), HEADROOM_OK);
  EXPECT_TRUE(eventually([&] { return get("brief") == "<1>"; }));
  EXPECT_EQ(get("k"), "4");
  EXPECT_EQ(headroom_remove(region, "k", 1, nullptr), HEADROOM_OK);
  EXPECT_EQ(headroom_remove(region, "k", 1, nullptr), HEADROOM_NOT_FOUND);
}

TEST_F(CApi, ACopyThatDoesNotFitSaysHowLargeItIs) {
  ASSERT_EQ(put("k", std::string("a\0b", 3)), HEADROOM_OK);
  std::string buffer = "????";
  std::size_t size = 0;
  EXPECT_EQ(headroom_copy(region, "k", 1, nullptr, 0, &size, &error), HEADROOM_TOO_LARGE);
  EXPECT_EQ(size, 3U);
  EXPECT_EQ(headroom_copy(region, "k", 1, buffer.data(), 2, &size, &error), HEADROOM_TOO_LARGE);
  EXPECT_EQ(buffer, "????");
  EXPECT_EQ(headroom_copy(region, "k", 1, buffer.data(), 3, &size, &error), HEADROOM_OK);
  EXPECT_EQ(buffer, std::string("a\0b?", 4));
}

TEST_F(CApi, HandlesOutliveTheirCache) {
  ASSERT_EQ(put("k", "a held value"), HEADROOM_OK);
  headroom_value* held = nullptr;
  ASSERT_EQ(headroom_get(region, "k", 1, &held, nullptr), HEADROOM_OK);
  headroom_cache_release(std::exchange(cache, nullptr));
  EXPECT_EQ(put("k", "v"), HEADROOM_CLOSED);
  EXPECT_EQ(take_text(held), "a held value");
}

TEST_F(CApi, BadOptionsAndPointersAreNamed) {
  for (const auto& [options, words] : {std::pair{"max_memry=1g", "max_memry: a cache has no such option"},
                                       {"max_memory = 1g", "max_memory: write name=value"},
                                       {"max_memory=lots", "max_memory: "},
                                       {"max_memory=1k", "max_memory must be 0, or from"},
                                       {"critical_heap_percentage=nan", "from 0 to 100"},
                                       {"poll_interval=5", "such as 250ms"},
                                       {"poll_interval=9000000000000000000h", "too long"},
                                       {"lock_memory=yes", "one of false, true"}}) {
    headroom_cache* other = cache;
    EXPECT_EQ(headroom_cache_create(options, &other, &error), HEADROOM_INVALID_ARGUMENT);
    EXPECT_EQ(other, nullptr);
    EXPECT_THAT(message(), HasSubstr(words));
  }
  headroom_region* other = nullptr;
  EXPECT_EQ(headroom_region_create(cache, "s", "entry_count=1 memory_size=1m", &other, &error),
            HEADROOM_INVALID_ARGUMENT);
  EXPECT_EQ(headroom_region_create(cache, "r", nullptr, &other, &error), HEADROOM_ALREADY_EXISTS);
  EXPECT_EQ(headroom_region_find(cache, "r", nullptr, &error), HEADROOM_INVALID_ARGUMENT);
  EXPECT_EQ(headroom_put(region, nullptr, 1, "", 0, 0, 0, &error), HEADROOM_INVALID_ARGUMENT);
  EXPECT_EQ(message(), "key is NULL");
  EXPECT_EQ(headroom_put(region, nullptr, 0, nullptr, 0, 0, 0, &error), HEADROOM_OK);
  double value = 0;
  EXPECT_EQ(headroom_region_stat(region, "size", &value, &error), HEADROOM_INVALID_ARGUMENT);
  EXPECT_THAT(message(), HasSubstr("there are entries, "));
}

TEST_F(CApi, ALongMessageIsCutBetweenCharacters) {
  std::string name = "x";
  while (name.size() < 600) name += "€";
  headroom_region* other = nullptr;
  EXPECT_EQ(headroom_region_find(cache, name.c_str(), &other, &error), HEADROOM_NOT_FOUND);
  EXPECT_TRUE(message().ends_with("€"));
  EXPECT_GT(message().size(), 500U);
}

TEST_F(CApi, ThresholdsChangeAtRunTimeAndSubscribersHearOfIt) {
  for (std::size_t n = 0; n < 4000; ++n) ASSERT_EQ(put(key(n), bytes(n, 1_KiB)), HEADROOM_OK);
  Record<std::string> heard;
  const auto hear = [](void* context, const char* resource, int from, int to) {
    static_cast<Record<std::string>*>(context)->add(resource + std::to_string(from) + std::to_string(to));
  };
  headroom_subscription* subscription = nullptr;
  ASSERT_EQ(headroom_subscribe(cache, hear, &heard, &subscription, &error), HEADROOM_OK);
  EXPECT_EQ(headroom_cache_set(cache, "max_memory=4m typo=1", &error), HEADROOM_INVALID_ARGUMENT);
  EXPECT_EQ(cache_stat("memory.max_memory"), 8_MiB);
  EXPECT_EQ(headroom_cache_set(cache, "eviction_memory_percentage=25", &error), HEADROOM_OK);
  EXPECT_TRUE(eventually([&] { return heard.items() == std::vector<std::string>{"memory01", "memory10"}; }));
  headroom_subscription_release(subscription);
  EXPECT_LT(cache_stat("memory.used_memory"), 2_MiB);

  headroom_value* text = nullptr;
  ASSERT_EQ(headroom_cache_metrics(cache, &text, &error), HEADROOM_OK);
  EXPECT_THAT(take_text(text), HasSubstr("headroom_region_puts_total{region=\"r\"} 4000\n"));
}

TEST_F(CApi, ASnapshotCountsWhatItLoadsAndSkips) {
  const TemporaryDirectory directory;
  const std::string file = directory.path() + "/snapshot";
  EXPECT_EQ(headroom_load_snapshot(cache, file.c_str(), nullptr, nullptr, &error), HEADROOM_NOT_FOUND);
  ASSERT_EQ(put("a", "1") | put("b", "2") | put("c", "3"), HEADROOM_OK);
  std::size_t entries = 0;
  std::size_t skipped = 0;
  ASSERT_EQ(headroom_save_snapshot(cache, file.c_str(), &entries, &error), HEADROOM_OK);
  EXPECT_EQ(entries, 3U);
  ASSERT_EQ(headroom_clear(region, &error) | put("a", "new"), HEADROOM_OK);
  ASSERT_EQ(headroom_load_snapshot(cache, file.c_str(), &entries, &skipped, &error), HEADROOM_OK);
  EXPECT_EQ(std::pair(entries, skipped), std::pair(2UL, 1UL));
  EXPECT_EQ(get("a") + get("b"), "new2");
  EXPECT_EQ(headroom_region_destroy(cache, "r", &error), HEADROOM_OK);
  EXPECT_EQ(get("a"), "<8>");
}

}  // namespace
}  // namespace headroom::test
