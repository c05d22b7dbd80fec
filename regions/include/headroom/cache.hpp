// Owns the regions, the arena, the resource manager and the evictor threads. Every method is thread-safe.
#pragma once

#include <filesystem>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include <headroom/error.hpp>
#include <headroom/log.hpp>
#include <headroom/options.hpp>
#include <headroom/region.hpp>
#include <headroom/resource_manager.hpp>
#include <headroom/stats.hpp>

namespace headroom {

namespace detail {
class InternalCache;
struct CacheCore;
}  // namespace detail

/// Room in the process that is kept for the host, until the host has used it or this is destroyed.
/// It may outlive its cache.
class Room {
 public:
  Room() = default;
  Room(Room&&) noexcept = default;
  Room& operator=(Room&&) noexcept = default;
  ~Room() = default;

 private:
  friend class Cache;
  std::shared_ptr<void> promise_;
};

/// A cache that was moved from may only be assigned to or destroyed. In the child of a `fork`, an inherited
/// cache gives `closed`, and closing or destroying it does nothing.
class Cache {
 public:
  /// Impossible options get `invalid_argument`, with the field's name.
  [[nodiscard]] static Result<Cache> create(const CacheOptions& options = {}) noexcept;

  Cache(Cache&& other) noexcept = default;
  Cache& operator=(Cache&& other) noexcept;
  ~Cache();

  /// A name is 1 to 255 bytes of UTF-8, and a cache holds up to 65,536 regions. It returns once the region has its
  /// entries from the disk store, and its initial load.
  [[nodiscard]] Result<Region> create_region(std::string_view name, const RegionOptions& options = {}) noexcept;
  [[nodiscard]] Result<Region> region(std::string_view name) const noexcept;
  /// Every region, in order of name.
  [[nodiscard]] Result<std::vector<Region>> regions() const noexcept;
  /// Frees the region's entries and its name, in its disk store too. A data source keeps its rows.
  Result<> destroy_region(std::string_view name) noexcept;

  /// For a host that is about to allocate a lot: evicts and releases memory until `bytes` more fit under the process's
  /// eviction threshold (without one, its critical threshold or maximum). Gives `low_memory` if they cannot.
  [[nodiscard]] Result<Room> make_room(std::size_t bytes) noexcept;
  /// Packs the arena, returns its free pages to the system unless they are locked, and trims malloc. Evicts nothing.
  Result<> release_memory() noexcept;
  /// Grows or shrinks the arena, within `off_heap_reservation`. A shrink evicts from regions that have eviction, and
  /// gives `out_of_off_heap_memory` rather than lose anything else. If held values make it fail, what it evicted is
  /// gone.
  [[nodiscard]] Result<> resize_off_heap(std::size_t size) noexcept;

  /// Writes the entries of every region to one file, while the cache goes on serving. Persistent regions and local
  /// caches are left out. The file is replaced only once the new one is whole and on the disk.
  [[nodiscard]] Result<SnapshotStats> save_snapshot(const std::filesystem::path& file) const noexcept;
  /// Fills the regions that have the same names as those in the file. A key that is present keeps its value. If not all
  /// entries fit, those most worth keeping are loaded. A missing file gets `not_found`. One that is damaged or from a
  /// newer release gets `disk_failed`, and nothing is loaded.
  [[nodiscard]] Result<SnapshotStats> load_snapshot(const std::filesystem::path& file) noexcept;

  [[nodiscard]] ResourceManager& resource_manager() const noexcept;
  [[nodiscard]] OffHeapStats off_heap_stats() const noexcept;
  /// Every statistic, in the Prometheus text format. Empty if there is no memory for the text.
  [[nodiscard]] std::string prometheus_text() const noexcept;

  [[nodiscard]] LogLevel log_level() const noexcept;
  void set_log_level(LogLevel level) noexcept;

  /// Closes every region, delivers pending events and stops every thread. Held values and persistent data stay.
  /// The destructor calls it, and a second call does nothing.
  void close() noexcept;

 private:
  friend class detail::InternalCache;
  friend struct detail::CacheCore;
  explicit Cache(std::shared_ptr<detail::CacheCore> core) noexcept : core_(std::move(core)) {}

  std::shared_ptr<detail::CacheCore> core_;
};

}  // namespace headroom
