// A region's limit on entries or bytes. Thread-safe.
//
// An entry's weight is 1 under a limit on entries, and its size under a limit on bytes. The weight is reserved before
// the entry is linked, so the region stays within its limit, and a limit of N keeps N. The one exception is a write
// that finds every victim in use: it is linked first, and the eviction follows.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include <headroom/options.hpp>

#include "base/src/threads/thread_work.hpp"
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

  /// 0 for null, for an overflowed entry, and in a region without a limit.
  std::size_t weight(const Entry* entry) const noexcept {
    return applies() && entry != nullptr && !entry->is_overflowed() ? weight_of_size(entry->size()) : 0;
  }
  std::size_t weight_of_size(std::size_t entry_size) const noexcept {
    return kind_ == Eviction::Kind::entry_count ? 1 : entry_size;
  }

  bool has_room(std::size_t added, std::size_t removed) const noexcept {
    return !applies() || added <= removed || load_.load() + added - removed <= limit_.load();
  }
  /// Reserves one weight in place of another. False if something must be evicted first.
  bool try_reserve(std::size_t added, std::size_t removed) noexcept {
    if (added == removed) return true;
    std::size_t load = load_.load(std::memory_order_relaxed);
    do {
      if (added > removed && load - removed + added > limit_.load()) return false;
    } while (!load_.compare_exchange_weak(load, load - removed + added));
    ++thread_work.limit_writes;
    return true;
  }
  /// The same, even if that exceeds the limit.
  void reserve(std::size_t added, std::size_t removed) noexcept {
    if (added == removed) return;
    load_.fetch_add(added - removed);
    ++thread_work.limit_writes;
  }
  void release(std::size_t weight) noexcept { reserve(0, weight); }

 private:
  const Eviction::Kind kind_;
  std::atomic<std::size_t> limit_;
  std::atomic<unsigned> setters_{0};
  alignas(64) std::atomic<std::size_t> load_{0};
};

}  // namespace headroom::detail
