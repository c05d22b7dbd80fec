// The keys that data sources were found to lack, for all regions of a cache. Thread-safe.
//
// Each *mark* has its whole key, so none can hide a key that exists. Marks are only hints: the oldest go when there are
// too many, and any may go when memory is needed.
#pragma once

#include <atomic>
#include <cstdint>
#include <list>
#include <map>
#include <string>
#include <string_view>
#include <utility>

#include "regions/src/entry/entry_store.hpp"
#include "resource-manager/src/resources.hpp"

namespace headroom::detail {

class Absences {
 public:
  /// A set of marks. To forget them all, a region takes a new number, and the old marks age out.
  using Owner = std::uint64_t;

  Absences(EntryStore& store, Resources& resources, const DeadlineClock& clock) noexcept
      : store_(store), resources_(resources), clock_(clock) {}

  std::size_t bytes() const noexcept { return bytes_; }
  Owner new_owner() noexcept { return ++last_owner_; }
  bool has(Owner owner, std::string_view key) noexcept;
  /// Does nothing if memory is short.
  void add(Owner owner, std::string_view key, std::chrono::milliseconds duration) noexcept;
  void forget(Owner owner, std::string_view key) noexcept;

  /// Drops the oldest marks until `bytes` are free, or none is left. Returns whether there were any.
  bool shed(std::size_t bytes = SIZE_MAX) noexcept;
  /// For the monitor. Drops marks that have run out, and those that the cache no longer has room for.
  void trim() noexcept;

 private:
  struct Mark {
    Owner owner;
    std::string key;
    TimePoint until;
  };
  using Marks = std::list<Mark>;

  static std::size_t bytes_of(std::string_view key) noexcept;
  std::size_t max_bytes() const noexcept;
  void erase(Marks::iterator mark) noexcept HEADROOM_REQUIRES(mutex_);

  EntryStore& store_;
  Resources& resources_;
  const DeadlineClock& clock_;
  std::atomic<Owner> last_owner_{0};
  std::atomic<std::size_t> bytes_{0};  // Written under the mutex.

  Mutex mutex_;
  Marks oldest_first_ HEADROOM_GUARDED_BY(mutex_);
  std::map<std::pair<Owner, std::string_view>, Marks::iterator> by_key_ HEADROOM_GUARDED_BY(mutex_);
};

}  // namespace headroom::detail
