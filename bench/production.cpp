// The speed, hit ratio and memory of each store on the production profiles.
#include <ctime>
#include <thread>

#include "bench/workload.hpp"

namespace headroom::bench {
namespace {

/// Processor time for each request, in nanoseconds. It includes the store's own threads.
template <typename F>
double cost_of(std::size_t requests, F play) {
  const std::clock_t before = std::clock();
  play();
  return 1e9 * static_cast<double>(std::clock() - before) / CLOCKS_PER_SEC / static_cast<double>(requests);
}

template <typename Store>
void run_profile(benchmark::State& state, const Profile& profile, const Scale& scale) {
  const Workload workload(profile, scale.capacity);
  const std::size_t count = scale.requests;
  const auto requests = workload.requests(5 * count, 2);
  const auto part = [&](std::size_t from, std::size_t halves) {
    return std::span(requests).subspan(from * count / 2, halves * count / 2);
  };
  const std::vector<Workload::Request> filling = workload.filling();
  std::vector<float> nanoseconds(count);

  const double before = resident_bytes();
  take_peak_resident_bytes();
  // Told of smaller entries than these, HyperClockCache spends its whole capacity on its table.
  Store store({scale.capacity, profile.mean_key + profile.mean_value + 64});
  Client(store, workload).play(filling);
  Client(store, workload).play(part(0, 4));

  Client alone(store, workload);
  state.counters["cpu_ns"] = cost_of(count, [&] { alone.play(part(4, 2)); });
  state.counters["hit"] = alone.hit_ratio();
  state.counters["cpu_ns_on_2"] = cost_of(count, [&] {
    const std::jthread other([&] { Client(store, workload).play(part(6, 1)); });
    Client(store, workload).play(part(7, 1));
  });
  Client(store, workload).play(part(8, 2), nanoseconds);
  std::ranges::sort(nanoseconds);
  state.counters["p9999_us"] = nanoseconds[count - 1 - count / 10'000] / 1000;

  const double resident = resident_bytes() - before;
  state.counters["peak"] = (take_peak_resident_bytes() - before) / static_cast<double>(scale.capacity);
  state.counters["payload"] = static_cast<double>(store.payload()) / resident;
}

template <typename Store>
void add_profiles(const Scale& scale) {
  for (const Profile& profile : profiles) {
    add_once(std::string(profile.name) + "/" + Store::name,
             [=](benchmark::State& state) { run_profile<Store>(state, profile, scale); });
  }
}

}  // namespace

void register_production(const Scale& scale) {
  add_profiles<Lru>(scale);
  add_profiles<AdaptiveOrder>(scale);
  add_profiles<HeadroomStore<Variant::hits_per_byte>>(scale);
  add_profiles<HeadroomStore<Variant::budget>>(scale);
  add_profiles<HeadroomStore<Variant::estimating>>(scale);
  add_profiles<HyperClockStore>(scale);
  add_profiles<RocksLruStore>(scale);
}

}  // namespace headroom::bench
