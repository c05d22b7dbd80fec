// The writes that disk_writer makes until it is killed. Each follows from its number, so a test can replay them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "base/src/random.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {

/// Each has keys of its own, and counts its own steps.
inline constexpr std::size_t workload_threads = 2;

/// What the writer sends on standard output when a step has returned.
struct Acknowledgement {
  std::uint64_t thread;
  std::uint64_t step;
};

struct WorkloadChange {
  std::string key;
  std::optional<std::string> value;  ///< None for a removal.
};

/// One put or removal, or a batch of several. Making a step twice is the same as making it once.
inline std::vector<WorkloadChange> workload_step(std::size_t thread, std::size_t step) {
  detail::Random random(step * workload_threads + thread);
  std::vector<WorkloadChange> changes(random() % 3 == 0 ? 2 + random() % 6 : 1);
  for (WorkloadChange& change : changes) {
    change.key = std::to_string(thread) + key(random() % 40);
    // Some span several blocks of the log.
    const std::size_t size = random() % (random() % 8 == 0 ? 80_KiB : 200);
    if (random() % 4 != 0) change.value = bytes(random(), size);
  }
  return changes;
}

}  // namespace headroom::test
