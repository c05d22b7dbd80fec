// A key and its value in one chunk, on the heap or in the arena:
//
//   | chunk header 8 | entry header 8 | key | value | padding to 8 | idle deadline 8 | deadline 8 |
//
// Only entries that expire have the deadlines. The key and the value never change. An overwrite makes a new entry.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <new>
#include <string_view>

#include <headroom/resource_manager.hpp>

#include "base/src/deadline_clock.hpp"
#include "base/src/prefetch.hpp"
#include "offheap/src/chunk.hpp"

namespace headroom::detail {

using RegionId = std::uint16_t;

/// Where an entry stands in its segment's eviction order. An overflowed one is parked outside it.
enum class Standing : std::uint8_t { hot, cold, demoted, parked };

/// What sets an entry apart from a plain one.
struct Traits {
  bool invalid = false;     // It has no value.
  bool overflowed = false;  // Its value is not in memory. In its place is the value's size.
  bool on_disk = false;     // The disk store has its value.
  bool watched = false;     // Each read must be reported to the region.
  TimePoint expires_at = never;
  TimePoint idle_until = never;

  constexpr std::size_t deadline_count() const noexcept {
    return idle_until != never ? 2 : static_cast<std::size_t>(expires_at != never);
  }
};

class Entry {
 public:
  /// Values up to this size stay on the heap in any region.
  static constexpr std::size_t max_heap_only_value = 8;

  static constexpr std::size_t size_for(std::string_view key, std::string_view value, const Traits& traits) noexcept {
    return Chunk::size_for(sizeof(Entry) + key.size() + value.size() + traits.deadline_count() * sizeof(TimePoint));
  }

  /// Fills a private chunk of at least `size_for(key, value, traits)` bytes, and gives it its first reference.
  static Entry& create(Chunk& chunk, Resource memory, RegionId region, std::string_view key, std::string_view value,
                       const Traits& traits) noexcept {
    auto* entry = new (chunk.payload()) Entry;
    entry->region_ = region;
    entry->key_size_ = static_cast<std::uint16_t>(key.size());
    const std::size_t deadlines = traits.deadline_count();
    const unsigned flags = (memory == Resource::off_heap ? off_heap_flag : 0) | (traits.invalid ? invalid_flag : 0) |
                           (traits.overflowed ? overflowed_flag : 0) | (traits.on_disk ? on_disk_flag : 0) |
                           (traits.watched ? watched_flag : 0) | (deadlines >= 1 ? timed_flag : 0) |
                           (deadlines == 2 ? idles_flag : 0);
    entry->flags_.store(static_cast<std::uint8_t>(flags), std::memory_order_relaxed);
    if (traits.overflowed) entry->standing_ = Standing::parked;
    if (deadlines >= 1) new (&entry->trailer(1)) std::atomic(traits.expires_at);
    if (deadlines == 2) new (&entry->trailer(2)) std::atomic(traits.idle_until);
    entry->padding_ = static_cast<std::uint8_t>(chunk.size() - headers - key.size() - value.size());
    auto* bytes = reinterpret_cast<char*>(entry + 1);
    key.copy(bytes, key.size());
    value.copy(bytes + key.size(), value.size());
    chunk.publish();
    return *entry;
  }

  static Entry& in(Chunk& chunk) noexcept { return *static_cast<Entry*>(chunk.payload()); }

  /// Starts fetching an entry's first three lines at once, where reading it would wait for the header to learn the
  /// size. The entry may be null or freed.
  static void prefetch(const Entry* entry) noexcept {
    for (const std::ptrdiff_t offset : {-8, 56, 120}) prefetch_to_read(entry, offset);
  }

  /// The headers and a short key, which may lie across two lines.
  static void prefetch_header(const Entry* entry) noexcept {
    for (const std::ptrdiff_t offset : {-8, 23}) prefetch_to_read(entry, offset);
  }

  Chunk& chunk() const noexcept { return Chunk::of_payload(this); }
  std::size_t size() const noexcept { return chunk().size(); }
  RegionId region() const noexcept { return region_; }
  Resource memory() const noexcept { return has(off_heap_flag) ? Resource::off_heap : Resource::heap; }

  std::string_view key() const noexcept { return {bytes(), key_size_}; }
  std::string_view value() const noexcept { return {bytes() + key_size_, size() - headers - key_size_ - padding_}; }

  bool has_key(std::string_view key) const noexcept { return is_short(key) ? has_short_key(key) : key == this->key(); }

  /// Two overlapping words cover these keys, which are the commonest, so they are hashed and compared without a call.
  static bool is_short(std::string_view key) noexcept { return key.size() > 8 && key.size() <= 16; }
  bool has_short_key(std::string_view key) const noexcept {
    if (key.size() != key_size_) return false;
    const std::size_t tail = key.size() - 8;
    return ((word(bytes()) ^ word(key.data())) | (word(bytes() + tail) ^ word(key.data() + tail))) == 0;
  }

  /// It has a value, and a read needs to do nothing but take it.
  bool is_plain() const noexcept { return !has(~(off_heap_flag | on_disk_flag)); }
  /// The same, if its one deadline has not passed.
  bool is_plain_but_timed() const noexcept { return !has(~(off_heap_flag | on_disk_flag | timed_flag)); }
  /// In memory.
  bool has_value() const noexcept { return !has(invalid_flag | overflowed_flag); }
  bool is_overflowed() const noexcept { return has(overflowed_flag); }
  bool has_value_only_on_disk() const noexcept { return is_overflowed() && !has(invalid_flag); }
  bool is_invalid() const noexcept { return has(invalid_flag); }
  bool is_on_disk() const noexcept { return has(on_disk_flag); }
  std::size_t disk_bytes() const noexcept {
    if (!is_on_disk()) return 0;
    return is_overflowed() ? word(value().data()) : value().size();
  }
  Traits traits() const noexcept {
    return {is_invalid(), is_overflowed(), is_on_disk(), has(watched_flag), expires_at(), idle_until()};
  }

  /// A batch is changing it. Whoever sees this must take the segment's lock, and so waits for the whole batch.
  bool is_committing() const noexcept { return has(committing_flag); }
  // These need the segment's lock.
  void mark_invalid() noexcept { flags_.fetch_or(invalid_flag, std::memory_order_release); }
  void mark_committing() noexcept { flags_.fetch_or(committing_flag, std::memory_order_release); }
  void mark_committed() noexcept { flags_.fetch_xor(committing_flag, std::memory_order_release); }

  bool is_timed() const noexcept { return has(timed_flag); }
  bool idles() const noexcept { return has(idles_flag); }
  TimePoint expires_at() const noexcept { return is_timed() ? trailer(1).load(std::memory_order_acquire) : never; }
  TimePoint idle_until() const noexcept { return idles() ? trailer(2).load(std::memory_order_acquire) : never; }
  TimePoint deadline() const noexcept { return std::min(expires_at(), idle_until()); }
  // Deadlines only move later, and only those that the entry was made with.
  void postpone_expiry(TimePoint time) noexcept {
    if (time > expires_at()) trailer(1).store(time, std::memory_order_release);
  }
  void postpone_idling(TimePoint time) noexcept {
    if (time > idle_until()) trailer(2).store(time, std::memory_order_release);
  }

  /// Counts a use, up to `most`. Racing readers may lose one, and a hot entry is not written to at all.
  void touch(std::uint8_t most) noexcept {
    if (const std::uint8_t count = uses(); count < most) uses_.store(count + 1, std::memory_order_relaxed);
  }
  std::uint8_t uses() const noexcept { return uses_.load(std::memory_order_relaxed); }
  void forget_uses() noexcept { uses_.store(0, std::memory_order_relaxed); }

  // These need the segment's lock.
  Standing standing() const noexcept { return standing_; }
  void set_standing(Standing standing) noexcept { standing_ = standing; }
  void take_place_of(const Entry& old) noexcept {
    standing_ = old.standing_;
    uses_.store(old.uses(), std::memory_order_relaxed);
  }

 private:
  static constexpr std::size_t headers = 16;
  static constexpr unsigned off_heap_flag = 1;
  static constexpr unsigned invalid_flag = 2;
  static constexpr unsigned overflowed_flag = 4;
  static constexpr unsigned on_disk_flag = 8;
  static constexpr unsigned watched_flag = 16;
  static constexpr unsigned committing_flag = 32;
  static constexpr unsigned timed_flag = 64;
  static constexpr unsigned idles_flag = 128;

  Entry() = default;

  bool has(unsigned flags) const noexcept { return (flags_.load(std::memory_order_acquire) & flags) != 0; }
  std::atomic<TimePoint>& trailer(std::size_t from_end) const noexcept {
    return *reinterpret_cast<std::atomic<TimePoint>*>(chunk().begin() + size() - from_end * sizeof(TimePoint));
  }
  const char* bytes() const noexcept { return reinterpret_cast<const char*>(this + 1); }
  static std::uint64_t word(const char* at) noexcept {
    std::uint64_t bits = 0;
    std::memcpy(&bits, at, sizeof bits);
    return bits;
  }

  RegionId region_ = 0;  // Tells the defragmenter which index points here.
  std::uint16_t key_size_ = 0;
  std::atomic<std::uint8_t> flags_{0};
  std::uint8_t padding_ = 0;  // With the deadlines.
  std::atomic<std::uint8_t> uses_{0};
  Standing standing_ = Standing::hot;
};

static_assert(sizeof(Chunk) + sizeof(Entry) == 16);

}  // namespace headroom::detail
