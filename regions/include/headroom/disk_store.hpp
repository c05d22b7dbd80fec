// Where regions overflow and persist. `open_disk_store` in headroom::storage makes one. Every method is thread-safe.
#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include <headroom/error.hpp>
#include <headroom/options.hpp>

namespace headroom {

namespace detail {
class Disk;
class RegionDisk;
}  // namespace detail

struct StoredRegion {
  std::string name;
  /// As the region was last created, without its source, strategy and filter. `disk_store` is empty.
  RegionOptions options;
};

/// Stays open, and locked against other processes, until the last owner lets go. Each open region is an owner.
class DiskStore {
 public:
  virtual ~DiskStore() = default;

  /// The persistent regions, in order of name. Creating one of them with this store brings its entries back.
  [[nodiscard]] virtual Result<std::vector<StoredRegion>> regions() const noexcept = 0;

 private:
  friend class detail::Disk;

  /// Opens the region's part of the store, and records its options. See regions/src/backing/region_disk.hpp.
  virtual Result<std::unique_ptr<detail::RegionDisk>> attach(std::string_view name,
                                                             const RegionOptions& options) noexcept = 0;
};

}  // namespace headroom
