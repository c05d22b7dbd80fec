// A key and its value in one chunk, on the heap or in the arena:
//
//   | chunk header 8 | region 2 | key size 1 | marks 1 | key | value | padding to 8 | trailer |
//
//   marks:   | bytes after the value: 5 | on disk: 1 | uses: 2 |
//   trailer: | generation 8 | idle deadline 8 | deadline 8 |
//
// The trailer has only the words that the entry needs. A key of 255 bytes or more starts with two bytes for its size.
// The flags that a read must check are in the chunk's header. The key and the value never change: an overwrite makes a
// new entry.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <new>
#include <span>
#include <string_view>

#include <headroom/resource_manager.hpp>

#include "base/src/inline_bytes.hpp"
#include "base/src/prefetch.hpp"
#include "base/src/system/deadline_clock.hpp"
#include "offheap/src/chunk.hpp"

namespace headroom::detail {

using RegionId = std::uint16_t;

/// An entry's flags and deadlines. The defaults describe a *plain* entry, which the fast read can serve.
struct Traits {
  bool invalid = false;     // It has no value.
  bool overflowed = false;  // Its value is not in memory. In its place is the value's size.
  bool on_disk = false;     // The disk store has its value.
  bool watched = false;     // Each read must be reported to the region.
  TimePoint expires_at = never;
  TimePoint idle_until = never;
  /// Which of its region's generations it was written in, or 0 if the region has none. See EntryDeadlines.
  std::uint64_t generation = 0;

  constexpr std::size_t deadline_count() const noexcept {
    return idle_until != never ? 2 : static_cast<std::size_t>(expires_at != never);
  }
  constexpr std::size_t trailer_size() const noexcept {
    return (deadline_count() + (generation != 0 ? 1 : 0)) * sizeof(TimePoint);
  }
};

class Entry {
 public:
  /// A value up to this size is *tiny*. As in Geode, its entry is not in the off-heap statistics.
  static constexpr std::size_t max_tiny_value = 8;
  /// From this size on, a key's size does not fit in the header.
  static constexpr std::size_t long_key = 255;

  static constexpr std::size_t size_for(std::string_view key, std::string_view value, const Traits& traits) noexcept {
    return Chunk::size_for(sizeof(Entry) + stored_size(key) + value.size() + traits.trailer_size());
  }

  /// Fills a chunk of `size_for(key, value, traits)` bytes, and gives it its first reference.
  static Entry& create(Chunk& chunk, RegionId region, std::string_view key, std::string_view value,
                       const Traits& traits) noexcept {
    auto* entry = new (chunk.payload()) Entry;
    const std::size_t after_value = chunk.size() - headers - stored_size(key) - value.size();
    entry->region_ = region;
    entry->key_size_ = static_cast<std::uint8_t>(std::min(key.size(), long_key));
    entry->marks_.store(
        static_cast<std::uint8_t>(after_value << after_value_shift | (traits.on_disk ? on_disk_mark : 0)),
        std::memory_order_relaxed);
    auto* bytes = reinterpret_cast<char*>(entry + 1);
    if (key.size() >= long_key) [[unlikely]] {
      const auto size = static_cast<std::uint16_t>(key.size());
      std::memcpy(bytes, &size, sizeof size);
      bytes += sizeof size;
    }
    key.copy(bytes, key.size());
    value.copy(bytes + key.size(), value.size());
    const std::size_t deadlines = traits.deadline_count();
    if (deadlines >= 1) new (&entry->trailer(1)) std::atomic(traits.expires_at);
    if (deadlines == 2) new (&entry->trailer(2)) std::atomic(traits.idle_until);
    // The padding of a tiny entry can have room for a generation too, and must then say that there is none.
    if (after_value / sizeof(TimePoint) > deadlines) [[unlikely]] {
      std::memcpy(entry->trailer_word(deadlines + 1), &traits.generation, sizeof traits.generation);
    }
    chunk.publish((traits.invalid ? invalid_flag : 0) | (traits.overflowed ? overflowed_flag : 0) |
                  (traits.watched ? watched_flag : 0) | (deadlines >= 1 ? timed_flag : 0) |
                  (deadlines == 2 ? idles_flag : 0));
    return *entry;
  }

  static Entry& in(Chunk& chunk) noexcept { return *static_cast<Entry*>(chunk.payload()); }

  // These start cache misses early. The entry may be null or freed.
  /// Fetches three lines at once. Reading them would first wait for the header, to learn the size.
  static void prefetch(const Entry* entry) noexcept {
    for (const std::ptrdiff_t offset : {-8, 56, 120}) prefetch_to_read(entry, offset);
  }
  static void prefetch_header(const Entry* entry) noexcept {
    for (const std::ptrdiff_t offset : {-8, 3}) prefetch_to_read(entry, offset);
  }
  static void prefetch_header_and_key(const Entry* entry) noexcept {
    for (const std::ptrdiff_t offset : {-8, 56}) prefetch_to_read(entry, offset);
  }

  Chunk& chunk() const noexcept { return Chunk::of_payload(this); }
  std::size_t size() const noexcept { return chunk().size(); }
  RegionId region() const noexcept { return region_; }
  Resource memory() const noexcept {
    return chunk().state() == Chunk::State::on_heap ? Resource::heap : Resource::off_heap;
  }

  std::string_view key() const noexcept {
    if (key_size_ != long_key) [[likely]] {
      return {bytes(), key_size_};
    }
    return {bytes() + sizeof(std::uint16_t), load_bytes<std::uint16_t>(bytes())};
  }
  std::string_view value() const noexcept { return value_from(key().data() + key().size()); }
  /// For an entry that is in no index yet.
  std::span<char> value_to_fill() noexcept {
    auto* start = reinterpret_cast<char*>(this + 1);
    return {start + (value().data() - start), value().size()};
  }
  bool has_key(std::string_view other) const noexcept {
    return other.size() < long_key ? has_short_key(other) : other == key();
  }
  // These two are for a key that is not long. They take its size from the caller's copy, so as not to wait for the
  // entry's cache line.
  bool has_short_key(std::string_view other) const noexcept {
    return key_size_ == other.size() && equal_bytes(bytes(), other.data(), other.size());
  }
  std::string_view value_of(std::string_view own_key) const noexcept { return value_from(bytes() + own_key.size()); }

  bool is_tiny_in_arena() const noexcept { return memory() == Resource::off_heap && value().size() <= max_tiny_value; }

  /// It has a value, and a read needs to do nothing but take it. For an entry with a time to live, `is_alive(deadline)`
  /// decides.
  template <typename F>
  bool is_plain(F is_alive) const noexcept {
    const std::uint32_t flags = chunk().flags();
    if (flags != timed_flag) return flags == 0;
    // The flags are read again, since invalidating an entry removes its deadline.
    return is_alive(trailer(1).load(std::memory_order_acquire)) && chunk().flags() == timed_flag;
  }
  /// Whether it has a value in memory.
  bool has_value() const noexcept { return !has(invalid_flag | overflowed_flag); }
  bool is_overflowed() const noexcept { return has(overflowed_flag); }
  bool has_value_only_on_disk() const noexcept { return is_overflowed() && !has(invalid_flag); }
  bool is_invalid() const noexcept { return has(invalid_flag); }
  bool is_on_disk() const noexcept { return (marks() & on_disk_mark) != 0; }
  std::size_t disk_bytes() const noexcept {
    if (!is_on_disk()) return 0;
    return is_overflowed() ? load_bytes<std::uint64_t>(value().data()) : value().size();
  }
  Traits traits() const noexcept {
    return {is_invalid(), is_overflowed(), is_on_disk(), has(watched_flag), expires_at(), idle_until(), generation()};
  }
  std::uint64_t generation() const noexcept {
    const std::size_t words = (marks() >> after_value_shift) / sizeof(TimePoint);
    const std::size_t deadlines = idles() ? 2 : static_cast<std::size_t>(is_timed());
    return words > deadlines ? load_bytes<std::uint64_t>(trailer_word(deadlines + 1)) : 0;
  }

  /// A batch is changing it. Whoever sees this must take the segment's lock, and so waits for the whole batch.
  bool is_committing() const noexcept { return has(committing_flag); }
  // These need the segment's lock.
  void mark_invalid() const noexcept { chunk().set_flags(invalid_flag); }
  void mark_committing() const noexcept { chunk().set_flags(committing_flag); }
  void mark_committed() const noexcept { chunk().clear_flags(committing_flag); }

  bool is_timed() const noexcept { return has(timed_flag); }
  bool idles() const noexcept { return has(idles_flag); }
  TimePoint expires_at() const noexcept { return is_timed() ? trailer(1).load(std::memory_order_acquire) : never; }
  TimePoint idle_until() const noexcept { return idles() ? trailer(2).load(std::memory_order_acquire) : never; }
  TimePoint deadline() const noexcept { return std::min(expires_at(), idle_until()); }
  void prefetch_deadline() const noexcept { prefetch_to_read(&trailer(1)); }
  /// For an entry that was made with a deadline, and is in no index yet.
  void set_first_expiry(TimePoint time) noexcept { trailer(1).store(time, std::memory_order_relaxed); }
  // Deadlines only move later, and only those that the entry was made with.
  void postpone_expiry(TimePoint time) noexcept {
    if (time > expires_at()) trailer(1).store(time, std::memory_order_release);
  }
  void postpone_idling(TimePoint time) noexcept {
    if (time > idle_until()) trailer(2).store(time, std::memory_order_release);
  }

  /// Counts a use, up to `most`. Racing readers may lose one, and a hot entry is not written to at all.
  void touch(std::uint8_t most) noexcept {
    if (const unsigned seen = marks(); (seen & use_mask) < most) set_marks(seen + 1);
  }
  std::uint8_t uses() const noexcept { return static_cast<std::uint8_t>(marks() & use_mask); }
  void set_uses(std::uint8_t uses) noexcept { set_marks((marks() & ~use_mask) | uses); }

 private:
  static constexpr std::size_t headers = 12;
  static constexpr unsigned use_mask = 3;
  static constexpr unsigned on_disk_mark = 4;
  static constexpr unsigned after_value_shift = 3;

  static constexpr std::uint32_t invalid_flag = 1;
  static constexpr std::uint32_t overflowed_flag = 2;
  static constexpr std::uint32_t watched_flag = 4;
  static constexpr std::uint32_t committing_flag = 8;
  static constexpr std::uint32_t timed_flag = 16;
  static constexpr std::uint32_t idles_flag = 32;
  static_assert(idles_flag < 1U << Chunk::flag_bits);

  Entry() = default;

  static constexpr std::size_t stored_size(std::string_view key) noexcept {
    return key.size() + (key.size() >= long_key ? sizeof(std::uint16_t) : 0);
  }
  bool has(std::uint32_t flags) const noexcept { return (chunk().flags() & flags) != 0; }
  unsigned marks() const noexcept { return marks_.load(std::memory_order_relaxed); }
  void set_marks(unsigned marks) noexcept { marks_.store(static_cast<std::uint8_t>(marks), std::memory_order_relaxed); }
  char* trailer_word(std::size_t from_end) const noexcept {
    return reinterpret_cast<char*>(chunk().begin() + size() - from_end * sizeof(TimePoint));
  }
  std::atomic<TimePoint>& trailer(std::size_t from_end) const noexcept {
    return *reinterpret_cast<std::atomic<TimePoint>*>(trailer_word(from_end));
  }
  std::string_view value_from(const char* begin) const noexcept {
    const char* end = reinterpret_cast<const char*>(&chunk()) + size() - (marks() >> after_value_shift);
    return {begin, static_cast<std::size_t>(end - begin)};
  }
  const char* bytes() const noexcept { return reinterpret_cast<const char*>(this + 1); }

  RegionId region_ = 0;  // Tells the defragmenter which index points here.
  std::uint8_t key_size_ = 0;
  // Only the uses change, so racing stores of the whole byte agree on the rest.
  std::atomic<std::uint8_t> marks_{0};
};

static_assert(sizeof(Chunk) + sizeof(Entry) == 12);

}  // namespace headroom::detail
