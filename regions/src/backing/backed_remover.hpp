// Evicts, expires and invalidates in a backed region, and tells the disk and the strategy. Thread-safe.
#pragma once

#include <atomic>

#include "regions/src/backing/disk.hpp"
#include "regions/src/backing/key_locks.hpp"
#include "regions/src/backing/loads.hpp"
#include "regions/src/backing/source.hpp"
#include "regions/src/backing/strategy_host.hpp"

namespace headroom::detail {

/// What is behind a region, and the locks and loads on its keys. The classes that use them are in this folder.
struct BackingParts {
  Source source;
  Disk disk;
  std::optional<StrategyHost> strategy{};
  KeyLocks locks{};
  Loads loads{};

  /// With only a source, evicting just drops a copy, and needs no key's lock.
  bool evicts_under_lock() const noexcept { return disk.is_used() || strategy; }
};

class BackedRemover final : public Remover {
 public:
  BackedRemover(EntryMap& map, BackingParts& parts) noexcept : map_(map), parts_(parts) {}

  std::optional<std::size_t> evict_one(Resource resource, FunctionRef<Value()> nominate) noexcept override;
  std::optional<std::size_t> try_expire(Value held, Resource resource) noexcept override;
  void make_loads_stale() noexcept override { parts_.loads.make_all_stale(); }

  /// Evicts the key for a caller that names it. `taken`, unless it is null, receives the value.
  Result<> evict_key(std::string_view key, Value* taken) noexcept;
  /// Reserves a write's share of the region's limit, and evicts for it.
  Result<> make_room(PendingWrite& write, Origin origin) noexcept;

  // These need the key's lock.
  void expire_if_due(std::string_view key) noexcept;
  void evict(std::string_view key) noexcept;
  /// As `EntryMap::drop`, but returns how many bytes it freed. Only an invalidation that the disk refuses fails.
  Result<std::size_t> drop(std::string_view key, Cause cause, bool keep_key) noexcept;

 private:
  // These leave it to the caller to retire the old entry, once it no longer holds it. Null if there is none.
  Result<Entry*> unlink_evicted(std::string_view key) noexcept;
  Result<Entry*> unlink_dropped(std::string_view key, Cause cause, bool keep_key) noexcept;
  Entry* unlink_expired(std::string_view key) noexcept;
  std::size_t retire(Entry* entry, Resource resource) noexcept;
  std::optional<std::size_t> evict_by_strategy(Resource resource) noexcept;

  EntryMap& map_;
  BackingParts& parts_;
  std::atomic<std::uint64_t> busy_victims_{0};  // Evictions that failed only because the victim was being written.
  std::atomic<std::size_t> overshoots_{0};      // Writes let past the limit since one last fitted or evicted.
};

}  // namespace headroom::detail
