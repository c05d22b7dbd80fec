// Histories recorded from real threads, while eviction, defragmentation, index growth and clear run.
#include "tests/proof/linearizability.hpp"

#include <cstring>
#include <thread>

#include "base/src/random.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using enum Call::Saw;

TEST(Checker, OverlappingCallsMayTakeEitherOrderButOthersMayNot) {
  const std::vector<Call> writer{{.start = 1, .end = 2, .wrote = 1}, {.start = 3, .end = 6, .wrote = 2}};
  EXPECT_TRUE(is_linearizable({writer, {{4, 5, exactly, 1}}}, false));
  EXPECT_TRUE(is_linearizable({writer, {{4, 5, exactly, 2}}}, false));
  EXPECT_FALSE(is_linearizable({writer, {{7, 8, exactly, 1}}}, false));
}

TEST(Checker, OnlyEvictionExplainsALostValueAndNothingExplainsItsReturn) {
  std::vector<Call> calls{{.start = 1, .end = 2, .wrote = 1}, {3, 4, exactly, 0}};
  EXPECT_FALSE(is_linearizable({calls}, false));
  EXPECT_TRUE(is_linearizable({calls}, true));
  calls.push_back({5, 6, exactly, 1});
  EXPECT_FALSE(is_linearizable({calls}, true));
}

enum class Fault : std::uint8_t { none, replace_is_not_atomic };

/// Workers call on a few keys and record what they see. One more thread keeps the cache in upheaval.
class Recording {
 public:
  static constexpr std::size_t keys = 4;
  static constexpr std::size_t workers = 4;

  Recording(Cache& cache, const Region& region, Fault fault) : cache_(cache), region_(region), fault_(fault) {
    in_parallel(workers + 1, [&](std::size_t thread) { thread < workers ? work(thread) : disturb(); });
  }

  std::size_t faulty_keys() const {
    const bool may_evict = region_.options().eviction != Eviction();
    return static_cast<std::size_t>(std::ranges::count_if(
        histories_, [&](const History& history) { return !is_linearizable(history, may_evict); }));
  }

 private:
  static constexpr std::size_t rounds = 8;
  static constexpr std::size_t calls_per_round = 2'500;

  // A yield could give a whole time slice to another process.
  static void pause() { std::this_thread::sleep_for(std::chrono::microseconds(50)); }

  // Long enough for the read's first try. From 8 bytes, on the heap, to 2 KiB.
  static std::string name_of(std::size_t number) { return "contended:" + std::to_string(number); }
  static std::string encode(Version version) {
    std::string value = bytes(version, 8 + version % 5 * 500);
    std::memcpy(value.data(), &version, sizeof version);
    return value;
  }
  static Version decode(std::string_view value) {
    Version version = 0;
    std::memcpy(&version, value.data(), sizeof version);
    EXPECT_TRUE(value == encode(version));
    return version;
  }

  Version read(const std::string& name) const {
    Version seen = 0;
    return region_.read(name, [&](std::string_view value) { seen = decode(value); }) ? seen : 0;
  }

  Result<> replace(const std::string& name, Version expected, Version fresh) const {
    if (fault_ == Fault::none || read(name) != expected) return region_.replace(name, encode(expected), encode(fresh));
    // Lets other calls in between the check and the write.
    pause();
    return region_.put(name, encode(fresh));
  }

  Call perform(std::uint64_t action, const std::string& name, Version last_seen, Version fresh) const {
    if (action < 4) return {.saw = exactly, .seen = read(name)};
    if (action < 6) return region_.put(name, encode(fresh)) ? Call{.wrote = fresh} : Call();
    if (action == 6) {
      return region_.remove(name) ? Call{.saw = some_other_value, .wrote = 0} : Call{.saw = exactly};
    }
    if (action == 7) {
      Call call{.saw = exactly, .wrote = fresh};
      const auto update = [&](std::optional<std::string_view> value) {
        call.seen = value ? decode(*value) : 0;
        return encode(fresh);
      };
      return region_.compute(name, update) ? call : Call();
    }
    const Result<> replaced = replace(name, last_seen, fresh);
    if (replaced) return {.saw = exactly, .seen = last_seen, .wrote = fresh};
    if (replaced.error().code() == Errc::conflict) return {.saw = some_other_value, .seen = last_seen};
    return replaced.error().code() == Errc::not_found ? Call{.saw = exactly} : Call();  // A refusal changes nothing.
  }

  // Workers and the upheaval keep in step, so that each overlaps the other however the scheduler runs them.
  void work(std::size_t thread) {
    detail::Random random(thread);
    std::array<Version, keys> last_seen{};
    for (std::size_t n = 1; n <= rounds * calls_per_round; ++n) {
      while (n > (round_ + 1) * calls_per_round) pause();
      const std::size_t number = random() % keys;
      const std::uint64_t start = ++clock_;
      Call call = perform(random() % 10, name_of(number), last_seen[number], n * workers + thread);
      call.start = start;
      call.end = ++clock_;
      last_seen[number] = call.wrote.value_or(call.seen);
      histories_[number][thread].push_back(call);
    }
  }

  void disturb() {
    for (; round_ < rounds; ++round_) {
      // Enough keys to split segments and fill the arena; then holes, and values too large for them.
      for (std::size_t n = 0; n < 12'000; ++n) region_.put(key(n), bytes(n, 150)).has_value();
      for (std::size_t n = 0; n < 12'000; n += 2) static_cast<void>(region_.remove(key(n)));
      for (std::size_t n = 0; n < 20; ++n) region_.put(key(n), bytes(n, 30_KiB)).has_value();
      static_cast<void>(cache_.release_memory());

      while (clock_ < (2 * round_ + 1) * calls_per_round * workers) pause();
      const std::uint64_t start = ++clock_;
      static_cast<void>(region_.clear());
      const std::uint64_t end = ++clock_;
      for (History& history : histories_) history[workers].push_back({.start = start, .end = end, .wrote = 0});
    }
  }

  Cache& cache_;
  Region region_;
  Fault fault_;
  std::atomic<std::uint64_t> clock_ = 0;
  std::atomic<std::size_t> round_ = 0;
  std::vector<History> histories_{keys, History(workers + 1)};
};

using Linearizability = CacheTest;

TEST_F(Linearizability, HoldsUnderDefragmentationGrowthAndClear) {
  open({.off_heap_memory_size = 2_MiB});
  const Region region = make_region({.off_heap = true});
  EXPECT_EQ(Recording(cache(), region, Fault::none).faulty_keys(), 0U);
  EXPECT_GT(cache().off_heap_stats().defragmentations, 20U);
}

TEST_F(Linearizability, HoldsUnderEvictionInEveryOrder) {
  for (const EvictionOrder order : {EvictionOrder::lru, EvictionOrder::fifo, EvictionOrder::adaptive}) {
    open({.off_heap_memory_size = 1_MiB});
    const Region region = make_region({.off_heap = true, .eviction = Eviction::heap_lru(), .eviction_order = order});
    EXPECT_EQ(Recording(cache(), region, Fault::none).faulty_keys(), 0U);
    EXPECT_GT(region.stats().evictions, 10'000U);
  }
}

TEST_F(Linearizability, APlantedFaultIsCaught) {
  open({.off_heap_memory_size = 2_MiB});
  EXPECT_GT(Recording(cache(), make_region({.off_heap = true}), Fault::replace_is_not_atomic).faulty_keys(), 0U);
}

}  // namespace
}  // namespace headroom::test
