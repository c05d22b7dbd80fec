// A warm restart, with cluster52's entries.
#include <unistd.h>

#include "bench/workload.hpp"

namespace headroom::bench {
namespace {

/// Saves a full cache to tmpfs and loads it into another. A third gets the same entries through `put`.
void restart_warm(benchmark::State& state, const Scale& scale) {
  using Store = HeadroomStore<Variant::budget>;
  const Sizing sizing{4 * scale.capacity, 0};
  const Workload workload(profiles[0], sizing.capacity);
  const std::size_t measured = scale.requests / 20;
  const auto requests = workload.requests(2 * scale.requests + measured, 2);
  const auto hit_ratio_of = [&](Store& store) {
    Client client(store, workload);
    client.play(std::span(requests).last(measured));
    return client.hit_ratio();
  };
  const auto seconds_for = [](auto work) {
    const TimePoint start = std::chrono::steady_clock::now();
    work();
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  };
  const std::string file = "/dev/shm/headroom-bench-" + std::to_string(getpid()) + ".snapshot";
  const std::unique_ptr<const char, int (*)(const char*)> removal(file.c_str(), &unlink);

  SnapshotStats saved;
  std::vector<Workload::Request> entries;
  {
    Store old(sizing);
    Client(old, workload).play(workload.filling());
    Client(old, workload).play(std::span(requests).first(2 * scale.requests));
    const double seconds = seconds_for([&] { saved = old.cache().save_snapshot(file).value(); });
    state.counters["save_mib_s"] = static_cast<double>(saved.file_bytes) / 1_MiB / seconds;
    entries = workload.puts_for_keys_in(old.region());
    state.counters["hit_before"] = hit_ratio_of(old);
  }
  const auto per_entry = [](double seconds, std::size_t count) { return 1e9 * seconds / static_cast<double>(count); };
  {
    Store restarted(sizing);
    SnapshotStats loaded;
    const double seconds = seconds_for([&] { loaded = restarted.cache().load_snapshot(file).value(); });
    state.counters["load_ns"] = per_entry(seconds, loaded.entries);
    state.counters["loaded"] = static_cast<double>(loaded.entries) / static_cast<double>(saved.entries);
    state.counters["hit_after"] = hit_ratio_of(restarted);
  }
  Store refilled(sizing);
  state.counters["put_ns"] = per_entry(seconds_for([&] { Client(refilled, workload).play(entries); }), entries.size());
}

}  // namespace

void register_snapshot(const Scale& scale) {
  add_once("snapshot/headroom", [=](benchmark::State& state) { restart_warm(state, scale); });
}

}  // namespace headroom::bench
