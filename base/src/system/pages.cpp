#include "base/src/system/pages.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <charconv>
#include <cstdint>
#include <memory>

namespace headroom::detail {
namespace {

void* map_inaccessible(std::size_t size) noexcept {
  return mmap(nullptr, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
}

// Raw system calls, because the sanitizers replace mlock and munlock with functions that do nothing.
int lock_pages(void* address, std::size_t size) noexcept { return syscall(SYS_mlock, address, size) == 0 ? 0 : errno; }
void unlock_pages(void* address, std::size_t size) noexcept { syscall(SYS_munlock, address, size); }

// After mlockall(MCL_FUTURE), a whole new mapping would count against RLIMIT_MEMLOCK, and become resident once it is
// accessible. One that grows from an unlocked page does neither.
void* map_unlocked(std::size_t size) noexcept {
  if (!Pages::host_locks_new_memory()) return map_inaccessible(size);
  void* page = map_inaccessible(Pages::page_size());
  if (page == MAP_FAILED) return page;
  unlock_pages(page, Pages::page_size());
  void* grown = mremap(page, Pages::page_size(), size, MREMAP_MAYMOVE);
  if (grown == MAP_FAILED) munmap(page, Pages::page_size());
  return grown;
}

}  // namespace

Pages::Pages(std::size_t size, std::size_t usable) : size_(round_up(size, page_size())) {
  if (size_ == 0) return;
  const std::size_t slack = size_ >= huge_page_size ? huge_page_size : 0;
  void* mapped = map_unlocked(size_ + slack);
  if (mapped == MAP_FAILED) throw MappingFailed();
  data_ = static_cast<std::byte*>(mapped);
  if (slack != 0) {
    const auto address = reinterpret_cast<std::uintptr_t>(mapped);
    const std::size_t before = round_up(address, huge_page_size) - address;
    if (before != 0) munmap(data_, before);
    data_ += before;
    munmap(data_ + size_, slack - before);
  }
  // One write would make a whole huge page resident, even across neighbouring small mappings.
  madvise(data_, size_, MADV_NOHUGEPAGE);
  if (make_usable(usable) == 0) return;
  munmap(data_, size_);
  throw MappingFailed();
}

Pages Pages::of_zeros(std::size_t size) {
  Pages pages(size, 0);
  if (mprotect(pages.data_, pages.size_, PROT_READ) != 0) throw MappingFailed();
  return pages;
}

Pages::~Pages() {
  if (data_ != nullptr) munmap(data_, size_);
}

int Pages::make_usable(std::size_t size) const noexcept {
  return mprotect(data_, round_up(std::min(size, size_), page_size()), PROT_READ | PROT_WRITE) == 0 ? 0 : errno;
}

void Pages::prefer_huge_pages_from(std::size_t offset) const noexcept {
  static const bool is_size_right = has_expected_huge_pages("/sys/kernel/mm/transparent_hugepage/hpage_pmd_size");
  if (is_size_right && offset < size_) madvise(data_ + offset, size_ - offset, MADV_HUGEPAGE);
}

void Pages::avoid_huge_pages(std::size_t offset, std::size_t size) const noexcept {
  if (offset < size_) madvise(data_ + offset, std::min(size, size_ - offset), MADV_NOHUGEPAGE);
}

bool Pages::has_expected_huge_pages(const char* size_file) noexcept {
  std::array<char, 32> text{};
  std::size_t size = 0;
  if (const int file = open(size_file, O_RDONLY | O_CLOEXEC); file >= 0) {
    std::from_chars(text.data(), text.data() + std::max<ssize_t>(read(file, text.data(), text.size()), 0), size);
    close(file);
  }
  // If the kernel does not say, a huge page is what one page of 8-byte table entries maps.
  return (size != 0 ? size : page_size() / 8 * page_size()) == huge_page_size;
}

int Pages::exclude_from_core_dumps() const noexcept {
  return size_ == 0 || madvise(data_, size_, MADV_DONTDUMP) == 0 ? 0 : errno;
}

int Pages::lock(std::size_t size) const noexcept { return lock_pages(data_, size); }

int Pages::lock_on_fault(std::size_t size) const noexcept {
  return syscall(SYS_mlock2, data_, size, MLOCK_ONFAULT) == 0 ? 0 : errno;
}

void Pages::unlock_from(std::size_t offset) const noexcept {
  const std::size_t first = round_up(offset, page_size());
  unlock_pages(data_ + first, size_ - first);
}

bool Pages::release(std::size_t offset, std::size_t size) const noexcept {
  return madvise(data_ + offset, size, MADV_DONTNEED) == 0;
}

bool Pages::release_within(void* block, std::size_t size) noexcept {
  return std::align(page_size(), page_size(), block, size) == nullptr ||
         madvise(block, round_down(size, page_size()), MADV_DONTNEED) == 0;
}

void Pages::unlock_and_release(void* pages, std::size_t size) noexcept {
  unlock_pages(pages, size);
  release_within(pages, size);
}

// The kernel refuses to release a locked page, even one that is not resident.
bool Pages::host_locks_new_memory() noexcept {
  void* page = map_inaccessible(page_size());
  if (page == MAP_FAILED) return false;
  const bool is_locked = madvise(page, page_size(), MADV_DONTNEED) != 0 && errno == EINVAL;
  munmap(page, page_size());
  return is_locked;
}

bool Pages::host_populates_new_memory() noexcept {
  if (!host_locks_new_memory()) return false;
  void* page = mmap(nullptr, page_size(), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (page == MAP_FAILED) return false;
  unsigned char state = 0;
  const bool is_resident = mincore(page, page_size(), &state) == 0 && (state & 1U) != 0;
  munmap(page, page_size());
  return is_resident;
}

std::size_t Pages::page_size() noexcept { return static_cast<std::size_t>(sysconf(_SC_PAGESIZE)); }

}  // namespace headroom::detail
