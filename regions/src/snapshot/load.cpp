// Cache::load_snapshot. It checks the whole file before it stores anything, and shares both jobs among a few threads.
#include <array>

#include "base/src/threads/thread.hpp"
#include "evictor-pool/src/processors.hpp"
#include "regions/src/snapshot/restorer.hpp"

namespace headroom {
namespace detail::snapshot {
namespace {

constexpr std::size_t max_loading_threads = 4;
constexpr std::size_t min_bytes_per_thread = 8_MiB;

std::size_t threads_for(const InputFile& file) {
  // Inside a callback, another thread might wait for a key that this one has locked.
  if (file.size() < 2 * min_bytes_per_thread || InCallback::depth() != 0) return 1;
  return std::min({file.size() / min_bytes_per_thread, Processors(std::nullopt).count(), max_loading_threads});
}

/// Reads each block and passes it to `visit`, with the number of the thread. The first error ends it.
Result<> for_each_block(const InputFile& file, std::size_t threads,
                        FunctionRef<Result<>(BlockReader&, std::size_t)> visit) {
  Mutex mutex;
  BlockQueue queue(file);
  Result<> outcome = queue.open();
  const auto next_block = [&]() -> Result<std::optional<BlockPlace>> {
    const Lock lock(mutex);
    return outcome ? queue.next() : std::nullopt;
  };
  const auto visit_blocks = [&](std::size_t thread) -> Result<> {
    for (BlockReader block(file);;) {
      const Result<std::optional<BlockPlace>> place = next_block();
      if (!place || !*place) return place.map([](const auto&) {});
      if (Result<> done = block.read(**place).and_then([&] { return visit(block, thread); }); !done) return done;
    }
  };
  const auto work = [&](std::size_t thread) noexcept {
    const Result<> done = guarded([&] { return visit_blocks(thread); });
    const Lock lock(mutex);
    if (outcome) outcome = done;
  };
  std::array<Result<std::thread>, max_loading_threads> helpers;  // It does without those that cannot start.
  for (std::size_t thread = 1; thread < threads; ++thread) {
    helpers.at(thread) = start_thread("headroom-load", [&work, thread] { work(thread); });
  }
  work(0);
  for (Result<std::thread>& helper : helpers) {
    if (helper) finish_thread(*helper);
  }
  return outcome;
}

Result<SnapshotStats> load(CacheCore& cache, const std::filesystem::path& path) {
  InputFile file(path);
  if (Result<> opened = cache.check_open().and_then([&] { return file.open(); }); !opened)
    return Failure(opened.error());
  std::vector<Restorer> restorers(threads_for(file), Restorer(cache));
  const auto check = [](BlockReader& block, std::size_t) {
    return block.is_large() ? block.check_large_block() : Result<>();
  };
  const auto restore = [&](BlockReader& block, std::size_t thread) { return restorers[thread].restore(block); };
  const Result<> loaded = for_each_block(file, restorers.size(), check).and_then([&] {
    return for_each_block(file, restorers.size(), restore);
  });
  if (!loaded) return Failure(loaded.error());
  cache.resources.update_levels();

  SnapshotStats total{.file_bytes = file.size()};
  for (const Restorer& restorer : restorers) {
    total.entries += restorer.stats().entries;
    for (const auto reason : {&SnapshotStats::expired, &SnapshotStats::already_present, &SnapshotStats::without_room,
                              &SnapshotStats::without_region}) {
      total.*reason += restorer.stats().*reason;
      total.skipped += restorer.stats().*reason;
    }
  }
  return total;
}

}  // namespace
}  // namespace detail::snapshot

Result<SnapshotStats> Cache::load_snapshot(const std::filesystem::path& file) noexcept {
  // A copy of the core, since a listener may destroy this object.
  return detail::guarded([&, core = core_] { return detail::snapshot::load(*core, file); });
}

}  // namespace headroom
