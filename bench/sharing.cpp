// How often writers use what all of them share, in counts for a million puts. Unlike a rate measured on a few cores,
// these tell what many cores would meet.
#include <map>
#include <thread>

#include "base/src/threads/thread_work.hpp"
#include "bench/stores.hpp"
#include "regions/src/core/cache_core.hpp"
#include "regions/src/entry/hazards.hpp"

namespace headroom::bench {
namespace {

struct Churn {
  const char* name;
  std::size_t least_value;
  std::size_t most_value;
  bool has_count_limit = false;
};

void count_sharing(benchmark::State& state, const Churn& churn, const Scale& scale) {
  const std::size_t capacity = 4 * scale.capacity;
  Cache cache = Cache::create({.off_heap_memory_size = capacity, .eviction_off_heap_percentage = 95}).value();
  const Eviction eviction = churn.has_count_limit ? Eviction::entry_count(scale.entries) : Eviction::heap_lru();
  const Region region = cache.create_region("bench", {.off_heap = true, .eviction = eviction}).value();

  std::atomic<std::uint64_t> next_range = 0;
  std::atomic<std::uint64_t> limit_writes = 0;
  const auto write_on_two_threads = [&] {
    const auto write = [&] {
      std::uint64_t n = next_range++ << 40U;
      for (std::size_t written = 0; written < capacity * 3 / 4; ++n) {
        const std::size_t size = log_uniform(Random(n)(), churn.least_value, churn.most_value);
        if (!region.put(Key::of(n).view(), value_of_size(size))) throw std::runtime_error("a put was refused");
        written += sizeof(Key) + size;
      }
      limit_writes += detail::thread_work.limit_writes;
    };
    const std::array<std::jthread, 2> writers{std::jthread(write), std::jthread(write)};
  };
  const auto counts = [&] {
    return std::map<std::string, std::uint64_t>{
        {"puts", region.stats().puts},
        {"fences", detail::Hazards::fences_begun()},
        {"level_updates", detail::CacheCore::of(cache).resources.level_updates()},
        {"defragmentations", cache.off_heap_stats().defragmentations},
        {"limit_writes", limit_writes}};
  };

  write_on_two_threads();
  const auto before = counts();
  write_on_two_threads();
  const auto after = counts();
  const auto millions = static_cast<double>(after.at("puts") - before.at("puts")) / 1e6;
  for (const auto& [name, count] : after)
    state.counters[name] = static_cast<double>(count - before.at(name)) / millions;
}

}  // namespace

void register_sharing(const Scale& scale) {
  for (const Churn& churn :
       {Churn{"sharing_100", 100, 100}, Churn{"sharing_1k", 1_KiB, 1_KiB}, Churn{"sharing_64k", 64_KiB, 64_KiB},
        Churn{"sharing_mixed", 100, 64_KiB}, Churn{"sharing_counted", 100, 100, true}}) {
    add_once(std::string(churn.name) + "/headroom",
             [=](benchmark::State& state) { count_sharing(state, churn, scale); });
  }
}

}  // namespace headroom::bench
