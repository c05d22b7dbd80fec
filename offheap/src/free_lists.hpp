// Free chunks by exact size: one list for every 8 bytes. Not thread-safe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

#include "offheap/src/chunk.hpp"

namespace headroom::detail {

class FreeLists {
 public:
  /// How much memory the lists need for their heads and bitmaps.
  static std::size_t bytes_for(std::size_t max_chunk_size) noexcept;

  FreeLists() = default;
  /// `zeroed` has `bytes_for(max_chunk_size)` bytes. Only the parts for sizes that occur are ever written.
  FreeLists(std::size_t max_chunk_size, std::byte* zeroed) noexcept;

  void push(Chunk& chunk) noexcept {
    const std::size_t list = list_for(chunk.size());
    Links*& head = heads_[list];
    auto* links = new (chunk.payload()) Links{head, nullptr};
    if (head != nullptr) {
      head->previous = links;
    } else {
      occupied_[list / 64] |= std::uint64_t{1} << (list % 64);
      occupied_words_[list / 64 / 64] |= std::uint64_t{1} << (list / 64 % 64);
    }
    head = links;
  }

  /// The smallest chunk of at least `size` bytes, or null.
  Chunk* pop(std::size_t size) noexcept {
    Links** head = &heads_[list_for(size)];
    if (*head == nullptr) head = first_from(list_for(size));
    if (head == nullptr) return nullptr;
    Chunk& chunk = Chunk::of_payload(std::exchange(*head, (*head)->next));
    // The next chunk of this size is cold. Taking it will also write to the header after it.
    if (*head != nullptr) Chunk::prefetch_to_fill(&Chunk::of_payload(*head), chunk.size() + sizeof(Chunk));
    return &chunk;
  }

  void unlink(Chunk& chunk) noexcept {
    const auto* links = static_cast<Links*>(chunk.payload());
    if (Links*& head = heads_[list_for(chunk.size())]; head == links) {
      head = links->next;
      return;
    }
    links->previous->next = links->next;
    if (links->next != nullptr) links->next->previous = links->previous;
  }

  /// The size of the largest chunk, or 0.
  std::size_t largest() const noexcept;

 private:
  struct Links {
    Links* next;
    Links* previous;  // Stale in the first chunk, so that a pop writes to no other.
  };
  static_assert(sizeof(Chunk) + sizeof(Links) + sizeof(std::uint32_t) <= Chunk::min_size);

  static std::size_t list_for(std::size_t size) noexcept { return size / Chunk::alignment; }
  static std::size_t words_for(std::size_t bits) noexcept { return bits / 64 + 1; }

  /// The head of the first list from `list` on that is not empty, or null.
  Links** first_from(std::size_t list) noexcept;
  std::size_t next_occupied_word(std::size_t word) const noexcept;

  Links** heads_ = nullptr;
  // A list that is not empty has its bit set. Bits of emptied lists are cleared when a search meets them.
  std::span<std::uint64_t> occupied_;
  std::span<std::uint64_t> occupied_words_;  // A bit for each word above that is not zero.
};

}  // namespace headroom::detail
