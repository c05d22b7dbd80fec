#include "base/src/system/fork.hpp"

#include <pthread.h>

namespace headroom::detail {

constinit std::atomic<unsigned> HomeProcess::forks{0};

bool call_in_forked_child(void (*reset)()) noexcept { return pthread_atfork(nullptr, nullptr, reset) == 0; }

HomeProcess::HomeProcess() noexcept : forks_at_creation_(forks) {
  [[maybe_unused]] static const bool is_counting = call_in_forked_child([] { ++forks; });
}

}  // namespace headroom::detail
