// Whatever serves malloc in this process. The library links no allocator and forces none. Thread-safe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>

#include <headroom/resource_manager.hpp>

#include "resource-manager/src/process_memory.hpp"

namespace headroom::detail {

enum class Allocator : std::uint8_t { jemalloc, tcmalloc, mimalloc, glibc, other };

Allocator detect_allocator() noexcept;

/// jemalloc and tcmalloc count their allocated bytes promptly. mimalloc keeps no such count, and glibc's mallinfo2 can
/// take over a second, so they and others are metered by resident memory less the arena's part of it, which lags.
Meter default_heap_meter(const ProcessMemory& memory, std::function<std::size_t()> resident_off_heap_bytes);

/// Asks the allocator to give its free pages back to the system. It can be slow on a fragmented heap.
void trim_allocator() noexcept;

/// For after a trim that left `kept_bytes` free but resident. mimalloc returns some free spans only on a timer, and an
/// unknown allocator may return nothing. So this allocates the free blocks, and gives their pages back itself.
void sweep_allocator(std::size_t kept_bytes) noexcept;

}  // namespace headroom::detail
