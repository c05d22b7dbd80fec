// What the workloads share: sizes, keys, and ways to measure.
#pragma once

#include <benchmark/benchmark.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include <headroom/bytes.hpp>

#include "base/src/random.hpp"

namespace headroom::bench {

using detail::Random;

struct Scale {
  std::size_t capacity = 256_MiB;
  std::size_t entries = 1'000'000;
  std::size_t requests = 2'000'000;  // In each measurement of a production profile.
  std::chrono::milliseconds idle_time{10'000};
};

struct Key {
  std::array<std::uint64_t, 2> words;

  static Key of(std::uint64_t number) { return {{Random(number)(), number}}; }
  std::string_view view() const { return {reinterpret_cast<const char*>(words.data()), sizeof words}; }
  bool operator==(const Key&) const = default;
};

/// A key of any size from 8 to 128 bytes, which ends in its number.
class SizedKey {
 public:
  void set(std::uint64_t number, std::size_t size) {
    bytes_.fill('k');
    size_ = std::clamp(size, sizeof number, bytes_.size());
    std::memcpy(bytes_.data() + size_ - sizeof number, &number, sizeof number);
  }
  std::string_view view() const { return {bytes_.data(), size_}; }

 private:
  std::array<char, 128> bytes_{};
  std::size_t size_ = 0;
};

inline constexpr std::size_t max_value = 64_KiB;
std::string_view value_of_size(std::size_t size);

enum class Popularity : std::uint8_t { zipf, uniform, one_key };
/// A power of two of requests for the keys below `entries`. Zipf has the exponent 0.99, and scattered ranks.
std::vector<Key> make_requests(Popularity popularity, std::size_t entries);
/// From 0 up to 1.
double unit_interval(std::uint64_t bits);
std::size_t log_uniform(std::uint64_t bits, std::size_t least, std::size_t most);

/// Registers something that is measured once, and reports through counters.
void add_once(const std::string& name, std::function<void(benchmark::State&)> run);

/// Anonymous memory only, since the pages of a library's code are shared.
double resident_bytes();
/// The most that was resident since the last call.
double take_peak_resident_bytes();

void register_production(const Scale& scale);
void register_hits(const Scale& scale);
void register_footprint(const Scale& scale);
void register_snapshot(const Scale& scale);
void register_sharing(const Scale& scale);

}  // namespace headroom::bench
