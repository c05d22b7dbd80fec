// What a hit costs, by the key's size, with and without a deadline, and through each way of reading.
#include <algorithm>
#include <deque>
#include <map>

#include "bench/stores.hpp"

namespace headroom::bench {
namespace {

constexpr std::size_t hit_value = 100;
constexpr std::size_t keys_at_once = 32;

struct Shape {
  const char* name;
  std::size_t key_size;
  Lifetime lifetime;
};

using Keys = std::array<SizedKey, keys_at_once>;

/// Reads uniformly from a store that has every key.
template <typename Store>
class Reader {
 public:
  Reader(const Shape& shape, const Scale& scale)
      : key_size_(shape.key_size),
        entries_(scale.entries),
        store_({2 * scale.capacity, 2 * scale.capacity / scale.entries}) {
    for (std::size_t n = 0; n < entries_; ++n) {
      keys_[0].set(n, key_size_);
      store_.put(keys_[0].view(), value_of_size(hit_value), shape.lifetime);
    }
  }

  /// Nanoseconds for each key. `read(store, keys, out)` returns whether it found them all.
  template <typename F>
  double time(F read) {
    const std::size_t batches = entries_ / 4 / keys_at_once;
    const auto start = std::chrono::steady_clock::now();
    for (std::size_t batch = 0; batch < batches; ++batch) {
      for (SizedKey& key : keys_) key.set(random_() % entries_, key_size_);
      if (!read(store_, keys_, out_.data())) throw std::runtime_error("the entries are not all resident");
    }
    return static_cast<double>((std::chrono::steady_clock::now() - start).count()) /
           static_cast<double>(batches * keys_at_once);
  }

 private:
  std::size_t key_size_;
  std::size_t entries_;
  Store store_;
  Random random_{1};
  Keys keys_;
  std::array<char, hit_value> out_{};
};

template <typename Store>
bool read_each(Store& store, const Keys& keys, char* out) {
  return std::ranges::all_of(keys, [&](const SizedKey& key) { return store.read(key.view(), out); });
}

bool get_each(Lru& store, const Keys& keys, char* out) {
  return std::ranges::all_of(keys, [&](const SizedKey& key) {
    return store.region().get(key.view()).map([&](const Value& value) { copy_out(value.view(), out); }).has_value();
  });
}

bool get_all_at_once(Lru& store, const Keys& keys, char* out) {
  std::array<std::string_view, keys_at_once> views;
  std::ranges::transform(keys, views.begin(), &SizedKey::view);
  return std::ranges::all_of(store.region().get_all(views).value(), [&](const std::optional<Value>& value) {
    if (value) copy_out(value->view(), out);
    return value.has_value();
  });
}

// The cases take turns, so that drift in the machine's speed falls on all alike.
template <typename Store>
void add_hits(const Scale& scale) {
  add_once(std::string("hits/") + Store::name, [=](benchmark::State& state) {
    constexpr std::array shapes{Shape{"read_16", 16, no_lifetime}, Shape{"read_8_timed", 8, one_day},
                                Shape{"read_20_timed", 20, one_day}, Shape{"read_44_timed", 44, one_day}};
    std::deque<Reader<Store>> readers;
    for (const Shape& shape : shapes) readers.emplace_back(shape, scale);
    std::map<std::string, std::vector<double>> times;
    for (int turn = 0; turn < 9; ++turn) {
      for (std::size_t i = 0; i < shapes.size(); ++i)
        times[shapes[i].name].push_back(readers[i].time(read_each<Store>));
      if constexpr (std::is_same_v<Store, Lru>) {
        times["get_44_timed"].push_back(readers.back().time(get_each));
        times["get_all_44_timed"].push_back(readers.back().time(get_all_at_once));
      }
    }
    for (auto& [name, samples] : times) {
      std::ranges::sort(samples);
      state.counters[name] = samples[samples.size() / 2];
    }
  });
}

}  // namespace

void register_hits(const Scale& scale) {
  add_hits<Lru>(scale);
  add_hits<HyperClockStore>(scale);
  add_hits<RocksLruStore>(scale);
}

}  // namespace headroom::bench
