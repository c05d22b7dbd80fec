// A block's checksum: XXH3 of all that follows it in the block. Its seed is the block's offset, so a block that has
// moved is damaged too.
#pragma once

#include <cstdint>
#include <string_view>

#define XXH_INLINE_ALL
#include <xxhash.h>

namespace headroom::detail::snapshot {

class Checksum {
 public:
  explicit Checksum(std::uint64_t offset) noexcept { XXH3_64bits_reset_withSeed(&state_, offset); }

  Checksum& add(std::string_view bytes) noexcept {
    XXH3_64bits_update(&state_, bytes.data(), bytes.size());
    return *this;
  }
  std::uint64_t value() const noexcept { return XXH3_64bits_digest(&state_); }

 private:
  XXH3_state_t state_{};
};

}  // namespace headroom::detail::snapshot
