// A cache, and a file for its snapshots.
#pragma once

#include <fstream>
#include <sstream>

#include "tests/support/support.hpp"

namespace headroom::test {

class SnapshotTest : public CacheTest {
 protected:
  /// Replaces the cache with a new one, which has the region "r".
  Region restart(const RegionOptions& options = off_heap_lru,
                 const CacheOptions& cache_options = {.max_memory = 32_MiB}) {
    return open(cache_options).create_region("r", options).value();
  }
  SnapshotStats save() { return cache().save_snapshot(file).value(); }
  SnapshotStats load() { return cache().load_snapshot(file).value(); }
  std::string contents() const {
    std::ostringstream text;
    text << std::ifstream(file, std::ios::binary).rdbuf();
    return text.str();
  }
  void set_contents(std::string_view bytes) const { directory.write("/cache.snapshot", bytes); }

  const TemporaryDirectory directory;
  const std::string file = directory.path() + "/cache.snapshot";
};

}  // namespace headroom::test
