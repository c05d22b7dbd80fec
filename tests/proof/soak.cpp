// Usage: soak SECONDS
// Mixed sizes, checked values, held values, slow scans and listeners, forks and changing settings, on more threads than
// cores. It fails on a wrong byte, a lost entry, a leak, a refusal from an evictable region, or resident memory over
// the maximum.
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <iostream>
#include <thread>

#include "base/src/random.hpp"
#include "tests/support/failing_new.hpp"
#include "tests/support/structure_check.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using detail::Random;

void require(bool holds, std::string_view what) {
  if (holds) return;
  std::cerr << "soak failed: " << what << '\n';
  std::abort();
}

void require(const Result<>& result) { require(result.has_value(), result ? "" : result.error().message()); }

// A value starts with a seed. The rest follows from the seed, the key and the size, so any wrong byte shows.
std::string make_value(std::string_view key, std::uint32_t seed, std::size_t size) {
  std::string value = bytes(std::hash<std::string_view>()(key) + seed + (size << 32U), size);
  std::memcpy(value.data(), &seed, sizeof seed);
  return value;
}

void check_value(std::string_view key, std::string_view value) {
  std::uint32_t seed = 0;
  require(value.size() >= sizeof seed, "a value is too short");
  std::memcpy(&seed, value.data(), sizeof seed);
  require(value == make_value(key, seed, value.size()), "a value has a wrong byte");
}

void hear_slowly(const EntryEvent& event) {
  if (!event.value.empty()) check_value(event.key, event.value);
  if (event.kind == EntryEvent::Kind::evict) std::this_thread::sleep_for(std::chrono::microseconds(20));
}

// Less than the arena and the heap may take together, so that it is this limit that holds.
constexpr std::size_t process_maximum = 200_MiB;

struct Shared {
  Cache cache = Cache::create({.max_heap = 128_MiB,
                               .off_heap_memory_size = 96_MiB,
                               .off_heap_reservation = 128_MiB,
                               .eviction_off_heap_percentage = 80,
                               .critical_off_heap_percentage = 97,
                               .max_process_memory = is_sanitized ? 0 : process_maximum,
                               .log_level = LogLevel::error})
                    .value();
  std::vector<Region> evictable{
      make("lru", {.off_heap = true, .eviction = Eviction::heap_lru()}),
      make("adaptive", {.off_heap = true,
                        .buckets = 13,
                        .eviction = Eviction::heap_lru(),
                        .eviction_order = EvictionOrder::adaptive}),
      make("counted",
           {.off_heap = true, .eviction = Eviction::memory_size(2_MiB), .eviction_order = EvictionOrder::fifo}),
      make("on heap, lru", {.eviction = Eviction::heap_lru()}),
      make("on heap", {.eviction = Eviction::memory_size(8_MiB)})};
  Region kept = make("kept", {.off_heap = true});
  std::atomic<std::size_t> size_bits = 10;  // Values are up to about two to this power.
  std::atomic<bool> stopping = false;
  Subscription slow_listener = evictable[1].subscribe(hear_slowly).value();

  Region make(const char* name, const RegionOptions& options) { return cache.create_region(name, options).value(); }
};

class Worker {
 public:
  Worker(Shared& shared, std::size_t number) : shared_(shared), number_(number), random_(number) {}

  void run() {
    while (!shared_.stopping) {
      if (random_() % 16 == 0) {
        use_kept_region();
      } else {
        use(shared_.evictable[random_() % shared_.evictable.size()], "soak:" + std::to_string(random_() % 200'000));
      }
    }
    for (std::size_t n = 0; n < kept_.size(); ++n) check_kept(n);
    for (const auto& [key, value] : held_) check_value(key, value.view());
  }

 private:
  std::string fresh_value(std::string_view key, std::size_t bits) {
    const std::size_t size = 4 + random_() % (std::size_t{1} << (bits - random_() % 4));
    return make_value(key, static_cast<std::uint32_t>(random_()), size);
  }

  void use(const Region& region, const std::string& key) {
    const std::uint64_t action = random_() % 1'000;
    if (action < 450) {
      require(region.put(key, fresh_value(key, action == 0 && random_() % 8 == 0 ? 20 : shared_.size_bits.load())));
    } else if (action < 500) {
      require(region.compute(key, [&](std::optional<std::string_view> old) {
        if (old) check_value(key, *old);
        return fresh_value(key, 8);
      }));
    } else if (action < 850) {
      static_cast<void>(region.read(key, [&](std::string_view value) { check_value(key, value); }));
    } else if (action < 950) {
      hold(key, action < 930 ? region.get(key) : region.take(key));
    } else if (action < 975) {
      static_cast<void>(region.remove(key));
    } else {
      static_cast<void>(region.invalidate(key));
    }
  }

  void hold(const std::string& key, Result<Value> value) {
    if (!value || value->size() > 64_KiB) return;
    held_.emplace_back(key, std::move(*value));
    if (held_.size() <= 4) return;
    check_value(held_.front().first, held_.front().second.view());
    held_.pop_front();
  }

  // These keys are this worker's alone, and their region does not evict, so each must hold exactly what was last put.
  std::string kept_key(std::size_t n) const { return std::to_string(number_) + ":" + std::to_string(n); }

  void check_kept(std::size_t n) const {
    const Result<Value> value = shared_.kept.get(kept_key(n));
    require((value ? value->view() : "") == kept_[n], "an entry of the region without eviction was lost or changed");
  }

  void use_kept_region() {
    const std::size_t n = random_() % kept_.size();
    check_kept(n);
    kept_[n] = fresh_value(kept_key(n), 11);
    require(shared_.kept.put(kept_key(n), kept_[n]));
  }

  Shared& shared_;
  std::size_t number_;
  Random random_;
  std::deque<std::pair<std::string, Value>> held_;
  std::vector<std::string> kept_ = std::vector<std::string>(300);
};

void use_in_a_child(Shared& shared) {
  const pid_t child = fork();
  if (child == 0) {
    alarm(60);
    bool is_right = !shared.kept.put("child", "1");
    shared.cache.close();
    if (!is_sanitized) {  // A sanitizer's own locks may be held.
      Cache cache = Cache::create({.off_heap_memory_size = 1_MiB}).value();
      is_right = is_right && put_range(cache.create_region("r", off_heap_lru).value(), 0, 2'000, 1_KiB);
    }
    std::_Exit(is_right ? 0 : 1);
  }
  int status = -1;
  require(waitpid(child, &status, 0) == child && status == 0, "a forked child failed");
}

/// Returns whether it changed the arena's size.
bool change_something(Shared& shared, Random& random) {
  const Region& region = shared.evictable[random() % shared.evictable.size()];
  ResourceManager& resources = shared.cache.resource_manager();
  switch (random() % 16) {
    case 0: shared.size_bits = 5 + random() % 13; break;
    case 1: require(shared.cache.release_memory()); break;
    case 2: return shared.cache.resize_off_heap(64_MiB + random() % 64_MiB).has_value();  // Held values may refuse it.
    case 3: require(shared.evictable[2].set_eviction_limit(2_MiB + random() % 2_MiB)); break;
    case 4: require(!shared.cache.prometheus_text().empty(), "there are no metrics"); break;
    case 5: require(random() % 8 == 0 ? region.clear() : Result<>()); break;
    case 6: {
      const auto check = [](std::string_view key, std::string_view value) {
        check_value(key, value);
        return true;
      };
      require(region.scan(check, 100).has_value(), "a scan failed");
      break;
    }
    case 7: {
      // Process pressure for a moment: a threshold up to 32 MiB under what is in use now.
      const ResourceStats process = resources.stats(Resource::process);
      const std::size_t threshold = process.used_memory - std::min(random() % 32_MiB, process.used_memory / 2);
      require(resources.set_max_process_memory(
          std::clamp(threshold * 5 / 4, 130_MiB, is_sanitized ? 1024_GiB : process_maximum)));
      std::this_thread::sleep_for(std::chrono::milliseconds(100));
      require(resources.set_max_process_memory(is_sanitized ? 0 : process_maximum));
      break;
    }
    case 8: {
      std::size_t visits = 0;
      require(region.for_each([&](std::string_view key, std::string_view value) {
        if (visits % 100 == 0) std::this_thread::sleep_for(std::chrono::milliseconds(5));
        check_value(key, value);
        return ++visits < 500;
      }));
      break;
    }
    case 9: use_in_a_child(shared); break;
    default: require(resources.set_eviction_off_heap_percentage(static_cast<double>(50 + random() % 41)));
  }
  return false;
}

void soak(std::chrono::seconds duration) {
  Shared shared;
  const std::size_t workers = std::min<std::size_t>(4UL * std::thread::hardware_concurrency(), 32);
  std::size_t resizes = 0;
  in_parallel(workers + 1, [&](std::size_t thread) {
    if (thread < workers) {
      Worker(shared, thread).run();
      return;
    }
    Random random(thread);
    for (const auto end = std::chrono::steady_clock::now() + duration; std::chrono::steady_clock::now() < end;) {
      resizes += change_something(shared, random) ? 1U : 0U;
      std::this_thread::sleep_for(std::chrono::milliseconds(20));
    }
    shared.stopping = true;
  });

  const std::size_t peak = process_bytes("VmHWM");
  require(is_sanitized || peak <= process_maximum, "resident memory peaked at " + format_bytes(peak));
  shared.slow_listener.cancel();
  require(resizes != 0 || duration < std::chrono::minutes(1), "no resize succeeded");
  const std::string fault = structure_fault(shared.cache);
  require(fault.empty(), fault);
  RegionStats total;
  for (const auto all = shared.cache.regions().value(); const Region& region : all) {
    const RegionStats stats = region.stats();
    total.gets += stats.gets;
    total.puts += stats.puts;
    total.evictions += stats.evictions;
    require(region.clear());
  }
  const OffHeapStats memory = shared.cache.off_heap_stats();
  require(memory.used_memory == 0 && memory.objects == 0, "the arena has leaked");
  std::cout << workers << " threads: " << total.puts << " puts, " << total.gets << " gets, " << total.evictions
            << " evictions, " << memory.defragmentations << " defragmentations, " << resizes << " resizes, at most "
            << format_bytes(peak) << " resident\n";
}

}  // namespace
}  // namespace headroom::test

// NOLINTNEXTLINE(bugprone-exception-escape): that fails the run, with the message, as it should.
int main(int argc, char** argv) {
  const long seconds = argc == 2 ? std::strtol(argv[1], nullptr, 10) : 0;
  if (seconds <= 0) {
    std::cerr << "usage: soak SECONDS\n";
    return 2;
  }
  const std::size_t live = headroom::test::live_allocations();
  headroom::test::soak(std::chrono::seconds(seconds));
  headroom::test::require(headroom::test::live_allocations() == live, "the heap has leaked");
  std::cout << "No wrong byte, no lost entry, no leak and no refusal.\n";
}
