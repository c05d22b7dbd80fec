// Zeroed memory straight from the kernel. A page costs nothing until it is first written.
#pragma once

#include <cstddef>
#include <new>
#include <utility>

namespace headroom::detail {

struct MappingFailed : std::bad_alloc {};

class Pages {
 public:
  static constexpr std::size_t huge_page_size = std::size_t{2} << 20U;

  Pages() = default;
  /// Throws MappingFailed. Sizes of a huge page or more are aligned to one. Beyond the `usable` bytes it is only
  /// address space, which costs nothing even under mlockall or strict overcommit.
  Pages(std::size_t size, std::size_t usable);
  explicit Pages(std::size_t size) : Pages(size, size) {}
  /// Can only be read, and never becomes resident. Throws MappingFailed.
  static Pages of_zeros(std::size_t size);
  Pages(Pages&& other) noexcept : data_(std::exchange(other.data_, nullptr)), size_(std::exchange(other.size_, 0)) {}
  Pages& operator=(Pages other) noexcept {
    std::swap(data_, other.data_);
    std::swap(size_, other.size_);
    return *this;
  }
  ~Pages();

  std::byte* data() const noexcept { return data_; }

  /// Makes the first `size` bytes usable. Returns errno, or 0.
  int make_usable(std::size_t size) const noexcept;
  /// A hint, given only if the kernel's huge pages have `huge_page_size`. Otherwise pages are small.
  void prefer_huge_pages_from(std::size_t offset) const noexcept;
  void avoid_huge_pages(std::size_t offset, std::size_t size) const noexcept;
  /// Returns errno, or 0.
  int exclude_from_core_dumps() const noexcept;
  /// Makes the first `size` bytes resident for good. Returns errno, or 0.
  int lock(std::size_t size) const noexcept;
  /// Keeps those of them resident that are, or become so.
  int lock_on_fault(std::size_t size) const noexcept;
  /// Unlocks every page that lies wholly past `offset`.
  void unlock_from(std::size_t offset) const noexcept;
  /// Gives page-aligned bytes back to the system. They read as zero afterwards. False if they are locked.
  bool release(std::size_t offset, std::size_t size) const noexcept;

  /// The same for the whole pages inside any block that is about to be freed.
  static bool release_within(void* block, std::size_t size) noexcept;
  /// For whole pages, which may be locked.
  static void unlock_and_release(void* pages, std::size_t size) noexcept;

  static std::size_t page_size() noexcept;
  /// Whether the process has called mlockall with MCL_FUTURE.
  static bool host_locks_new_memory() noexcept;
  /// Whether it has done so without MCL_ONFAULT, so that new memory is resident at once.
  static bool host_populates_new_memory() noexcept;
  /// `size_file` is where the kernel gives the size of a transparent huge page.
  static bool has_expected_huge_pages(const char* size_file) noexcept;

 private:
  std::byte* data_ = nullptr;
  std::size_t size_ = 0;
};

constexpr std::size_t round_down(std::size_t value, std::size_t unit) noexcept { return value / unit * unit; }
constexpr std::size_t round_up(std::size_t value, std::size_t unit) noexcept {
  return round_down(value + unit - 1, unit);
}

}  // namespace headroom::detail
