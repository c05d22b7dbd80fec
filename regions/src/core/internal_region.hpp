// A region, with what the server and the local cache need beyond the public API. Thread-safe, and never installed.
#pragma once

#include <cstdint>
#include <span>

#include <headroom/region.hpp>

#include "base/src/system/deadline_clock.hpp"

namespace headroom::detail {

/// One key's part in a batch that, unlike `Region::commit`, expects and sets deadlines as well as values.
struct Revision {
  enum class Expects : std::uint8_t { nothing, no_value, seen };
  enum class Action : std::uint8_t { none, put, remove };

  std::string_view key;
  Expects expects = Expects::nothing;
  const Value* seen = nullptr;
  Action action = Action::none;
  std::string_view value{};
  TimePoint expires_at = never;  // `never` leaves it to the region's time to live.
};

struct EntryExpiry {
  Expiry time_to_live;
  Expiry idle_time;
};

/// Whether the event makes a copy of its key out of date. A first load does not, nor does evicting what can be loaded
/// again.
inline bool is_change(const EntryEvent& event, bool region_can_load) noexcept {
  return (!event.loaded || event.reloaded) && (event.kind != EntryEvent::Kind::evict || !region_can_load);
}

class InternalRegion : public Region {
 public:
  explicit InternalRegion(const Region& region) noexcept : Region(region) {}

  /// A new region takes the lowest number that no other has, and keeps it.
  std::size_t number() const noexcept;
  const DeadlineClock& clock() const noexcept;
  bool is_closed() const noexcept;
  /// Whether a call may wait for a data source, a disk or a strategy.
  bool is_backed() const noexcept;
  /// Whether a key that memory misses may still have a value, in a data source.
  bool can_load() const noexcept;
  /// As in `stats`, without waiting for anything.
  std::uint64_t lost_events() const noexcept;
  /// How many entries have a lifetime or an idle time.
  std::size_t timed_entries() const noexcept;
  /// The bytes that such an entry takes, apart from its place in the index.
  std::size_t entry_size(std::string_view key, std::string_view value, TimePoint expires_at) const noexcept;

  /// As `get`, but it counts as neither a get nor a use.
  Result<Value> look_at(std::string_view key) const noexcept;
  /// The same, but only in memory. Empty if there is no value.
  Value look_in_memory(std::string_view key) const noexcept;
  /// One step of a walk over the keys that have a value, in memory or on the disk. It visits `count` of them, or up to
  /// a few thousand more, and returns the next cursor. 0 starts and ends a walk. A key that stays is met exactly once.
  Result<std::uint64_t> walk_keys(std::uint64_t cursor, std::size_t count,
                                  FunctionRef<void(std::string_view key)> visit) const;
  /// Every cursor is below this, and any number that is may start a walk.
  std::uint64_t cursor_limit() const noexcept;

  /// All or nothing, as `commit`, but of any length. Each revision has a different key.
  Result<> revise(std::span<const Revision> revisions) const noexcept;
  /// For a local cache's region: a put that does not pause at a watermark.
  Result<> store_copy(std::string_view key, std::string_view value, TimePoint expires_at) const noexcept;
  /// A copy of the bytes that is in no region. Only malloc can refuse it.
  Result<Value> unstored_value(std::string_view bytes, TimePoint expires_at) const noexcept;

  /// The times in force. `options` has those that the region was created with.
  EntryExpiry entry_expiry() const noexcept;
  /// An entry takes the new times when it is next written, and the new actions at once.
  Result<> set_entry_expiry(const EntryExpiry& expiry) const noexcept;
  /// Replaces the options that a persistent region has in its store. It does nothing in any other region.
  Result<> record_options(const RegionOptions& changed) const noexcept;

 private:
  RegionCore& core() const noexcept;
};

}  // namespace headroom::detail
