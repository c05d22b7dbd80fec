// Which allocator a program was linked with.
#pragma once

#include <string_view>

namespace headroom::test {

/// "glibc", "jemalloc", "mimalloc", "tcmalloc" or "other".
std::string_view linked_allocator();

}  // namespace headroom::test
