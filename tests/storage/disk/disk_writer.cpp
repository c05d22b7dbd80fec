// Usage: disk_writer DIRECTORY STEP...
// Writes to a persistent region until it is killed, with each thread starting at its STEP.
// Without steps it writes once, and exits with a global owning the store.
#include <unistd.h>

#include <cstdlib>
#include <iostream>

#include <headroom/open_disk_store.hpp>

#include "tests/storage/disk/disk_workload.hpp"

namespace {

using namespace headroom;
using namespace headroom::test;

std::shared_ptr<DiskStore> global_store;

template <typename T>
void exit_on_failure(const Result<T>& result) {
  if (result) return;
  std::cerr << result.error().message() << '\n';
  std::_Exit(1);
}

Result<> make_step(const Region& region, const std::vector<WorkloadChange>& changes) {
  if (changes.size() == 1) {
    const auto& [key, value] = changes.front();
    if (value) return region.put(key, *value);
    return region.contains(key) ? region.remove(key) : Result<>();
  }
  std::vector<Operation> batch;
  batch.reserve(changes.size());
  for (const auto& [key, value] : changes)
    batch.push_back(value ? Operation::put(key, *value) : Operation::remove(key));
  return region.commit(batch);
}

}  // namespace

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape): the test sees any death but its own kill.
  if (argc != 2 && argc != 2 + workload_threads) return 2;
  const auto store = open_disk_store({.directory = argv[1], .memory_size = 8_MiB});
  exit_on_failure(store);
  Result<Cache> cache = Cache::create();
  exit_on_failure(cache);
  const Result<Region> region = cache->create_region("ledger", {.disk_store = *store, .persistent = true});
  exit_on_failure(region);

  global_store = *store;
  if (argc == 2) return region->put("only", "one") ? 0 : 1;
  in_parallel(workload_threads, [&](std::size_t thread) {
    for (Acknowledgement done{thread, std::stoull(argv[2 + thread])};; ++done.step) {
      exit_on_failure(make_step(*region, workload_step(thread, done.step)));
      if (write(STDOUT_FILENO, &done, sizeof done) != sizeof done) std::_Exit(1);
    }
  });
}
