// A small model of a region, which keeps a sample of its keys in the same eviction order, but no values. Not
// thread-safe.
#pragma once

#include "regions/src/index/index.hpp"

namespace headroom::detail {

class Miniature {
 public:
  using Key = std::uint32_t;
  /// What stands in for a value.
  struct Record {
    std::uint32_t size;      // Of the real entry. It comes first, where the order expects it.
    std::uint32_t deadline;  // By the caller's clock.
  };
  enum class Unit : std::uint8_t { entries, bytes };

  Miniature(EvictionOrder order, Unit unit, KeyHash hash, EntryStore& store, DeadlineQueue& deadlines)
      : index_(0, 1, order, hash, store, deadlines, Index::Sizes::in_values),
        max_uses_(max_uses_in(order)),
        is_adaptive_(is_adaptive(order)),
        unit_(unit) {}
  Miniature(const Miniature&) = delete;
  Miniature& operator=(const Miniature&) = delete;
  ~Miniature() {
    remove_if([](Key) { return true; });
  }

  /// Returns whether the key is here and alive at `now`. With a record, the key has it afterwards.
  bool use(Key key, std::uint32_t now, const Record* record, bool counts_as_use = true) noexcept;
  void remove(Key key) noexcept;
  void remove_if(FunctionRef<bool(Key)> is_unwanted) noexcept;
  /// Takes effect at the next insertion. `is_growing` says that the region is still filling.
  void set_capacity(double capacity, bool is_growing) noexcept {
    capacity_ = capacity;
    fills_hot_clock_ = is_growing && is_adaptive_;
  }

  std::size_t entries() const noexcept { return entries_; }
  /// Its own memory.
  std::size_t bytes() const noexcept { return index_.bytes(); }

 private:
  std::size_t weight_of(const Record& record) const noexcept { return unit_ == Unit::bytes ? record.size : 1; }
  void insert(Key key, const Record& record) noexcept;
  bool evict_one() noexcept;
  /// For an entry that has left the index.
  void destroy(Entry& entry) noexcept;

  Index index_;
  const std::uint8_t max_uses_;
  const bool is_adaptive_;
  const Unit unit_;
  bool fills_hot_clock_ = false;
  Random random_{1};
  double capacity_ = 0;
  std::size_t weight_ = 0;
  std::size_t entries_ = 0;
};

}  // namespace headroom::detail
