// A plugin with a private copy of the library, for plugin_test.cpp.
#include <headroom/headroom.hpp>
#include <string>

/// Returns whether the cache worked.
extern "C" [[gnu::visibility("default")]] bool use_a_cache() {
  using namespace headroom;
  Cache cache = Cache::create({.off_heap_memory_size = 1_MiB}).value();
  const Region region = cache.create_region("r", {.off_heap = true, .eviction = Eviction::heap_lru()}).value();
  const Subscription listener = region.subscribe([](const EntryEvent&) {}).value();
  const std::string value(1_KiB, 'x');
  bool worked = true;
  for (char key = 0; key < 100; ++key) {
    worked = worked && region.put({&key, 1}, value, {.lifetime = std::chrono::hours(1)}) && region.get({&key, 1});
  }
  cache.close();
  return worked;
}
