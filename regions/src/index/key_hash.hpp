// Hashes keys, with a secret that differs from region to region. Collisions then cannot be prepared, and keys that are
// read out of one region in its order do not crowd one part of another. Thread-safe.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "regions/src/index/aes_hash.hpp"

namespace headroom::detail {

/// The high half picks the segment. The low half picks the group in its table, and the tag.
using Hash = std::uint64_t;

/// A place in a region's hash space: the bucket in the high half, and the place within the bucket in the low half.
using Position = std::uint64_t;

class KeyHash {
 public:
  static KeyHash random() noexcept;
  /// Every key collides. For tests.
  static KeyHash constant() noexcept { return {}; }
  /// The same kind of hash, with a new secret.
  KeyHash reseeded() const noexcept { return inline_size_limit_ != 0 ? random() : constant(); }

  Hash operator()(std::string_view key) const noexcept { return is_inline(key) ? inlined(key) : by_call(key); }

  /// Whether `inlined` can hash the key, which it does without a call. Such a key has under 255 bytes.
  bool is_inline(std::string_view key) const noexcept { return key.size() < inline_size_limit_; }
  [[gnu::flatten]] Hash inlined(std::string_view key) const noexcept {
#if defined(__x86_64__)
    if (key.size() > max_short_size) return aes_hash(key, secret_.data());
#endif
    // The bound lets the compiler inline XXH3's short cases alone.
    return XXH3_64bits_withSecret(key.data(), std::min(key.size(), max_short_size), secret_.data(), sizeof secret_);
  }

 private:
  static constexpr std::size_t max_short_size = 16;

  KeyHash() = default;
  Hash by_call(std::string_view key) const noexcept;

  std::size_t inline_size_limit_ = 0;  // 0 for the constant hash.
  alignas(16) std::array<std::uint64_t, XXH3_SECRET_SIZE_MIN / sizeof(std::uint64_t)> secret_{};
};

}  // namespace headroom::detail
