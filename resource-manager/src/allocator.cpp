#include "resource-manager/src/allocator.hpp"

#include <dlfcn.h>
#include <malloc.h>

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <mutex>
#include <vector>

#include <headroom/bytes.hpp>

#include "base/src/system/pages.hpp"

// Weak references find an allocator that is linked statically, which dlsym cannot see.
extern "C" {
[[gnu::weak]] int mallctl(const char* name, void* old_value, std::size_t* old_size, void* value, std::size_t size);
[[gnu::weak]] bool mi_is_in_heap_region(const void* block);
[[gnu::weak]] void mi_collect(bool force);
}

namespace headroom::detail {
namespace {

template <typename Function>
Function* resolve(Function* weak, const char* name) noexcept {
  return weak != nullptr ? weak : reinterpret_cast<Function*>(dlsym(RTLD_DEFAULT, name));
}

int jemalloc_control(const char* name, void* old_value = nullptr, std::size_t* old_size = nullptr,
                     void* value = nullptr, std::size_t size = 0) noexcept {
  static auto* const control = resolve(&mallctl, "mallctl");
  return control != nullptr ? control(name, old_value, old_size, value, size) : -1;
}

// 0 without jemalloc, or when it was built without statistics.
template <typename Count>
Count jemalloc_count(const char* name) noexcept {
  Count count = 0;
  std::size_t size = sizeof count;
  return jemalloc_control(name, &count, &size) == 0 ? count : 0;
}

std::size_t jemalloc_allocated() noexcept {
  std::uint64_t epoch = 1;  // Writing any epoch refreshes the statistics.
  jemalloc_control("epoch", nullptr, nullptr, &epoch, sizeof epoch);
  return jemalloc_count<std::size_t>("stats.allocated");
}

void mimalloc_collect() noexcept {
  // mi_collect does nothing at all on a thread that has never allocated.
  void* volatile block = std::malloc(1);
  std::free(block);
  if (auto* const collect = resolve(&mi_collect, "mi_collect")) collect(true);
}

// An allocator can be loaded without serving malloc, so allocate a block and see which allocator has it.
Allocator probe() noexcept {
  const auto before = jemalloc_count<std::uint64_t>("thread.allocated");
  void* volatile block = std::calloc(1, 64);
  auto* const mimalloc_owns = resolve(&mi_is_in_heap_region, "mi_is_in_heap_region");
  Allocator allocator = Allocator::glibc_or_other;
  if (jemalloc_count<std::uint64_t>("thread.allocated") != before) {
    allocator = Allocator::jemalloc;
  } else if (mimalloc_owns != nullptr && mimalloc_owns(block)) {
    allocator = Allocator::mimalloc;
  }
  std::free(block);
  return allocator;
}

}  // namespace

Allocator detect_allocator() noexcept {
  static const Allocator allocator = probe();
  return allocator;
}

Meter default_heap_meter(const ProcessMemory& memory, std::function<std::size_t()> resident_off_heap_bytes) {
  if (detect_allocator() == Allocator::jemalloc) return {.used_bytes = jemalloc_allocated, .lags = false};
  auto meter = [&memory, off_heap = std::move(resident_off_heap_bytes)] {
    const std::size_t anonymous = memory.anonymous_bytes();
    return anonymous - std::min(anonymous, off_heap());
  };
  return {.used_bytes = std::move(meter), .lags = true};
}

void trim_allocator() noexcept {
  // jemalloc returns at once from a purge while another is under way, and the caller would then evict for memory that
  // is about to be released.
  static constinit std::mutex one_at_a_time;
  const std::lock_guard lock(one_at_a_time);
  switch (detect_allocator()) {
    case Allocator::jemalloc: jemalloc_control("arena.4096.purge"); break;  // 4096 is MALLCTL_ARENAS_ALL.
    case Allocator::mimalloc: mimalloc_collect(); break;
    case Allocator::glibc_or_other: malloc_trim(0); break;
  }
}

void sweep_allocator(std::size_t kept_bytes) noexcept {
  constexpr std::size_t sweep_block_size = 256_KiB;
  constexpr std::size_t mimalloc_segment_size = 64_MiB;
  if (detect_allocator() != Allocator::mimalloc || kept_bytes < 4 * sweep_block_size) return;
  try {
    // Spans that are not resident are handed out too, so it takes more than `kept_bytes` to reach all that are.
    std::vector<std::unique_ptr<void, decltype(&std::free)>> blocks;
    for (std::size_t swept = 0; swept < 2 * (kept_bytes + mimalloc_segment_size); swept += sweep_block_size) {
      void* block = blocks.emplace_back(std::malloc(sweep_block_size), &std::free).get();
      if (block == nullptr) break;
      Pages::release_within(block, sweep_block_size);
    }
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): what was swept so far is all there is to gain.
  }
  mimalloc_collect();
}

}  // namespace headroom::detail
