// The adaptive orders of one segment: two CLOCK queues, and *ghosts*, which are fingerprints of evicted keys. Needs
// the segment's lock.
//
// New keys enter the cold clock, which supplies every victim. A key reaches the hot clock by being used often while
// cold, or by coming back soon after its eviction. As in LIRS, "soon" is measured by how far the hot clock has turned.
// Scans and long loops do neither. Returning keys also move the boundary between the clocks, so a workload that favours
// recency gets a large cold clock, which behaves like `lru`.
//
// `hits_per_byte` is the same with *weighing*, which makes an entry's time in the cache about proportional to its uses
// divided by its size. A small entry starts hot, outlasts several laps unused, and keeps its count of uses for longer.
// A large one must come back sooner, or be used more often. If all entries have one size, nothing differs.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "regions/src/index/order.hpp"

namespace headroom::detail {

/// Whether a new key was written because a read had missed it, or ahead of any read.
enum class Demand : std::uint8_t { after_miss, ahead };

class Adaptive {
 public:
  /// Whether and where to find an entry's size.
  enum class Weighing : std::uint8_t { none, by_size, by_stated_size };

  Adaptive() = default;
  Adaptive(const Adaptive&) = delete;
  Adaptive& operator=(const Adaptive&) = delete;
  ~Adaptive() { resize(0); }

  /// Starts fetching where the key's ghost would be. It needs no lock, since a wrong address is harmless.
  void prefetch(Hash hash) const noexcept { prefetch_to_write(ghosts(), bucket_for(hash) * sizeof(Bucket)); }
  /// Where a new entry starts. Learns from its key's ghost, if there is one.
  Standing admit(Hash hash, const Order& order, Entry& entry, Demand demand, Weighing weighing) noexcept;
  /// As `Order::choose_victim`.
  Slot choose_victim(Table table, Order& order, Exemptions& exempt, Weighing weighing) noexcept;
  /// Leaves a ghost of an entry that was evicted.
  void remember(Hash hash, Standing standing) noexcept;

  /// Whether the ghosts were sized for about this many entries.
  bool suits(std::uint32_t entries) const noexcept {
    return 4 * entries >= 3 * sized_for_ && 2 * entries <= 3 * sized_for_;
  }
  /// Forgets every ghost, and makes room for those of `entries` entries. Without memory it does without ghosts.
  void resize(std::uint32_t entries) noexcept;
  /// Whether it has ghosts in use, which it has from its first eviction on.
  bool is_evicting() const noexcept { return sized_for_ != 0; }
  /// Follows `resize`. The memory is then only set aside, so that the first evictions do not make the cache grow.
  void set_aside() noexcept { sized_for_ = 0; }
  std::size_t bytes() const noexcept { return bucket_count() * sizeof(Bucket); }

 private:
  static constexpr float min_share = 0.01F;

  /// Counts events as a multiple of the segment's size. A stamp is an 8-bit reading of it, and wraps after 8 sizes.
  struct Odometer {
    std::uint32_t value = 0;

    std::uint8_t stamp() const noexcept { return static_cast<std::uint8_t>(value >> 24U); }
    float since(std::uint8_t then) const noexcept {
      return static_cast<float>(static_cast<std::uint8_t>(stamp() - then)) / 32;
    }
  };

  struct Ghost {
    std::uint16_t tag : 15;  // 0 in a free place.
    std::uint16_t demoted : 1;
    std::uint8_t hand;     // A stamp of hand_.
    std::uint8_t evicted;  // A stamp of evicted_[demoted].
  };
  struct alignas(32) Bucket {
    std::array<Ghost, 8> ghosts;
  };

  static std::uint16_t tag_of(Hash hash) noexcept { return std::max<std::uint16_t>(hash & 0x7fffU, 1); }
  Bucket* ghosts() const noexcept { return ghosts_.load(std::memory_order_relaxed); }
  std::uint32_t bucket_count() const noexcept { return bucket_count_.load(std::memory_order_relaxed); }
  std::uint32_t bucket_for(Hash hash) const noexcept {
    return scale_to(static_cast<std::uint32_t>(hash), bucket_count());
  }
  void place_newest() noexcept;
  bool learn_from(Ghost ghost, const Order& order, float size) noexcept;
  void move_boundary(float entries) noexcept;
  static float size_of(const Entry& entry, Weighing weighing) noexcept;
  /// As a multiple of the usual size. 1 without weighing.
  float relative_size(const Entry& entry, Weighing weighing) const noexcept;
  bool deserves_to_stay(std::uint8_t uses, float size, bool is_hot) const noexcept;
  /// Gives a small entry back the uses that requeueing it has cleared, or all but one.
  void remember_uses(Entry& entry, std::uint8_t uses, float size) const noexcept;
  /// True with this probability. The outcome changes as the hot hand moves.
  bool happens(float chance) const noexcept;

  std::atomic<Bucket*> ghosts_{nullptr};  // Owned.
  std::atomic<std::uint32_t> bucket_count_{0};
  // The newest ghost waits here while its bucket is being prefetched.
  Ghost newest_{};
  std::uint32_t newest_bucket_ = 0;
  float cold_share_ = min_share;  // The cold clock's target.
  float usual_size_ = 0;          // A moving average over new entries.
  std::uint32_t sized_for_ = 0;
  std::uint32_t tick_ = 0;           // One event on an odometer.
  Odometer hand_;                    // Arrivals at the back of the hot clock.
  std::array<Odometer, 2> evicted_;  // Evictions of entries that were never hot, and of demoted ones.
};

}  // namespace headroom::detail
