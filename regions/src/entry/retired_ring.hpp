// The entries that one processor has unlinked and not yet freed, oldest first. Not thread-safe, and allocates nothing.
//
//   | safe: no reader can reach them | closed: waiting for a fence | open |  <- push
//
// A safe entry's chunk can go straight to a new entry of the same size, which spares a free and an allocation. For
// that, entries are also linked into a bin for their size. One that nobody wants is freed when it reaches the front.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "regions/src/entry/entry.hpp"

namespace headroom::detail {

/// All zero bytes are an empty ring, so one that is never used takes no resident memory.
class RetiredRing {
 public:
  static constexpr std::uint32_t capacity = 8192;
  static constexpr std::size_t max_reused_size = 8192;

  struct Item {
    Entry* entry;
    std::uint32_t size;
    bool on_heap;
    bool charged;  // It was held when it was retired, so its bytes still count as used.
    bool reusable;
    bool in_use : 1;    // A reader had it at the fence, so it must wait for another.
    bool is_stash : 1;  // A copy that the defragmenter made on the heap.

    /// Heap bytes weigh more, since a meter counts them as the host's until they are freed.
    std::size_t weight() const noexcept { return std::size_t{size} * (on_heap ? 8 : 1); }
  };

  std::uint32_t length() const noexcept { return back_ - front_; }
  std::uint32_t open_length() const noexcept { return back_ - closed_end_; }
  bool has_safe() const noexcept { return front_ != safe_end_; }
  bool has_closed() const noexcept { return safe_end_ != closed_end_; }
  std::size_t weight() const noexcept { return weight_; }
  std::size_t open_weight() const noexcept { return open_weight_; }
  std::size_t unsafe_weight() const noexcept { return closed_weight_ + open_weight_; }

  /// The ring must not be full.
  void push(Item item) noexcept {
    const auto number = static_cast<std::uint16_t>(back_ % capacity + 1);
    Place& place = places_[back_++ % capacity];
    place.item = item;
    place.item.in_use = false;
    place.item.reusable = item.reusable && item.size <= max_reused_size;
    place.next_in_bin = 0;
    if (place.item.reusable) {
      Bin& bin = bin_for(item.on_heap, item.size);
      if (bin.first == 0) {
        bin.first = number;
      } else {
        places_[bin.last - 1].next_in_bin = link_to(number, item.entry);
      }
      bin.last = number;
    }
    weight_ += item.weight();
    open_weight_ += item.weight();
  }

  void close() noexcept {
    closed_end_ = back_;
    closed_weight_ += std::exchange(open_weight_, 0);
  }
  /// For after a fence that began after `close`. If there are readers, `is_in_use(entry)` says which they have.
  template <typename F>
  void mark_closed_safe(bool has_readers, F is_in_use) noexcept {
    for (; has_readers && safe_end_ != closed_end_; ++safe_end_) {
      Item& item = places_[safe_end_ % capacity].item;
      item.in_use = is_in_use(item.entry);
    }
    safe_end_ = closed_end_;
    closed_weight_ = 0;
  }

  /// Takes out the oldest safe item of exactly this size. Its entry is null if there is none.
  Item take(bool on_heap, std::size_t size) noexcept {
    if (size > max_reused_size) return {};
    Bin& bin = bin_for(on_heap, size);
    if (bin.first == 0 || (bin.first - 1U - front_) % capacity >= safe_end_ - front_) return {};
    Place& place = places_[bin.first - 1];
    bin.first = static_cast<std::uint16_t>(place.next_in_bin);
    place.item.reusable = false;
    // The next entry of this size has left the processor's cache by now, and will be needed soon.
    if (bin.first != 0) {
      prefetch_to_write(&places_[bin.first - 1]);
      // NOLINTNEXTLINE(*-no-int-to-ptr)
      Chunk::prefetch_to_fill(reinterpret_cast<const void*>((place.next_in_bin >> 16U) - sizeof(Chunk)), size);
    }
    if (place.item.in_use) return {};
    weight_ -= place.item.weight();
    return {
        std::exchange(place.item.entry, nullptr), place.item.size, on_heap, place.item.charged, false, false, false};
  }

  /// Takes out the front item, which must be safe. Its entry is null if it was taken for reuse.
  Item pop() noexcept {
    const auto [item, next_in_bin] = places_[front_++ % capacity];
    if (item.reusable) bin_for(item.on_heap, item.size).first = static_cast<std::uint16_t>(next_in_bin);
    if (item.entry != nullptr) weight_ -= item.weight();
    // An idle ring starts again at its first page.
    if (front_ == back_) front_ = safe_end_ = closed_end_ = back_ = 0;
    return item;
  }

 private:
  struct Place {
    Item item;
    std::uint64_t next_in_bin;  // As `link_to`, or 0.
  };
  /// Places are numbered from 1 here, and 0 is none. A bin is in the ring's order, so the front item is first in its
  /// own.
  struct Bin {
    std::uint16_t first;
    std::uint16_t last;
  };

  /// The entry's address is there so that it can be prefetched without a look at its place.
  static std::uint64_t link_to(std::uint16_t number, const Entry* entry) noexcept {
    return reinterpret_cast<std::uintptr_t>(entry) << 16U | number;
  }
  Bin& bin_for(bool on_heap, std::size_t size) noexcept { return bins_[on_heap ? 1 : 0][size / Chunk::alignment]; }

  // These count without end, and wrap together.
  std::uint32_t front_;
  std::uint32_t safe_end_;
  std::uint32_t closed_end_;
  std::uint32_t back_;
  std::size_t weight_;
  std::size_t closed_weight_;
  std::size_t open_weight_;
  std::array<std::array<Bin, max_reused_size / Chunk::alignment + 1>, 2> bins_;
  alignas(64) std::array<Place, capacity> places_;
};

}  // namespace headroom::detail
