// An allocator that the library does not know, and that never gives memory back: glibc's, under other symbols.
#include <malloc.h>

#include <cstddef>

#include "tests/support/allocator_name.hpp"

// NOLINTBEGIN(bugprone-reserved-identifier, readability-*): these are glibc's names.
extern "C" void* __libc_malloc(std::size_t size);

extern "C" void* malloc(std::size_t size) noexcept { return __libc_malloc(size); }
extern "C" int malloc_trim(std::size_t /*pad*/) noexcept { return 0; }
// NOLINTEND(bugprone-reserved-identifier, readability-*)

namespace {
// NOLINTBEGIN(concurrency-mt-unsafe): there is no other thread yet.
[[maybe_unused]] const bool keeps_everything =
    mallopt(M_TRIM_THRESHOLD, -1) + mallopt(M_MMAP_MAX, 0) + mallopt(M_ARENA_MAX, 1) == 3;
// NOLINTEND(concurrency-mt-unsafe)
}  // namespace

std::string_view headroom::test::linked_allocator() { return "other"; }
