#include "offheap/src/free_lists.hpp"

#include <bit>

namespace headroom::detail {
namespace {

constexpr std::uint64_t bits_from(std::size_t bit) noexcept { return ~std::uint64_t{0} << (bit % 64); }
constexpr std::size_t lowest_bit(std::uint64_t bits) noexcept {
  return static_cast<std::size_t>(std::countr_zero(bits));
}

}  // namespace

std::size_t FreeLists::bytes_for(std::size_t max_chunk_size) noexcept {
  const std::size_t lists = list_for(max_chunk_size) + 1;
  return (words_for(words_for(lists)) + words_for(lists) + lists) * sizeof(std::uint64_t);
}

FreeLists::FreeLists(std::size_t max_chunk_size, std::byte* zeroed) noexcept {
  const std::size_t words = words_for(list_for(max_chunk_size) + 1);
  occupied_words_ = {reinterpret_cast<std::uint64_t*>(zeroed), words_for(words)};
  occupied_ = {occupied_words_.data() + occupied_words_.size(), words};
  heads_ = reinterpret_cast<Links**>(occupied_.data() + words);
}

std::size_t FreeLists::next_occupied_word(std::size_t word) const noexcept {
  std::uint64_t mask = bits_from(word);
  for (std::size_t summary = word / 64; summary < occupied_words_.size(); ++summary, mask = bits_from(0)) {
    if (const std::uint64_t bits = occupied_words_[summary] & mask; bits != 0) return summary * 64 + lowest_bit(bits);
  }
  return occupied_.size();
}

FreeLists::Links** FreeLists::first_from(std::size_t list) noexcept {
  std::uint64_t mask = bits_from(list);
  for (std::size_t word = list / 64; word < occupied_.size(); word = next_occupied_word(word + 1)) {
    while (const std::uint64_t bits = occupied_[word] & mask) {
      if (Links** head = &heads_[word * 64 + lowest_bit(bits)]; *head != nullptr) return head;
      occupied_[word] &= ~(std::uint64_t{1} << lowest_bit(bits));
    }
    if (occupied_[word] == 0) occupied_words_[word / 64] &= ~(std::uint64_t{1} << (word % 64));
    mask = bits_from(0);
  }
  return nullptr;
}

std::size_t FreeLists::largest() const noexcept {
  for (std::size_t word = occupied_.size(); word-- > 0;) {
    for (std::uint64_t bits = occupied_[word]; bits != 0; bits &= ~std::bit_floor(bits)) {
      const std::size_t list = word * 64 + lowest_bit(std::bit_floor(bits));
      if (heads_[list] != nullptr) return list * Chunk::alignment;
    }
  }
  return 0;
}

}  // namespace headroom::detail
