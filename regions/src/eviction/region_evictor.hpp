// Evicts from one region, for a writer or for the evictor pool. Thread-safe.
//
// A SegmentPicker chooses a segment, and that segment's Order chooses the entries.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "evictor-pool/src/evictor_pool.hpp"
#include "regions/src/eviction/segment_picker.hpp"
#include "regions/src/expiry/expirer.hpp"

namespace headroom::detail {

class RegionEvictor {
 public:
  RegionEvictor(EntryMap& map, Expirer& expirer);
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

  /// Whether evicting from this region frees any of the resource.
  bool relieves(Resource resource) const noexcept;
  // These evict one run of victims, and return how much of the resource that freed. nullopt if nothing can go.
  std::optional<std::size_t> evict_run(const Need& need) noexcept;
  std::optional<std::size_t> evict_run(Position from, Position to, SegmentPicker& picker, const Need& need) noexcept;

  EntryMap& map_;
  Expirer& expirer_;
  Remover* remover_ = nullptr;
  std::vector<Bucket> buckets_;
  std::vector<Evictable*> evictables_;
};

}  // namespace headroom::detail
