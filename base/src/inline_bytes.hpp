// Reads and compares bytes of any alignment inline. A call would make the fast read save its registers.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

namespace headroom::detail {

template <typename T>
T load_bytes(const char* at) noexcept {
  T value{};
  std::memcpy(&value, at, sizeof value);
  return value;
}

/// Branches on the size alone, so the processor need not wait for the bytes to know the path.
[[gnu::always_inline]] inline bool equal_bytes(const char* left, const char* right, std::size_t size) noexcept {
  using Block [[gnu::vector_size(16)]] = std::uint64_t;
  const auto difference = [&]<typename T>(T, std::size_t at) {
    return load_bytes<T>(left + at) ^ load_bytes<T>(right + at);
  };
  // The last load overlaps the one before it.
  if (size > sizeof(Block)) {
    Block found = difference(Block(), 0) | difference(Block(), size - sizeof(Block));
    // Two blocks at a time, one from each end. The key's hash loops the same way, which trains the branch predictor.
    const auto step = [&](std::size_t at) {
      found |= difference(Block(), at) | difference(Block(), size - sizeof(Block) - at);
    };
    if (size > 2 * sizeof(Block)) {
      step(sizeof(Block));
      for (std::size_t at = 2 * sizeof(Block); 2 * at < size; at += sizeof(Block)) step(at);
    }
    return (found[0] | found[1]) == 0;
  }
  if (size >= 8) return (difference(std::uint64_t(), 0) | difference(std::uint64_t(), size - 8)) == 0;
  if (size >= 4) return (difference(std::uint32_t(), 0) | difference(std::uint32_t(), size - 4)) == 0;
  return size == 0 || (left[0] == right[0] && left[size / 2] == right[size / 2] && left[size - 1] == right[size - 1]);
}

}  // namespace headroom::detail
