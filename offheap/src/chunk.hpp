// The unit of allocation. Chunks tile the arena without gaps, so each header leads to the next.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <new>

#include "base/src/prefetch.hpp"
#include "base/src/system/pages.hpp"

#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#endif

namespace headroom::detail {

/// Under AddressSanitizer, any access to poisoned bytes is reported. Only the first 16 MiB are poisoned, since the
/// shadow of an arena that was never used would otherwise become resident.
inline void poison([[maybe_unused]] const void* bytes, [[maybe_unused]] std::size_t size) noexcept {
#if defined(__SANITIZE_ADDRESS__)
  __asan_poison_memory_region(bytes, std::min(size, std::size_t{16} << 20U));
#endif
}
inline void unpoison([[maybe_unused]] const void* bytes, [[maybe_unused]] std::size_t size) noexcept {
#if defined(__SANITIZE_ADDRESS__)
  __asan_unpoison_memory_region(bytes, size);
#endif
}

/// A header of two 32-bit words, followed by the payload.
///
///   shape       | size / 8: 29 | follows a free chunk: 1 | state: 2 |    written under the zone's lock
///   references  | count: 26    | the owner's flags: 6               |    changed atomically by anyone
///
/// A chunk in use has no references while it is being filled. A free chunk keeps its list links in its payload and
/// its size in its last four bytes, so that the chunk after it can find it and merge with it.
class Chunk {
 public:
  enum class State : std::uint8_t {
    used,
    free,    // Available to its zone.
    sealed,  // Free, but inside a Window, which alone may use it.
    on_heap  // In use, and from malloc rather than from an arena.
  };

  static constexpr std::size_t alignment = 8;
  /// Room for the header, the links and the footer. Nothing smaller is allocated or listed.
  static constexpr std::size_t min_size = 32;
  /// How much of a free chunk's front holds bookkeeping: the header, the links, and a size too large for the header.
  static constexpr std::size_t free_prefix = min_size + sizeof(std::size_t);
  static constexpr unsigned flag_bits = 6;

  static constexpr std::size_t size_for(std::size_t payload) noexcept {
    const std::size_t size = round_up(sizeof(Chunk) + payload, alignment);
    return size < min_size ? min_size : size;
  }

  /// Writes a new header. The chunk before it must not be free.
  static Chunk& place(void* address, std::size_t size, State state) noexcept {
    unpoison(address, std::min(size, free_prefix));
    auto* chunk = new (address) Chunk;
    chunk->set_shape(size, static_cast<std::uint32_t>(state));
    return *chunk;
  }
  static Chunk& at(std::byte* address) noexcept { return *reinterpret_cast<Chunk*>(address); }
  static Chunk& of_payload(const void* payload) noexcept {
    return *(static_cast<Chunk*>(const_cast<void*>(payload)) - 1);
  }

  /// Starts fetching a chunk that is about to be filled. The lock that follows the filling waits for every line.
  static void prefetch_to_fill(const void* chunk, std::size_t size) noexcept {
    constexpr std::size_t most = 512;  // Beyond this, the hardware prefetcher takes over.
    for (std::size_t at = 0; at < std::min(size, most); at += cache_line) prefetch_to_write(chunk, at);
    prefetch_to_write(chunk, size - 1);
  }

  void* payload() noexcept { return this + 1; }
  std::byte* begin() noexcept { return reinterpret_cast<std::byte*>(this); }
  std::byte* end() noexcept { return begin() + span(); }

  /// The size of a chunk in use, header included.
  std::size_t size() const noexcept { return shape() & ~shape_flags; }
  /// The size of any chunk: free ones can outgrow the header's field.
  std::size_t span() const noexcept {
    std::size_t span = size();
    if (span == 0) [[unlikely]] {
      std::memcpy(&span, reinterpret_cast<const std::byte*>(this) + min_size, sizeof span);
    }
    return span;
  }
  State state() const noexcept { return static_cast<State>(shape_.load(std::memory_order_acquire) & state_mask); }
  bool is_free() const noexcept { return state() == State::free; }
  bool is_sealed() const noexcept { return state() == State::sealed; }
  bool follows_free_chunk() const noexcept { return (shape() & follows_free_flag) != 0; }

  // These need the lock of the zone in which the chunk starts.
  void reshape(std::size_t size, State state) noexcept {
    unpoison(this, std::min(size, free_prefix));
    set_shape(size, (shape() & follows_free_flag) | static_cast<std::uint32_t>(state));
  }
  void set_follows_free_chunk(bool follows) noexcept {
    shape_.store((shape() & ~follows_free_flag) | (follows ? follows_free_flag : 0), std::memory_order_release);
  }
  void write_footer() noexcept {
    const auto units = static_cast<std::uint32_t>(span() / alignment);
    unpoison(end() - alignment, alignment);
    std::memcpy(end() - sizeof units, &units, sizeof units);
  }
  Chunk& preceding_free_chunk() noexcept {
    std::uint32_t units = 0;
    std::memcpy(&units, begin() - sizeof units, sizeof units);
    return at(begin() - std::size_t{units} * alignment);
  }
  void clear_references() noexcept { references_.store(0, std::memory_order_relaxed); }

  /// Gives a filled chunk its first reference. The payload no longer changes.
  void publish(std::uint32_t flags) noexcept { references_.store(one_reference | flags, std::memory_order_release); }
  std::uint32_t references() const noexcept { return references_.load(std::memory_order_acquire) >> flag_bits; }
  bool has_one_reference() const noexcept { return references() == 1; }
  void add_reference() noexcept { saturate(references_.fetch_add(one_reference, std::memory_order_relaxed)); }
  /// Returns whether that was the last one.
  bool drop_reference() noexcept {
    const std::uint32_t before = references_.fetch_sub(one_reference, std::memory_order_acq_rel);
    saturate(before);
    return before >> flag_bits == 1;
  }
  /// Drops the reference only if it is the last, and returns whether it did.
  bool drop_sole_reference() noexcept { return change_sole_reference(0); }
  /// Adds a reference only if there is exactly one, so it is safe on a chunk that is being filled or reused.
  bool add_second_reference() noexcept { return change_sole_reference(2); }

  std::uint32_t flags() const noexcept { return references_.load(std::memory_order_acquire) % one_reference; }
  void set_flags(std::uint32_t flags) noexcept { references_.fetch_or(flags, std::memory_order_release); }
  void clear_flags(std::uint32_t flags) noexcept { references_.fetch_and(~flags, std::memory_order_release); }

 private:
  static constexpr std::uint32_t state_mask = 3;
  static constexpr std::uint32_t follows_free_flag = 4;
  static constexpr std::uint32_t shape_flags = state_mask | follows_free_flag;
  static constexpr std::uint32_t one_reference = 1U << flag_bits;
  static constexpr std::uint32_t saturated = 1U << 31U;

  std::uint32_t shape() const noexcept { return shape_.load(std::memory_order_relaxed); }
  void set_shape(std::size_t size, std::uint32_t flags) noexcept {
    const bool fits = size <= std::numeric_limits<std::uint32_t>::max();
    if (!fits) std::memcpy(begin() + min_size, &size, sizeof size);
    shape_.store((fits ? static_cast<std::uint32_t>(size) : 0) | flags, std::memory_order_release);
  }

  bool change_sole_reference(std::uint32_t count) noexcept {
    for (std::uint32_t word = references_.load(std::memory_order_relaxed); word >> flag_bits == 1;) {
      const std::uint32_t changed = count * one_reference + word % one_reference;
      if (references_.compare_exchange_weak(word, changed, std::memory_order_acq_rel)) return true;
    }
    return false;
  }
  /// A count that passes 2^25 is held far above that, so it can neither wrap nor reach zero: the chunk is never freed.
  void saturate(std::uint32_t seen) noexcept {
    if (seen < saturated) [[likely]] {
      return;
    }
    while (!references_.compare_exchange_weak(seen, saturated + saturated / 2 + seen % one_reference)) {
    }
  }

  std::atomic<std::uint32_t> shape_{0};
  std::atomic<std::uint32_t> references_{0};
};

static_assert(sizeof(Chunk) == Chunk::alignment);

}  // namespace headroom::detail
