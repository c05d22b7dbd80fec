#include "bench/harness.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <fstream>
#include <numeric>

namespace headroom::bench {
namespace {

double status_bytes(std::string_view field) {
  std::ifstream status("/proc/self/status");
  for (std::string word; status >> word && word != field;) {
  }
  double kibibytes = 0;
  status >> kibibytes;
  return kibibytes * 1024;
}

}  // namespace

double unit_interval(std::uint64_t bits) { return std::ldexp(static_cast<double>(bits >> 11U), -53); }

std::string_view value_of_size(std::size_t size) {
  static const std::string bytes(max_value, 'v');
  return {bytes.data(), size};
}

std::vector<Key> make_requests(Popularity popularity, std::size_t entries) {
  Random random(entries);
  std::vector<Key> requests(std::min<std::size_t>(std::bit_ceil(2 * entries), 1U << 23U), Key::of(0));
  if (popularity == Popularity::uniform) {
    for (Key& request : requests) request = Key::of(random() % entries);
  } else if (popularity == Popularity::zipf) {
    std::vector<double> cumulative(entries);
    double total = 0;
    for (std::size_t rank = 0; rank < entries; ++rank) {
      cumulative[rank] = total += std::pow(static_cast<double>(rank + 1), -0.99);
    }
    std::vector<std::uint32_t> key_of_rank(entries);
    std::iota(key_of_rank.begin(), key_of_rank.end(), 0);
    std::shuffle(key_of_rank.begin(), key_of_rank.end(), random);
    for (Key& request : requests) {
      const auto rank = std::ranges::lower_bound(cumulative, unit_interval(random()) * total) - cumulative.begin();
      request = Key::of(key_of_rank[static_cast<std::size_t>(rank)]);
    }
  } else {
    requests.resize(1024);
  }
  return requests;
}

std::size_t log_uniform(std::uint64_t bits, std::size_t least, std::size_t most) {
  const auto low = static_cast<double>(least);
  return static_cast<std::size_t>(low * std::pow(static_cast<double>(most) / low, unit_interval(bits)));
}

void add_once(const std::string& name, std::function<void(benchmark::State&)> run) {
  auto body = [run = std::move(run)](benchmark::State& state) {
    for ([[maybe_unused]] auto _ : state) run(state);
  };
  benchmark::RegisterBenchmark(name.c_str(), std::move(body))->Iterations(1)->Unit(benchmark::kMillisecond);
}

double resident_bytes() { return status_bytes("RssAnon:"); }

double take_peak_resident_bytes() {
  const double peak = status_bytes("VmHWM:") - status_bytes("RssFile:");
  std::ofstream("/proc/self/clear_refs") << "5";
  return peak;
}

}  // namespace headroom::bench
