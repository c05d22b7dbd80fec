// What a store costs the process: overhead, shift, a greedy host and idle. Each needs a process to itself to mean
// anything. Resident sizes are counted from just before the store is made.
#include <ctime>
#include <thread>

#include "bench/stores.hpp"
#include "examples/greedy_host.hpp"

namespace headroom::bench {
namespace {

template <typename Store>
void fill(Store& store, std::size_t entries, std::size_t value_size, Lifetime lifetime = no_lifetime) {
  for (std::size_t n = 0; n < entries; ++n) store.put(Key::of(n).view(), value_of_size(value_size), lifetime);
}

template <typename Store>
void add_overhead(const Scale& scale, const std::string& name = "overhead", Lifetime lifetime = no_lifetime) {
  add_once(name + "/" + Store::name, [=](benchmark::State& state) {
    constexpr std::size_t value = 100;
    value_of_size(value);
    const double before = resident_bytes();
    Store store({scale.capacity, scale.capacity / scale.entries});
    fill(store, scale.entries, value, lifetime);
    state.counters["bytes"] = (resident_bytes() - before) / static_cast<double>(scale.entries) - sizeof(Key) - value;
  });
}

/// Four phases that each write the capacity, in values of another size. Nothing is kept for each key, so the
/// workload itself takes no memory.
template <typename Store>
class Shift {
 public:
  explicit Shift(std::size_t capacity) : capacity_(capacity), store_({capacity, 1_KiB}) {}

  /// Returns the share of all hot keys so far that the last of the phase's eight rounds of reads found.
  double run_phase(std::size_t phase) {
    double kept = 0;
    for (std::size_t round = 1, written = 0; round <= 8; ++round) {
      for (; written < capacity_ * round / 8; ++next_) {
        store_.put(Key::of(next_).view(), value_of_size(size_of(phase, next_)));
        written += sizeof(Key) + size_of(phase, next_);
      }
      kept = read_hot_keys();
    }
    return kept;
  }

  double payload() const { return static_cast<double>(store_.payload()); }

 private:
  static std::size_t size_of(std::size_t phase, std::size_t n) {
    return phase < 3 ? std::array{std::size_t{100}, 1_KiB, 10_KiB}[phase] : log_uniform(Random(~n)(), 100, 64_KiB);
  }

  double read_hot_keys() {
    double hot = 0;
    double found = 0;
    for (std::size_t n = 0; n < next_; ++n) {
      const Key key = Key::of(n);
      if (key.words[0] % 10 != 0) continue;
      ++hot;
      if (store_.read(key.view(), out_.data())) ++found;
    }
    return found / hot;
  }

  std::size_t capacity_;
  Store store_;
  std::size_t next_ = 0;
  std::vector<char> out_ = std::vector<char>(64_KiB);
};

template <typename Store>
void add_shift(const Scale& scale) {
  add_once(std::string("shift/") + Store::name, [=](benchmark::State& state) {
    const double before = resident_bytes();
    Shift<Store> shift(scale.capacity);
    take_peak_resident_bytes();
    for (std::size_t number = 0; number < 4; ++number) {
      const std::string phase = std::to_string(number + 1);
      state.counters["hot" + phase] = shift.run_phase(number);
      state.counters["payload" + phase] = shift.payload() / (resident_bytes() - before);
      state.counters["peak" + phase] = (take_peak_resident_bytes() - before) / static_cast<double>(scale.capacity);
    }
  });
}

template <typename Store, typename... Args>
void add_greedy_host(const std::string& name, const Scale& scale, Args... args) {
  add_once("greedy_host/" + name, [=](benchmark::State& state) {
    const GreedyHost scenario(scale.capacity * 2);
    Store store(scenario, args...);
    const GreedyHost::Outcome outcome = scenario.run(store);
    state.counters["peak_mib"] = static_cast<double>(outcome.peak_resident_bytes) / 1_MiB;
    state.counters["hot"] = outcome.hot_keys_kept;
    state.counters["regrown"] = outcome.regrown;
    state.counters["refusals"] = static_cast<double>(outcome.refusals);
  });
}

/// It starts with as many entries as the arena holds, and knows nothing of the process's maximum.
class GreedyHostsRocks {
 public:
  explicit GreedyHostsRocks(const GreedyHost& scenario) : store_({scenario.arena_size() * 95 / 100, 0}) {}

  bool put(std::uint64_t key, std::string_view value) {
    store_.put(Key::of(key).view(), value);
    return true;
  }
  bool read(std::uint64_t key) { return store_.read(Key::of(key).view(), out_.data()); }
  std::size_t size() const { return store_.cache().GetUsage(); }

 private:
  RocksLruStore store_;
  std::array<char, GreedyHost::value_size> out_{};
};

void add_idle(const Scale& scale) {
  add_once("idle/headroom", [=](benchmark::State& state) {
    Lru store({scale.capacity, 512});
    fill(store, 2 * scale.capacity / 512, 512);
    const std::clock_t before = std::clock();
    std::this_thread::sleep_for(scale.idle_time);
    const double busy = static_cast<double>(std::clock() - before) / CLOCKS_PER_SEC;
    state.counters["percent"] = 100 * busy / std::chrono::duration<double>(scale.idle_time).count();
  });
}

}  // namespace

void register_footprint(const Scale& scale) {
  add_overhead<Lru>(scale);
  add_overhead<Lru>(scale, "overhead_timed", one_day);
  add_overhead<HyperClockStore>(scale);
  add_overhead<RocksLruStore>(scale);
  add_shift<Lru>(scale);
  add_shift<AdaptiveOrder>(scale);
  add_shift<HeadroomStore<Variant::budget>>(scale);
  add_shift<HyperClockStore>(scale);
  add_shift<RocksLruStore>(scale);
  add_greedy_host<GreedyHostsCache>("headroom", scale, true);
  add_greedy_host<GreedyHostsCache>("headroom_on_heap", scale, false);
  add_greedy_host<GreedyHostsRocks>("rocksdb_lru", scale);
  add_idle(scale);
}

}  // namespace headroom::bench
