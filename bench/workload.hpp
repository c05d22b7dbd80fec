// Look-aside caching in the shapes of six production clusters. A request is a put, or a read that puts on a miss.
//
// The shapes are the mean key and value sizes, the Zipf exponent and the share of writes that Twitter published for its
// cache clusters (github.com/twitter/cache-trace, CC BY 4.0). The requests are generated from them, not recorded.
#pragma once

#include <algorithm>
#include <cmath>
#include <random>
#include <span>

#include "bench/stores.hpp"

namespace headroom::bench {

struct Profile {
  const char* name;
  std::size_t mean_key;
  std::size_t mean_value;
  double zipf;
  double write_share;
};

inline constexpr std::array profiles{
    Profile{"cluster52", 20, 273, 1.21, 0.06}, Profile{"cluster19", 42, 101, 0.74, 0.25},
    Profile{"cluster25", 49, 28, 0.99, 0.04},  Profile{"cluster27", 66, 8, 1.07, 0.15},
    Profile{"cluster29", 36, 799, 1.23, 0.13}, Profile{"cluster12", 44, 1030, 0.30, 0.80}};

/// The keys' payload is this many times the capacity.
inline constexpr std::size_t keys_per_capacity = 4;

/// Keys are within a quarter of their mean size. Values are log-normal with sigma 1, and a key keeps its size.
class Workload {
 public:
  struct Request {
    std::uint32_t key : 31;
    std::uint32_t writes : 1;
  };

  Workload(const Profile& profile, std::size_t capacity)
      : profile_(profile), fitting_(capacity / (profile.mean_key + profile.mean_value)) {
    Random random(1);
    std::lognormal_distribution<double> size(std::log(static_cast<double>(profile.mean_value)) - 0.5, 1);
    for (std::size_t& one : value_sizes_) {
      one = std::clamp<std::size_t>(static_cast<std::size_t>(std::round(size(random))), 1, max_value);
    }
  }

  std::size_t keys() const { return keys_per_capacity * fitting_; }

  /// Puts that fill a cache with keys from all ranks. The factor is a prime, so that no key comes twice.
  std::vector<Request> filling() const {
    std::vector<Request> puts(fitting_ * 3 / 2);
    for (std::size_t n = 0; n < puts.size(); ++n)
      puts[n] = {static_cast<std::uint32_t>(n * 2'654'435'761U % keys()) & 0x7fffffffU, 1};
    return puts;
  }
  std::vector<Request> puts_for_keys_in(const Region& region) const {
    std::vector<Request> puts;
    SizedKey key;
    std::string_view value;
    for (std::uint32_t number = 0; number < keys(); ++number) {
      spell(number, key, value);
      if (region.contains(key.view())) puts.push_back({number & 0x7fffffffU, 1});
    }
    return puts;
  }

  /// Ranks come from the inverse of the continuous power law, which needs no table.
  std::vector<Request> requests(std::size_t count, std::uint64_t seed) const {
    Random random(seed);
    const double power = 1 - profile_.zipf;
    const double first = std::pow(0.5, power);
    const double last = std::pow(static_cast<double>(keys()) + 0.5, power);
    std::vector<Request> made(count);
    for (Request& request : made) {
      const double rank = std::pow(std::lerp(first, last, unit_interval(random())), 1 / power) - 0.5;
      request.key = static_cast<std::uint32_t>(rank) & 0x7fffffffU;
      request.writes = unit_interval(random()) < profile_.write_share ? 1 : 0;
    }
    return made;
  }

  void spell(std::uint32_t number, SizedKey& key, std::string_view& value) const {
    const std::uint64_t bits = Random(number)();
    const std::size_t spread = profile_.mean_key / 4;
    key.set(bits, profile_.mean_key - spread + (bits >> 40U) % (2 * spread + 1));
    value = value_of_size(value_sizes_[(bits >> 20U) % value_sizes_.size()]);
  }

 private:
  Profile profile_;
  std::size_t fitting_;
  std::array<std::size_t, 4096> value_sizes_{};
};

template <typename Store>
class Client {
 public:
  Client(Store& store, const Workload& workload) : store_(store), workload_(workload) {}

  /// If there are `nanoseconds`, each request is timed into them.
  void play(std::span<const Workload::Request> requests, std::span<float> nanoseconds = {}) {
    // Keys are spelled a batch ahead, as a server would have read them from its sockets.
    for (std::size_t first = 0; first < requests.size(); first += batch) {
      const std::size_t count = std::min(batch, requests.size() - first);
      for (std::size_t i = 0; i < count; ++i) workload_.spell(requests[first + i].key, keys_[i], values_[i]);
      for (std::size_t i = 0; i < count; ++i) {
        const TimePoint start = nanoseconds.empty() ? TimePoint() : std::chrono::steady_clock::now();
        serve(keys_[i].view(), values_[i], requests[first + i].writes != 0);
        if (nanoseconds.empty()) continue;
        nanoseconds[first + i] = static_cast<float>((std::chrono::steady_clock::now() - start).count());
      }
    }
  }
  double hit_ratio() const {
    return static_cast<double>(hits_) / static_cast<double>(std::max<std::size_t>(reads_, 1));
  }

 private:
  static constexpr std::size_t batch = 256;

  void serve(std::string_view key, std::string_view value, bool writes) {
    reads_ += writes ? 0 : 1;
    if (!writes && store_.read(key, out_.data())) {
      ++hits_;
    } else {
      store_.put(key, value, one_day);
    }
  }

  Store& store_;
  const Workload& workload_;
  std::array<SizedKey, batch> keys_;
  std::array<std::string_view, batch> values_;
  std::array<char, max_value> out_{};
  std::size_t reads_ = 0;
  std::size_t hits_ = 0;
};

}  // namespace headroom::bench
