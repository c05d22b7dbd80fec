// Chooses the segment that an evictor takes its next victims from. Not thread-safe.
//
// It picks the fuller of two random segments, which keeps them all about the same age, and stays there for a short run
// of victims, which are fetched together.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "base/src/random.hpp"
#include "base/src/threads/thread_work.hpp"
#include "regions/src/index/index.hpp"

namespace headroom::detail {

class SegmentPicker {
 public:
  constexpr explicit SegmentPicker(std::uint64_t seed) noexcept : random_(seed) {}

  /// Makes a thread's picker differ from others that started with the same seed.
  void mix_into_seed(std::uint64_t bits) noexcept {
    if (victims_left_ == 0) random_ = Random(random_() + bits);
  }

  /// Calls `take(segment, position, most)`, which returns how many victims it took, on segments from `from` to `to`
  /// until it takes some. False if it never does.
  template <typename F>
  bool take_victims(Index& index, Position from, Position to, F take) noexcept {
    const auto position_of = [&](std::uint32_t place) { return from + place * ((to - from) >> 32U); };
    const bool has_moved = victims_left_ == 0;
    if (has_moved) {
      const std::uint64_t bits = random_();
      const std::array places{static_cast<std::uint32_t>(bits), static_cast<std::uint32_t>(bits >> 32U)};
      place_ = std::ranges::max(places, {}, [&](auto place) { return index.segment_at(position_of(place)).density(); });
      victims_left_ = EntryStore::max_run;
    }
    {
      Index::Locked segment(index, position_of(place_));
      victims_left_ = std::min(victims_left_, segment->order.evictable() / run_divisor + 1);
      if (has_moved) segment.fetch_victims(victims_left_);
      const std::uint32_t taken = take(segment, position_of(place_), victims_left_);
      victims_left_ = taken != 0 ? victims_left_ - taken : 0;
      if (taken != 0) [[likely]] {
        return true;
      }
    }
    return search(index, from, to, [&](Position position) {
      ++thread_work.searched;
      Index::Locked segment(index, position);
      return take(segment, position, 1) != 0;
    });
  }

 private:
  // A run is no more than this fraction of its segment, so that segments stay the same age.
  static constexpr std::uint32_t run_divisor = 128;
  // If this many segments have only exempt entries, the search gives up.
  static constexpr std::size_t max_searched_segments = 256;

  /// For a region that is nearly empty, or whose entries are mostly held.
  [[gnu::noinline]] static bool search(Index& index, Position from, Position to,
                                       FunctionRef<bool(Position)> take_at) noexcept {
    bool found = false;
    if (to - from != index.end()) {
      // Only the pool's threads evict from a single bucket, so no caller waits for this walk.
      index.for_each_segment(from, to, [&](Position position, std::uint32_t size) {
        found = size != 0 && take_at(position);
        return !found;
      });
      return found;
    }
    for (std::size_t left = std::min(index.occupied_segments(), max_searched_segments); left != 0 && !found; --left) {
      const std::optional<Position> position = index.next_occupied_segment();
      found = position && take_at(*position);
    }
    return found;
  }

  Random random_;
  std::uint32_t place_ = 0;  // Where it is evicting, as a fraction of the range from `from` to `to`.
  std::uint32_t victims_left_ = 0;
};

}  // namespace headroom::detail
