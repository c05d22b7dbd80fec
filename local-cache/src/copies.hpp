// The local copies, and how they come and go. Thread-safe.
//
// Each request to the master has a ticket, taken before it is sent. Whatever says that the key has changed makes the
// ticket stale, and a reply is stored only if its ticket is not. A key has one fresh ticket at a time, so an older
// reply never replaces a newer one, and no version is needed that the master could lose.
#pragma once

#include <array>
#include <chrono>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include <headroom/master.hpp>

#include "base/src/threads/mutex.hpp"
#include "regions/src/backing/loads.hpp"
#include "regions/src/core/internal_region.hpp"
#include "stats/src/local_cache_counters.hpp"

namespace headroom::detail {

class Copies {
 public:
  Copies(const Region& region, Master& master, LocalCacheCounters& counters,
         std::chrono::milliseconds max_time_to_live) noexcept
      : region_(region), master_(master), counters_(counters), max_time_to_live_(max_time_to_live) {}

  /// Fills in the values that are missing. Concurrent misses of a key share one request.
  Result<> fetch(std::span<const std::string_view> keys, std::span<std::optional<Value>> values);
  /// Replaces those that are here with the master's values, and drops any that it cannot.
  void refresh(std::span<const std::string> keys) noexcept;
  /// Fetches a key that the caller has just written and dropped. A failure only leaves it without a copy.
  void fetch_own_write(std::string_view key) noexcept;

  /// No reply that is on its way will be stored. Returns whether there is a copy already.
  bool note_change(std::string_view key) noexcept;
  /// Returns whether there was a copy.
  bool drop(std::string_view key) noexcept;
  /// Returns how many there were.
  std::size_t drop_where(Master::KeyFilter filter);
  void drop_all() noexcept;

 private:
  struct Request {
    Loads::Ticket ticket;
    bool may_store = true;
    std::optional<Result<Value>> result{};
    bool is_stored = false;
  };

  struct Fetched {
    Result<> result{};
    bool is_anothers_failure = false;
  };

  /// With tickets from anywhere but `loads_`, it stores nothing.
  Fetched fetch(Loads& loads, std::span<const std::string_view> keys, std::span<std::optional<Value>> values);
  /// Asks the master for the keys whose requests this thread leads, and finishes those.
  Result<> lead(std::span<const std::string_view> keys, std::span<Request* const> requests);
  Result<Value> keep(std::string_view key, Request& request, const Master::Found& found, TimePoint asked_at) noexcept;
  void outdate_all_requests() noexcept;
  Mutex& lock_of(std::string_view key) noexcept { return locks_[std::hash<std::string_view>()(key) % locks_.size()]; }

  const InternalRegion region_;
  Master& master_;
  LocalCacheCounters& counters_;
  const std::chrono::milliseconds max_time_to_live_;
  Loads loads_;
  std::array<Mutex, 64> locks_;  // A ticket is checked and its reply stored under its key's.
};

}  // namespace headroom::detail
