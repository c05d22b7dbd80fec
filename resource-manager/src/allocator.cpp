#include "resource-manager/src/allocator.hpp"

#include <dlfcn.h>
#include <malloc.h>

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <mutex>
#include <vector>

#include <headroom/bytes.hpp>

#include "base/src/system/fork.hpp"
#include "base/src/system/pages.hpp"

// Weak references find an allocator that is linked statically, which dlsym cannot see.
extern "C" {
[[gnu::weak]] int mallctl(const char* name, void* old_value, std::size_t* old_size, void* value, std::size_t size);
[[gnu::weak]] bool mi_is_in_heap_region(const void* block);
[[gnu::weak]] void mi_collect(bool force);
// NOLINTBEGIN(readability-identifier-naming, bugprone-reserved-identifier): these are others' names.
[[gnu::weak]] int MallocExtension_GetNumericProperty(const char* name, std::size_t* value);
[[gnu::weak]] int MallocExtension_GetOwnership(const void* block);
[[gnu::weak]] void MallocExtension_MarkThreadIdle();
[[gnu::weak]] void MallocExtension_ReleaseFreeMemory();
[[gnu::weak]] int __sanitizer_get_ownership(const volatile void* block);
// NOLINTEND(readability-identifier-naming, bugprone-reserved-identifier)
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

std::size_t tcmalloc_allocated() noexcept {
  static auto* const property = resolve(&MallocExtension_GetNumericProperty, "MallocExtension_GetNumericProperty");
  std::size_t bytes = 0;
  if (property != nullptr) property("generic.current_allocated_bytes", &bytes);
  return bytes;
}

void tcmalloc_release() noexcept {
  // The few blocks in a thread's cache can each keep a whole span resident.
  if (auto* const flush = resolve(&MallocExtension_MarkThreadIdle, "MallocExtension_MarkThreadIdle")) flush();
  if (auto* const release = resolve(&MallocExtension_ReleaseFreeMemory, "MallocExtension_ReleaseFreeMemory")) release();
}

// A sanitizer's malloc counts as glibc's, since sweeping it would only fill its quarantine.
bool is_served_by_glibc() noexcept {
  Dl_info of_malloc{};
  Dl_info of_glibc{};
  return &__sanitizer_get_ownership != nullptr || dladdr(dlsym(RTLD_DEFAULT, "malloc"), &of_malloc) == 0 ||
         dladdr(dlsym(RTLD_DEFAULT, "gnu_get_libc_version"), &of_glibc) == 0 ||
         of_malloc.dli_fbase == of_glibc.dli_fbase;
}

// jemalloc returns at once from a purge while another is under way, and the caller would then evict for memory that is
// about to be released.
constinit std::mutex one_trim_at_a_time;
[[maybe_unused]] const bool resets_trim_after_fork =
    call_in_forked_child([] { std::construct_at(&one_trim_at_a_time); });

// An allocator can be loaded without serving malloc, so allocate a block and see which allocator has it.
Allocator probe() noexcept {
  const auto before = jemalloc_count<std::uint64_t>("thread.allocated");
  void* volatile block = std::calloc(1, 64);
  auto* const mimalloc_owns = resolve(&mi_is_in_heap_region, "mi_is_in_heap_region");
  auto* const tcmalloc_ownership = resolve(&MallocExtension_GetOwnership, "MallocExtension_GetOwnership");
  Allocator allocator = Allocator::other;
  if (jemalloc_count<std::uint64_t>("thread.allocated") != before) {
    allocator = Allocator::jemalloc;
  } else if (mimalloc_owns != nullptr && mimalloc_owns(block)) {
    allocator = Allocator::mimalloc;
  } else if (tcmalloc_ownership != nullptr && tcmalloc_ownership(block) == 1) {  // MallocExtension_kOwned
    allocator = Allocator::tcmalloc;
  } else if (is_served_by_glibc()) {
    allocator = Allocator::glibc;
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
  if (detect_allocator() == Allocator::tcmalloc) return {.used_bytes = tcmalloc_allocated, .lags = false};
  auto meter = [&memory, off_heap = std::move(resident_off_heap_bytes)] {
    const std::size_t anonymous = memory.anonymous_bytes();
    return anonymous - std::min(anonymous, off_heap());
  };
  return {.used_bytes = std::move(meter), .lags = true};
}

void trim_allocator() noexcept {
  const std::lock_guard lock(one_trim_at_a_time);
  switch (detect_allocator()) {
    case Allocator::jemalloc: jemalloc_control("arena.4096.purge"); break;  // 4096 is MALLCTL_ARENAS_ALL.
    case Allocator::mimalloc: mimalloc_collect(); break;
    case Allocator::tcmalloc: tcmalloc_release(); break;
    case Allocator::glibc:
    case Allocator::other: malloc_trim(0); break;
  }
}

void sweep_allocator(std::size_t kept_bytes) noexcept {
  constexpr std::size_t sweep_block_size = 256_KiB;
  constexpr std::size_t mimalloc_segment_size = 64_MiB;
  const Allocator allocator = detect_allocator();
  if ((allocator != Allocator::mimalloc && allocator != Allocator::other) || kept_bytes < 4 * sweep_block_size) return;
  try {
    // Spans that are not resident are handed out too, so it takes more than `kept_bytes` to reach all that are.
    std::vector<std::unique_ptr<void, decltype(&std::free)>> blocks;
    for (std::size_t swept = 0; swept < 2 * (kept_bytes + mimalloc_segment_size); swept += sweep_block_size) {
      void* block = blocks.emplace_back(std::malloc(sweep_block_size), &std::free).get();
      if (block == nullptr || !Pages::release_within(block, sweep_block_size)) break;
    }
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): what was swept so far is all there is to gain.
  }
  if (allocator == Allocator::mimalloc) mimalloc_collect();
}

}  // namespace headroom::detail
