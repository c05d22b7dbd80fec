// How expiry and eviction reach the parts that are built on them, without depending on those parts.
#pragma once

#include <memory>
#include <optional>

#include "regions/src/map/entry_map.hpp"

namespace headroom::detail {

/// Removes entries from a region whose disk or strategy must be told. Keys that are being written are skipped.
/// The first two return how many bytes of the resource they freed, or nullopt if they could do nothing.
class Remover {
 public:
  /// Evicts the strategy's choice, or else an entry that `nominate` returns.
  virtual std::optional<std::size_t> evict_one(Resource resource, FunctionRef<Value()> nominate) noexcept = 0;
  /// Expires the held entry's key, if that is still due.
  virtual std::optional<std::size_t> try_expire(Value held, Resource resource) noexcept = 0;
  /// Keeps the loads that are under way from being stored.
  virtual void make_loads_stale() noexcept = 0;

 protected:
  ~Remover() = default;
};

/// Whether somebody needs the memory now.
enum class Urgency : std::uint8_t { background, needed };

/// A region, as the expirer, the reclaimer and the defragmenter see it.
class ManagedRegion {
 public:
  virtual EntryMap& map() noexcept = 0;
  // As the methods of the same names in RegionExpiry and RegionEvictor.
  virtual std::size_t expire_some(Position position, Resource resource, Urgency urgency) noexcept = 0;
  virtual std::size_t evict_bytes(Resource resource, std::size_t bytes) noexcept = 0;
  virtual std::size_t take_turn(Resource resource, std::size_t bytes, const std::string_view* spared) noexcept = 0;

 protected:
  ~ManagedRegion() = default;
};

/// All regions of a cache.
class ManagedRegions {
 public:
  /// Null if there is no such region.
  virtual std::shared_ptr<ManagedRegion> with_id(RegionId id) noexcept = 0;
  /// Calls `visit` with no lock held, until it returns false. Each call starts one region further on than the last.
  virtual void for_each(FunctionRef<bool(ManagedRegion&)> visit) noexcept = 0;

 protected:
  ~ManagedRegions() = default;
};

}  // namespace headroom::detail
