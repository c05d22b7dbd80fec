// Lets the host choose which entries a region evicts, for its limit and for memory pressure alike.
#pragma once

#include <any>
#include <cstddef>
#include <string_view>

namespace headroom {

/// One key's entry, as a strategy sees it. It keeps its address from `on_insert` or `on_load` until `on_remove`
/// returns, through overwrites and defragmentation.
class EvictableEntry {
 public:
  EvictableEntry(const EvictableEntry&) = delete;
  EvictableEntry& operator=(const EvictableEntry&) = delete;

  [[nodiscard]] virtual std::string_view key() const noexcept = 0;

  /// Evicts the entry, unless it is in use: held as a Value, or being written. Only `evict` may call it.
  /// Before it returns true it calls `on_remove`, and the entry is gone.
  virtual bool try_evict() noexcept = 0;

  /// For the strategy to use as it likes.
  std::any payload;

 protected:
  EvictableEntry() = default;
  ~EvictableEntry() = default;
};

/// Serves one region. Nothing runs concurrently: the region makes one call at a time, from any thread, so a strategy
/// needs no lock. The one nested call is `on_remove` from `try_evict`. Reads of the region wait their turn, so be
/// brief. A strategy must not call the cache; a write that it tries gets `deadlock`.
///
/// What it throws is logged. An entry whose `on_insert` or `on_load` throws is not shown again, and is evicted at once.
/// If `evict` frees nothing, the write that needed the room gets `low_memory`.
class EvictionStrategy {
 public:
  virtual ~EvictionStrategy() = default;

  /// Called first. `limit` is the region's, in entries or bytes, or 0. If it throws, the region is not created.
  virtual void initialize(std::size_t /*limit*/) {}
  /// Called last, when every entry has been removed.
  virtual void close() {}

  // `value` is valid only during the call.
  virtual void on_insert(EvictableEntry& /*entry*/, std::string_view /*value*/) {}
  /// The value came from the data source or the disk.
  virtual void on_load(EvictableEntry& entry, std::string_view value) { on_insert(entry, value); }
  virtual void on_update(EvictableEntry& /*entry*/, std::string_view /*value*/) {}
  virtual void on_read(EvictableEntry& /*entry*/) {}
  /// The entry has left memory, for any reason.
  virtual void on_remove(EvictableEntry& /*entry*/) {}

  /// Calls `try_evict` on the least valuable entries until `count` are gone, and returns how many are.
  virtual std::size_t evict(std::size_t count) = 0;
};

}  // namespace headroom
