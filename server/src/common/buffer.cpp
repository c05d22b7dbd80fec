#include "server/src/common/buffer.hpp"

#include <algorithm>
#include <cstdlib>
#include <new>

namespace headroom::detail {

Buffer::~Buffer() {
  std::free(data_);
  account_.give_back(charge());
}

bool Buffer::grow(std::size_t more) {
  const std::size_t needed = size() + more;
  // Moving a long queue for the sake of a few bytes, again and again, would take quadratic time.
  const bool has_slack = needed + size() / 16 <= capacity_;
  std::size_t capacity = std::max(needed + size() / 8 + 256, own_size_);
  if (needed <= own_size_ || has_slack) capacity = std::max(capacity_, own_size_);
  if (capacity > capacity_) {
    const std::size_t added = capacity - own_size_ - charge();
    if (added != 0 && !account_.take(added)) return false;
    void* grown = std::realloc(data_, capacity);
    if (grown == nullptr) {
      account_.give_back(added);
      throw std::bad_alloc();
    }
    data_ = static_cast<char*>(grown);
    capacity_ = capacity;
  }
  move_to_front();
  return true;
}

void Buffer::shrink() noexcept {
  if (capacity_ <= own_size_ || size() > own_size_) return;
  // A fresh block, so that malloc gets the large one back whole.
  auto* small = static_cast<char*>(std::malloc(own_size_));
  if (small == nullptr) return;
  end_ = view().copy(small, size());
  begin_ = 0;
  std::free(std::exchange(data_, small));
  account_.give_back(charge());
  capacity_ = own_size_;
}

void Buffer::move_to_front() noexcept {
  if (begin_ == 0) return;
  std::memmove(data_, data_ + begin_, size());
  end_ -= std::exchange(begin_, 0);
}

}  // namespace headroom::detail
