// A region that holds the recently used part of a master's data, and follows its changes. Link headroom::local_cache.
// Every method is thread-safe. docs/local-cache.md says how stale a read can be.
#pragma once

#include <chrono>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include <headroom/cache.hpp>
#include <headroom/master.hpp>

namespace headroom {

namespace detail {
class LocalCacheCore;
}

/// What a change at the master does to a local copy.
enum class UpdateMode : std::uint8_t {
  pull,  ///< Drops it, so that the next read asks the master.
  push,  ///< Replaces it.
  none,  ///< Nothing: it stays until its time to live ends.
};

/// Fields keep their order; later releases may append more.
struct LocalCacheOptions {
  bool off_heap = false;
  /// Its own limit. It also gives way to memory pressure, always.
  Eviction eviction = Eviction::entry_count(5'000'000);
  EvictionOrder eviction_order = EvictionOrder::lru;

  UpdateMode update_mode = UpdateMode::pull;
  /// Changes to its keys are applied once there are this many, up to 1,000,000, or the first is this old.
  std::size_t batch_size = 1000;
  std::chrono::milliseconds batch_timeout{100};
  /// No copy is kept longer than this, or past the master's own expiry. 0 is no limit.
  std::chrono::milliseconds max_time_to_live{300'000};
  /// How long it serves its copies without a connection.
  std::chrono::milliseconds max_disconnection_duration{60'000};
  /// If the master cannot be reached at first, `create` succeeds all the same, and the cache starts out `reconnecting`.
  bool start_without_master = false;
};

/// A cheap handle. When the last copy goes, its threads stop and its region is destroyed; that must not happen inside
/// a callback, or inside a call to its master.
/// A caller always reads its own writes, and the master's errors are passed on. Once the connection has been lost for
/// `max_disconnection_duration`, every read and write gets `disconnected` until it is back.
class LocalCache {
 public:
  /// Connects to the master, and creates a region of this name for the copies. That region is only to be looked at,
  /// and its listeners must not call the local cache.
  [[nodiscard]] static Result<LocalCache> create(Cache& cache, std::string_view name, std::shared_ptr<Master> master,
                                                 const LocalCacheOptions& options = {}) noexcept;

  // Copied even when moved, so that no handle is ever empty.
  LocalCache(const LocalCache&) = default;
  LocalCache& operator=(const LocalCache&) = default;

  // Reads are as Region's. A miss asks the master, and keeps the answer if there is room.

  [[nodiscard]] Result<Value> get(std::string_view key) const noexcept;
  /// `memory_only` does not ask the master, and `timeout` waits for the key to get a value there.
  [[nodiscard]] Result<Value> get(std::string_view key, GetOptions options) const noexcept;
  template <std::invocable<std::string_view> Visitor>
  [[nodiscard]] Result<> read(std::string_view key, Visitor&& visitor) const noexcept;
  /// Asks the master once, for only the keys that are missing. Unlike a region's, it may see part of a batch.
  [[nodiscard]] Result<std::vector<std::optional<Value>>> get_all(
      std::span<const std::string_view> keys) const noexcept;
  [[nodiscard]] Result<std::vector<std::optional<Value>>> get_all(
      std::initializer_list<std::string_view> keys) const noexcept {
    return get_all(std::span(keys.begin(), keys.size()));
  }

  // Writes go to the master. A `put` then fetches the key again if it was cached, and other writes drop the copies.

  [[nodiscard]] Result<> put(std::string_view key, std::string_view value, PutOptions options = {}) const noexcept;
  /// Succeeds whether or not the key has a value.
  [[nodiscard]] Result<> remove(std::string_view key) const noexcept;
  /// Removes the key and returns its value, waiting up to `timeout` for it to have one.
  [[nodiscard]] Result<Value> take(std::string_view key, std::chrono::milliseconds timeout = {}) const noexcept;
  /// As `Region::commit`. It is also the way to create or replace on a condition.
  [[nodiscard]] Result<> commit(std::span<const Operation> batch) const noexcept;
  [[nodiscard]] Result<> commit(std::initializer_list<Operation> batch) const noexcept {
    return commit(std::span(batch.begin(), batch.size()));
  }

  /// These drop local copies, and leave the master alone.
  void evict(std::string_view key) const noexcept;
  void evict_all() const noexcept;

  /// Its copies: for their number, hits and evictions, and to change the limit.
  [[nodiscard]] const Region& region() const noexcept { return region_; }
  [[nodiscard]] LocalCacheStats stats() const noexcept;

 private:
  LocalCache(const Region& region, std::shared_ptr<detail::LocalCacheCore> core) noexcept
      : region_(region), core_(std::move(core)) {}

  Result<> read_by_slow_path(std::string_view key, bool is_miss,
                             detail::FunctionRef<void(std::string_view)> visitor) const noexcept;

  Region region_;
  std::shared_ptr<detail::LocalCacheCore> core_;
};

// A hit need not look at the connection, since a disconnected cache is empty.
template <std::invocable<std::string_view> Visitor>
Result<> LocalCache::read(std::string_view key, Visitor&& visitor) const noexcept {  // NOLINT(*-missing-std-forward)
  return region_.read_or(key, visitor, [&](bool is_miss) { return read_by_slow_path(key, is_miss, visitor); });
}

}  // namespace headroom
