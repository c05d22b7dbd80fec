#include "regions/src/index/key_hash.hpp"

#include <sys/random.h>

#include <algorithm>
#include <chrono>

#include "base/src/random.hpp"

namespace headroom::detail {

KeyHash KeyHash::random() noexcept {
  std::uint64_t seed = 0;
  if (getrandom(&seed, sizeof seed, GRND_NONBLOCK) != sizeof seed) {
    seed = static_cast<std::uint64_t>(std::chrono::steady_clock::now().time_since_epoch().count());
  }
  KeyHash hash;
  hash.inline_size_limit_ = max_short_size + 1;
#if defined(__x86_64__)
  // XXH3 is the faster for keys of several hundred bytes.
  __builtin_cpu_init();
  if (__builtin_cpu_supports("aes")) hash.inline_size_limit_ = 255;
#endif
  std::ranges::generate(hash.secret_, Random(seed));
  return hash;
}

[[gnu::noinline]] Hash KeyHash::by_call(std::string_view key) const noexcept {
  return inline_size_limit_ != 0 ? XXH3_64bits_withSecret(key.data(), key.size(), secret_.data(), sizeof secret_) : 0;
}

}  // namespace headroom::detail
