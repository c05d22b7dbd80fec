// A host that unloads a plugin which has used a cache.
#include <dlfcn.h>

#include <thread>

#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

void load_use_and_unload() {
  void* plugin = dlopen(HEADROOM_PLUGIN, RTLD_NOW);
  ASSERT_NE(plugin, nullptr) << dlerror();  // NOLINT(concurrency-mt-unsafe): glibc's is for each thread.
  EXPECT_TRUE(reinterpret_cast<bool (*)()>(dlsym(plugin, "use_a_cache"))());
  ASSERT_EQ(dlclose(plugin), 0);
  EXPECT_EQ(dlopen(HEADROOM_PLUGIN, RTLD_NOW | RTLD_NOLOAD), nullptr) << "it is still loaded, so this shows nothing";
}

TEST(Plugin, TheThreadThatUsedItCanEndAndTheHostCanForkAfterItIsUnloaded) {
  for (int round = 0; round < 3; ++round) {
    std::jthread(load_use_and_unload).join();
    EXPECT_TRUE(passes_in_child([] {}));
  }
  EXPECT_TRUE(eventually([] { return threads_named("headroom-") == 0; }));
}

}  // namespace
}  // namespace headroom::test
