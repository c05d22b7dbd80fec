// Starts cache misses early, so that they overlap. Any address will do: a prefetch never faults.
#pragma once

#include <cstddef>
#include <cstdint>

namespace headroom::detail {

inline constexpr std::size_t cache_line = 64;

inline void prefetch_to_read(const void* base, std::ptrdiff_t offset = 0) noexcept {
  // Pointer arithmetic would be undefined on null and freed addresses.
  const std::intptr_t address = reinterpret_cast<std::intptr_t>(base) + offset;
#if defined(__x86_64__)
  // Assembly, because g++ may decide that a function which only calls the builtin has no effect, and drop it.
  asm volatile("prefetcht0 (%0)" : : "r"(address));
#else
  __builtin_prefetch(reinterpret_cast<const void*>(address));
#endif
}

inline void prefetch_to_write(const void* base, std::size_t offset = 0) noexcept {
  const std::uintptr_t address = reinterpret_cast<std::uintptr_t>(base) + offset;
#if defined(__x86_64__)
  // Every x86-64 processor accepts this instruction, but compilers emit it only when -march names one.
  asm volatile("prefetchw (%0)" : : "r"(address));
#else
  __builtin_prefetch(reinterpret_cast<const void*>(address), 1);
#endif
}

}  // namespace headroom::detail
