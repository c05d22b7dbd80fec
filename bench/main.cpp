// Takes Google Benchmark's flags, and --smoke for a scale at which the figures mean nothing. scripts/bench drives it.
#include <string_view>

#include "bench/harness.hpp"

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape): a benchmark that throws should abort.
  using namespace headroom::literals;
  benchmark::Initialize(&argc, argv);
  headroom::bench::Scale scale;
  const std::string_view size = argc == 2 ? argv[1] : "";
  if (size == "--smoke") {
    scale = {.capacity = 16_MiB, .entries = 20'000, .requests = 20'000, .idle_time = std::chrono::milliseconds(10)};
  } else if (benchmark::ReportUnrecognizedArguments(argc, argv)) {
    return 2;
  }
  headroom::bench::register_production(scale);
  headroom::bench::register_hits(scale);
  headroom::bench::register_footprint(scale);
  headroom::bench::register_snapshot(scale);
  headroom::bench::register_sharing(scale);
  return benchmark::RunSpecifiedBenchmarks() != 0 ? 0 : 1;
}
