// Evicts from one region, for a writer or for the evictor pool. Thread-safe.
//
// A SegmentPicker chooses a segment, and that segment's Order chooses the entries.
#pragma once

#include <limits>
#include <optional>
#include <span>
#include <vector>

#include "evictor-pool/src/evictor_pool.hpp"
#include "regions/src/eviction/segment_picker.hpp"
#include "regions/src/eviction/turns.hpp"
#include "regions/src/expiry/expirer.hpp"

namespace headroom::detail {

class RegionEvictor {
 public:
  RegionEvictor(EntryMap& map, Expirer& expirer, Turns& turns);
  RegionEvictor(const RegionEvictor&) = delete;
  RegionEvictor& operator=(const RegionEvictor&) = delete;
  /// For a region with a disk or a strategy, before it is used.
  void remove_through(Remover& remover) noexcept { remover_ = &remover; }

  /// What the evictor pool sees of a heap-LRU region, in ascending order of address. Empty for any other region.
  std::span<Evictable* const> buckets() const noexcept { return evictables_; }

  /// Frees `bytes` of the resource, or as many as it can, and returns how many it freed. Expired entries of any region
  /// go first. The key `spared` stays. A run of victims that has begun may go on for `extra` bytes more.
  std::size_t evict_bytes(Resource resource, std::size_t bytes, const std::string_view* spared = nullptr,
                          std::size_t extra = 0) noexcept;
  /// With the pointers to them, here and in the pool.
  std::size_t bucket_bytes() const noexcept { return buckets_.size() * (sizeof(Bucket) + 2 * sizeof(void*)); }

  Turns::Seat& seat() noexcept { return seat_; }
  /// As `evict_bytes`, but only for as long as it is the region's turn, and it gives up after a few second chances.
  std::size_t take_turn(Resource resource, std::size_t bytes, const std::string_view* spared) noexcept;
  /// Expires or evicts one entry of this region. False if none can go. With `kept`, the victim's share of the limit may
  /// be added to that rather than released, so that a put takes its place without writing to the shared count.
  bool evict_for_limit(Exemptions exempt, std::size_t* kept = nullptr) noexcept;
  /// Ends each write: evicts down to the region's limit, and applies the touch threshold.
  void keep_to_limit() noexcept;
  Result<> set_limit(std::size_t limit) noexcept;

 private:
  /// What one run of victims is for.
  struct Need {
    Resource resource;
    std::size_t bytes = 1;  // The run ends once it has this many.
    Exemptions exempt{};
    std::size_t* kept = nullptr;  // As for `evict_for_limit`.
    bool is_turn = false;         // The run may end with no victim, after a few second chances.
  };

  class Bucket final : public Evictable {
   public:
    Bucket(RegionEvictor& region, std::uint32_t number) noexcept
        : region_(&region), start_(Position{number} << 32U), picker_(number) {}

    bool eligible(Resource resource) const noexcept override;
    std::optional<std::size_t> evict(Resource resource, std::size_t bytes) noexcept override;

   private:
    Position end() const noexcept { return start_ + (Position{1} << 32U); }
    std::size_t estimate_entries() const noexcept;

    RegionEvictor* region_;
    Position start_;
    SegmentPicker picker_;
  };

  /// While its turns meet only used entries, a region goes through its segments in order. Random picks would come back
  /// to some entries too soon, and find them unused. Returns a segment, and how many of its entries to look at.
  std::pair<Position, std::uint32_t> next_in_sweep() noexcept;
  /// Whether another region should evict instead.
  bool passes(Resource resource) noexcept;
  // These evict one run of victims, and return how much of the resource that freed. nullopt if nothing can go.
  std::optional<std::size_t> evict_run(const Need& need) noexcept;
  std::optional<std::size_t> evict_run(Position from, Position to, SegmentPicker& picker, const Need& need) noexcept;
  // These two add the number of their victims to `count`.
  std::optional<std::size_t> unlink_run(Position from, Position to, SegmentPicker& picker, const Need& need,
                                        std::size_t& count) noexcept;
  std::optional<std::size_t> remove_one(Position from, Position to, SegmentPicker& picker, const Need& need,
                                        std::size_t& count) noexcept;

  EntryMap& map_;
  Expirer& expirer_;
  Turns& turns_;
  Remover* remover_ = nullptr;
  std::vector<Bucket> buckets_;
  std::vector<Evictable*> evictables_;
  alignas(64) Turns::Seat seat_{map_};
  std::atomic<bool> is_busy_{false};  // Its last run in a turn evicted nothing.
  SpinLock sweep_lock_;
  Position sweep_position_ HEADROOM_GUARDED_BY(sweep_lock_) = 0;
  std::uint32_t sweep_ HEADROOM_GUARDED_BY(sweep_lock_) = 0;
};

}  // namespace headroom::detail
