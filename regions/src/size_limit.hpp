// A region's limit on entries or bytes. Thread-safe.
//
// Room is reserved before an entry goes in, so the region is never over its limit, and a limit of N keeps N. Only when
// every victim is itself being written does a write go in first, and get evicted for afterwards.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include <headroom/options.hpp>

#include "base/src/thread_work.hpp"
#include "regions/src/entry/entry.hpp"

namespace headroom::detail {

class SizeLimit {
 public:
  explicit SizeLimit(Eviction eviction) noexcept : kind_(eviction.kind()), limit_(eviction.limit()) {}

  bool applies() const noexcept { return kind_ == Eviction::Kind::entry_count || kind_ == Eviction::Kind::memory_size; }
  std::size_t limit() const noexcept { return limit_.load(std::memory_order_relaxed); }
  std::size_t load() const noexcept { return load_.load(); }
  /// Calls `evict_excess` with the new limit in force. Meanwhile writers evict only for what they add themselves.
  template <typename F>
  void set_limit(std::size_t limit, F evict_excess) noexcept {
    ++setters_;
    limit_.store(limit);
    evict_excess();
    --setters_;
  }
  bool is_being_lowered() const noexcept { return setters_ != 0; }
  bool exceeded() const noexcept { return applies() && load_.load() > limit_.load(); }
  bool can_never_hold(std::size_t entry_size) const noexcept {
    return applies() && weight_of_size(entry_size) > limit();
  }

  /// The share of the limit that is used, in percent.
  double percentage() const noexcept { return 100.0 * static_cast<double>(load_) / static_cast<double>(limit()); }

  /// 0 for none, and for one that is overflowed.
  std::size_t weight(const Entry* entry) const noexcept {
    return applies() && entry != nullptr && !entry->is_overflowed() ? weight_of_size(entry->size()) : 0;
  }
  std::size_t weight_of_size(std::size_t entry_size) const noexcept {
    return kind_ == Eviction::Kind::entry_count ? 1 : entry_size;
  }

  bool has_room(std::size_t added, std::size_t removed) const noexcept {
    return !applies() || added <= removed || load_.load() + added - removed <= limit_.load();
  }
  /// Makes room for one weight in place of another. False if something must be evicted first.
  bool try_reserve(std::size_t added, std::size_t removed) noexcept {
    if (added == removed) return true;
    std::size_t load = load_.load(std::memory_order_relaxed);
    do {
      if (added > removed && load - removed + added > limit_.load()) return false;
    } while (!load_.compare_exchange_weak(load, load - removed + added));
    ++thread_work.limit_writes;
    return true;
  }
  void reserve(std::size_t added, std::size_t removed) noexcept {
    if (added == removed) return;
    load_.fetch_add(added - removed);
    ++thread_work.limit_writes;
  }

 private:
  const Eviction::Kind kind_;
  std::atomic<std::size_t> limit_;
  std::atomic<unsigned> setters_{0};
  alignas(64) std::atomic<std::size_t> load_{0};
};

}  // namespace headroom::detail
