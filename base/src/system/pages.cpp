#include "base/src/system/pages.hpp"

#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>
#include <memory>
#include <new>

namespace headroom::detail {

Pages::Pages(std::size_t size) : size_(round_up(size, page_size())) {
  if (size_ == 0) return;
  const std::size_t slack = size_ >= huge_page_size ? huge_page_size : 0;
  void* mapped =
      mmap(nullptr, size_ + slack, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (mapped == MAP_FAILED) throw MappingFailed();
  data_ = static_cast<std::byte*>(mapped);
  if (slack == 0) {
    // Small mappings merge with their neighbours, and a huge page over them would make all of them resident.
    madvise(data_, size_, MADV_NOHUGEPAGE);
    return;
  }

  const auto address = reinterpret_cast<std::uintptr_t>(mapped);
  const std::size_t before = round_up(address, huge_page_size) - address;
  if (before != 0) munmap(data_, before);
  data_ += before;
  munmap(data_ + size_, slack - before);
}

Pages::~Pages() {
  if (data_ != nullptr) munmap(data_, size_);
}

void Pages::prefer_huge_pages() const noexcept { madvise(data_, size_, MADV_HUGEPAGE); }
void Pages::avoid_huge_pages() const noexcept { madvise(data_, size_, MADV_NOHUGEPAGE); }

// Raw system calls, because the sanitizers replace mlock with a function that does nothing and succeeds.
int Pages::lock(std::size_t size) const noexcept { return syscall(SYS_mlock, data_, size) == 0 ? 0 : errno; }

void Pages::unlock_from(std::size_t offset) const noexcept {
  const std::size_t first = round_up(offset, page_size());
  syscall(SYS_munlock, data_ + first, size_ - first);
}

bool Pages::release(std::size_t offset, std::size_t size) const noexcept {
  return madvise(data_ + offset, size, MADV_DONTNEED) == 0;
}

void Pages::release_within(void* block, std::size_t size) noexcept {
  if (std::align(page_size(), page_size(), block, size) != nullptr) {
    madvise(block, round_down(size, page_size()), MADV_DONTNEED);
  }
}

std::size_t Pages::page_size() noexcept { return static_cast<std::size_t>(sysconf(_SC_PAGESIZE)); }

}  // namespace headroom::detail
