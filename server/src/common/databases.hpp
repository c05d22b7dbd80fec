// The numbers by which clients know the regions. Thread-safe.
//
// Unless the server has spare databases or a file of numbers, they are the cache's own. Otherwise each name gets a
// number when it is first seen, and keeps it until a client destroys the region, even while no region has that name.
#pragma once

#include <map>
#include <string>
#include <string_view>

#include <headroom/server.hpp>

#include "base/src/threads/mutex.hpp"
#include "regions/src/core/internal_cache.hpp"

namespace headroom::detail {

class Databases {
 public:
  static constexpr std::size_t last_spare = 15;
  static std::string spare_name(std::size_t number) { return "db" + std::to_string(number); }

  Databases(InternalCache& cache, const ServerOptions& options) noexcept : cache_(cache), options_(options) {}

  /// Reads the file, and numbers the regions that are there.
  Result<> open();
  std::size_t number_of(const InternalRegion& region);
  // These two make a spare database, if that is what they are asked for.
  Result<Region> named(std::string_view name);
  Result<Region> numbered(std::size_t number);
  /// Frees the number of a region that was destroyed.
  void forget(std::string_view name);

 private:
  bool keeps_numbers() const noexcept { return options_.spare_databases || !options_.database_numbers_file.empty(); }
  bool is_in_use(std::size_t number) HEADROOM_REQUIRES(mutex_);
  void assign(const std::string& name, std::size_t number) HEADROOM_REQUIRES(mutex_);
  /// Gives a number to each region that has none. Returns whether there was any.
  bool number_new_regions() HEADROOM_REQUIRES(mutex_);
  std::size_t choose_number(const std::string& name) HEADROOM_REQUIRES(mutex_);
  Result<> save() HEADROOM_REQUIRES(mutex_);
  void save_or_warn() HEADROOM_REQUIRES(mutex_);

  InternalCache& cache_;
  const ServerOptions& options_;
  Mutex mutex_;
  std::map<std::size_t, std::string> names_ HEADROOM_GUARDED_BY(mutex_);
  std::map<std::string, std::size_t, std::less<>> numbers_ HEADROOM_GUARDED_BY(mutex_);
};

}  // namespace headroom::detail
