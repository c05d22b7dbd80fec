// A queue of bytes for one client. What it holds beyond its own size is charged to the client's account.
#pragma once

#include <cstddef>
#include <cstring>
#include <span>
#include <string_view>

#include "server/src/common/client_memory.hpp"

namespace headroom::detail {

class Buffer {
 public:
  Buffer(ClientMemory::Account& account, std::size_t own_size) noexcept : account_(account), own_size_(own_size) {}
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;
  ~Buffer();

  std::string_view view() const noexcept { return {data_ + begin_, size()}; }
  std::size_t size() const noexcept { return end_ - begin_; }
  bool empty() const noexcept { return begin_ == end_; }
  /// The shared memory that it holds.
  std::size_t charge() const noexcept { return capacity_ > own_size_ ? capacity_ - own_size_ : 0; }

  /// Makes room for more bytes. False if the account has to wait for it. Throws std::bad_alloc.
  [[nodiscard]] bool reserve(std::size_t more) { return more <= capacity_ - end_ || grow(more); }
  /// Gives back the shared memory, if what is left does not need it.
  void shrink() noexcept;

  // These need the room.
  std::span<char> room() noexcept { return {data_ + end_, capacity_ - end_}; }
  void extend(std::size_t bytes) noexcept { end_ += bytes; }
  void append(std::string_view bytes) noexcept { end_ += bytes.copy(data_ + end_, bytes.size()); }

  void consume(std::size_t bytes) noexcept {
    begin_ += bytes;
    if (empty()) begin_ = end_ = 0;
  }
  void truncate(std::size_t size) noexcept { end_ = begin_ + size; }

 private:
  bool grow(std::size_t more);
  void move_to_front() noexcept;

  ClientMemory::Account& account_;
  const std::size_t own_size_;
  char* data_ = nullptr;  // From malloc, since realloc can grow a large block without a copy.
  std::size_t capacity_ = 0;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
};

}  // namespace headroom::detail
