// Usage: disk_measure DIRECTORY MEMORY_SIZE VALUE_SIZE COUNT [sync]
// Prints a row of the table in docs/disk.md. The records alternate between a persistent region and one that overflows,
// or with `sync` between two persistent ones. The directory must be new.
#include <malloc.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <iostream>
#include <stdexcept>
#include <string>
#include <thread>

#include "base/src/random.hpp"
#include "storage/src/disk/store.hpp"

namespace {

using namespace headroom;

std::size_t heap_in_use() {
  const struct mallinfo2 info = mallinfo2();
  return info.uordblks + info.hblkhd;
}

std::string scattered_key(std::size_t number) { return "key:" + std::to_string(detail::Random(number)()); }

template <typename Step>
long calls_a_second(std::size_t count, Step step) {
  const auto start = std::chrono::steady_clock::now();
  for (std::size_t number = 0; number < count; ++number) {
    if (const Result<> done = step(number); !done) throw std::runtime_error(done.error().message());
  }
  const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;
  return static_cast<long>(static_cast<double>(count) / elapsed.count());
}

void measure(const DiskStoreOptions& options, const std::string& value, std::size_t count) {
  const std::size_t before = heap_in_use();
  std::size_t peak = before;
  std::jthread sampler([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      peak = std::max(peak, heap_in_use());
      std::this_thread::sleep_for(std::chrono::milliseconds(10));
    }
  });

  const auto store = detail::RocksStore::open(options).value();
  const std::array regions{store->attach("first", {.persistent = true}).value(),
                           store->attach("second", {.persistent = options.sync_writes}).value()};
  const long writes = calls_a_second(count, [&](std::size_t number) {
    const std::string key = scattered_key(number);
    const detail::DiskRecord record{.key = key, .value = value};
    return regions[number % 2]->write({&record, 1});
  });
  const long reads = calls_a_second(50'000, [&](std::size_t step) {
    const std::size_t number = detail::Random(step)() % count;
    return regions[number % 2]->read(scattered_key(number), [](std::string_view) {});
  });

  sampler.request_stop();
  sampler.join();
  std::cout << "peak heap " << format_bytes(peak - before) << ", " << writes << " writes/s, " << reads << " reads/s\n";
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc < 5) throw std::runtime_error("Usage: disk_measure DIRECTORY MEMORY_SIZE VALUE_SIZE COUNT [sync]");
  measure({.directory = argv[1], .memory_size = parse_bytes(argv[2]).value(), .sync_writes = argc > 5},
          std::string(parse_bytes(argv[3]).value(), 'x'), std::stoull(argv[4]));
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
