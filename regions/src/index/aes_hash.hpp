// A keyed hash of 17 bytes or more, from the processor's AES round. It is for hash tables, not for cryptography.
//
// XXH3 takes twice as many instructions on a 44-byte key: too many for the processor to overlap one read with the next,
// so a read takes about 1.5 times as long.
#pragma once

#if defined(__x86_64__)

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

namespace headroom::detail {

/// The processor must have AES-NI. `secret` is 48 random bytes.
inline std::uint64_t aes_hash(std::string_view key, const std::uint64_t* secret) noexcept {
  using Block [[gnu::vector_size(16)]] = std::uint64_t;
  const auto load = [](const void* bytes) {
    Block block;
    std::memcpy(&block, bytes, sizeof block);
    return block;
  };
  // As assembly, because the intrinsic cannot be inlined into code that must also run without AES-NI.
  const auto round = [](Block state, Block added) {
    asm("aesenc %1, %0" : "+x"(state) : "x"(added));
    return state;
  };
  const Block round_key = load(secret);
  // Two rounds spread each byte over the whole state before more of the key is added to it.
  const auto absorb = [&](Block state, Block block) { return round(round(state, round_key), block); };

  // One state goes forwards and one backwards, until they meet or overlap.
  const char* last = key.data() + key.size() - sizeof(Block);
  Block forwards = load(secret + 2) ^ load(key.data());
  Block backwards = load(secret + 4) ^ load(last);
  for (std::size_t at = sizeof(Block); 2 * at < key.size(); at += sizeof(Block)) {
    forwards = absorb(forwards, load(key.data() + at));
    backwards = absorb(backwards, load(last - at));
  }
  const Block joined = absorb(forwards, absorb(backwards, Block{key.size(), 0}));
  return absorb(joined, round_key)[0];
}

}  // namespace headroom::detail

#endif
