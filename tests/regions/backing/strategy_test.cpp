// Eviction that users shape: strategies, and the touch threshold.
#include <list>

#include "base/src/random.hpp"
#include "tests/support/fakes.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

using Strategy = CacheTest;

/// First in, first out, with no lock of its own. `hook` hears of each call first, and may throw.
class Scripted : public EvictionStrategy {
 public:
  using Hook = std::function<void(const std::string& call)>;
  explicit Scripted(Hook hook) : hook_(std::move(hook)) {}

  void initialize(std::size_t limit) override { hook_("initialize " + std::to_string(limit)); }
  void close() override { hook_("close"); }
  void on_insert(EvictableEntry& entry, std::string_view /*value*/) override { add("insert ", entry); }
  void on_load(EvictableEntry& entry, std::string_view /*value*/) override { add("load ", entry); }
  void on_update(EvictableEntry& entry, std::string_view /*value*/) override { tell("update ", entry); }
  void on_read(EvictableEntry& entry) override { tell("read ", entry); }
  void on_remove(EvictableEntry& entry) override {
    queue_.erase(std::any_cast<Queue::iterator>(entry.payload));
    tell("remove ", entry);
  }
  std::size_t evict(std::size_t /*count*/) override {
    hook_("evict");
    return std::ranges::any_of(queue_, [](EvictableEntry* entry) { return entry->try_evict(); }) ? 1 : 0;
  }

 private:
  using Queue = std::list<EvictableEntry*>;

  void tell(const char* call, const EvictableEntry& entry) { hook_(call + std::string(entry.key())); }
  void add(const char* call, EvictableEntry& entry) {
    tell(call, entry);
    entry.payload = queue_.insert(queue_.end(), &entry);
  }

  Hook hook_;
  Queue queue_;
};

RegionOptions scripted(std::size_t limit, Scripted::Hook hook) {
  return {.eviction = Eviction::entry_count(limit), .eviction_strategy = std::make_shared<Scripted>(std::move(hook))};
}

Scripted::Hook throws_on(std::string word) {
  return [word = std::move(word)](const std::string& call) {
    if (call.starts_with(word)) throw std::runtime_error("broken " + word);
  };
}

std::string keys_in(const Region& region) {
  std::string keys;
  for (char name = 'a'; name <= 'z'; ++name) keys += region.contains({&name, 1}) ? std::string(1, name) : "";
  return keys;
}

unsigned first_digit(std::string_view /*key*/, std::string_view value) { return static_cast<unsigned>(value[0] - '0'); }

TEST_F(Strategy, ItHearsOfEachEntrysWholeLifeInOrder) {
  std::vector<std::string> calls;
  RegionOptions options = scripted(2, [&](const std::string& call) { calls.push_back(call); });
  options.source.load = [](std::string_view) { return "loaded"; };
  const Region region = make_region(options);
  EXPECT_TRUE(region.put("a", "1") && region.get("b") && region.get("a") && region.put("a", "2"));
  EXPECT_TRUE(region.put("c", "3") && region.remove("b") && region.clear() && region.put("d", "4"));
  EXPECT_TRUE(succeeds(cache().destroy_region(region.name())));
  EXPECT_THAT(calls,
              testing::ElementsAre("initialize 2", "insert a", "load b", "read a", "update a", "evict", "remove a",
                                   "insert c", "remove b", "remove c", "insert d", "remove d", "close"));
}

TEST_F(Strategy, AnEntryInUseIsNotEvicted) {
  const Region region = make_region(scripted(2, throws_on("nothing")));
  ASSERT_TRUE(region.put_all({{"a", "1"}, {"b", "2"}}));
  Value first = region.get("a").value();
  EXPECT_TRUE(succeeds(region.put("c", "3")));
  EXPECT_EQ(keys_in(region), "ac");
  const Value second = region.get("c").value();
  EXPECT_TRUE(fails(region.put("d", "4"), Errc::low_memory, "in use"));
  first = Value();
  EXPECT_TRUE(succeeds(region.put("d", "4")));
}

TEST_F(Strategy, AScanDoesNotPutEveryEntryInUse) {
  const Region region = make_region(scripted(2, throws_on("nothing")));
  ASSERT_TRUE(region.put_all({{"a", "1"}, {"b", "2"}}));
  EXPECT_EQ(region.scan([&](auto, auto) { return region.put("c", "3").has_value(); })->size(), 2U);
}

TEST_F(Strategy, LoadsDoNotPushAPersistentRegionPastItsLimit) {
  RegionOptions options = scripted(2, throws_on("evict"));
  options.source.load = [](std::string_view) { return "loaded"; };
  options.disk_store = std::make_shared<FakeDisk>();
  options.persistent = true;
  const Region region = make_region(options);
  for (std::size_t n = 0; n < 10; ++n) EXPECT_EQ(value_at(region, key(n)), "loaded");
  EXPECT_EQ(region.size(), 2U);
}

TEST_F(Strategy, OneThatThrowsNeitherHangsNorCorruptsTheRegion) {
  open();
  EXPECT_TRUE(fails(cache().create_region("r", scripted(2, throws_on("initialize"))), Errc::callback_failed, "broken"));
  for (const char* hook : {"update", "read", "remove", "close"}) {
    const Region region = make_region(scripted(2, throws_on(hook)));
    EXPECT_TRUE(region.put_all({{"a", "1"}, {"a", "2"}, {"b", "3"}, {"c", "4"}}) && region.get("b")) << hook;
    EXPECT_EQ(keys_in(region), "bc");
  }
  const Region unknown = make_region(scripted(2, throws_on("insert b")));
  EXPECT_TRUE(succeeds(unknown.put_all({{"a", "1"}, {"b", "2"}, {"c", "3"}})));
  EXPECT_EQ(keys_in(unknown), "ac");

  const Region stuck = make_region(scripted(2, throws_on("evict")));
  ASSERT_TRUE(stuck.put_all({{"a", "1"}, {"b", "2"}}));
  in_parallel(
      4, [&](std::size_t thread) { EXPECT_TRUE(fails(stuck.put(key(thread), "3"), Errc::low_memory, "strategy")); });
  EXPECT_EQ(keys_in(stuck), "ab");
}

TEST_F(Strategy, OneThatEvictsNothingUnderPressureGetsARefusal) {
  open({.off_heap_memory_size = 1_MiB, .critical_off_heap_percentage = 90});
  RegionOptions options = scripted(1, throws_on("evict"));
  options.off_heap = true;
  options.eviction = Eviction::heap_lru();
  const Region region = make_region(options);
  const auto [stored, error] = fill(region, 1_KiB);
  EXPECT_EQ(error.code(), Errc::low_memory);
  EXPECT_EQ(region.size(), stored);
}

TEST_F(Strategy, OneThatCallsItsRegionGetsAnError) {
  std::optional<Region> region;
  region = make_region(scripted(2, [&](const std::string& call) {
    if (call != "insert a") return;
    EXPECT_TRUE(fails(region->put("b", "2"), Errc::deadlock));
    EXPECT_EQ(value_at(*region, "a"), "1");
  }));
  EXPECT_TRUE(succeeds(region->put("a", "1")));
}

TEST_F(Strategy, TheLeastValuablePriorityGoesFirstAndWithinItTheOldestOrTheLeastUsed) {
  for (const auto& [make, kept] : {std::pair{&priority_then_fifo, "acde"}, {&priority_then_lru, "abde"}}) {
    const RegionOptions options{.eviction = Eviction::entry_count(4), .eviction_strategy = make(first_digit).value()};
    const Region region = make_region(options);
    ASSERT_TRUE(region.put_all({{"a", "0"}, {"b", "1"}, {"c", "1"}, {"z", "0"}, {"z", "2"}}) && region.get("b"));
    ASSERT_TRUE(region.put_all({{"d", "1"}, {"e", "1"}}));
    EXPECT_EQ(keys_in(region), kept);
    EXPECT_TRUE(fails(cache().create_region("second", options), Errc::callback_failed, "another region"));
  }
  EXPECT_TRUE(fails(priority_then_lru(nullptr), Errc::invalid_argument));
}

TEST_F(Strategy, ItServesMemoryPressureAndItsPayloadsSurviveDefragmentation) {
  open({.off_heap_memory_size = 4_MiB, .critical_off_heap_percentage = 95});
  const auto by_key = [](std::string_view name, auto) { return name.starts_with("gold") ? 0U : 1U; };
  const Region region = make_region(
      {.off_heap = true, .eviction = Eviction::heap_lru(), .eviction_strategy = priority_then_lru(by_key).value()});
  for (std::size_t n = 0; n < 500; ++n)
    ASSERT_TRUE(region.put("gold" + key(n), bytes(n, 1_KiB)) && put_range(region, n, 1, 2_KiB));
  in_parallel(3, [&](std::size_t thread) {
    for (std::size_t n = thread; n < 6'000; n += 3) {
      ASSERT_TRUE(put_range(region, n, 1, 100 + n * 7919 % 8'000));
      if (n % 1'000 == 0) static_cast<void>(cache().release_memory());
    }
  });
  EXPECT_GT(cache().off_heap_stats().defragmentations, 0U);
  for (std::size_t n = 0; n < 500; ++n) ASSERT_EQ(value_at(region, "gold" + key(n)), bytes(n, 1_KiB));
}

TEST_F(Strategy, ReadsCountAsUsesOnlyFromTheTouchThresholdOn) {
  for (const auto& [threshold, kept] : {std::pair{0.0, "abef"}, {60.0, "bdef"}, {100.0, "cdef"}}) {
    const Region region = make_region({.eviction = Eviction::entry_count(4), .touch_threshold = threshold});
    ASSERT_TRUE(region.put_all({{"a", "1"}, {"b", "2"}}) && region.get("a"));
    ASSERT_TRUE(region.put_all({{"c", "3"}, {"d", "4"}}) && region.get("b"));
    ASSERT_TRUE(region.put_all({{"e", "5"}, {"f", "6"}}));
    EXPECT_EQ(keys_in(region), kept) << threshold;
  }
}

TEST_F(Strategy, ARegionCanKeepToALimitAndGiveWayToMemoryToo) {
  open({.off_heap_memory_size = 1_MiB, .critical_off_heap_percentage = 90});
  const Region region = make_region({.off_heap = true, .eviction = Eviction::entry_count(500).and_heap_lru()});
  ASSERT_TRUE(put_range(region, 0, 1'000, 100));
  EXPECT_EQ(region.size(), 500U);
  EXPECT_TRUE(put_range(region, 1'000, 1'000, 4_KiB));
  EXPECT_LT(region.size(), 250U);
}

}  // namespace
}  // namespace headroom::test
