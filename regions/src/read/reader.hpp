// Every read that fast_read.hpp does not settle: of entries that idle or are watched, of several keys, and of what is
// behind the region. Thread-safe. The methods are those of Region.
#pragma once

#include "regions/src/backing/backing.hpp"

namespace headroom::detail {

class Reader {
 public:
  /// `backing` is null in most regions.
  Reader(const WritePath& path, Backing* backing) noexcept : map_(path.map), path_(path), backing_(backing) {}

  Result<Value> get(std::string_view key, SearchOptions options) noexcept;
  Result<> read(std::string_view key, FunctionRef<void(std::string_view)> visitor) noexcept;
  Result<std::vector<std::optional<Value>>> get_all(std::span<const std::string_view> keys, SearchOptions options);
  Result<Matches> scan(Region::Filter filter, std::size_t limit, SearchOptions options);
  Result<> for_each(Region::Filter visit, SearchOptions options);
  /// As `get`, but it counts as neither a get nor a use.
  Result<Value> look_at(std::string_view key) noexcept;
  /// As `InternalRegion::walk_keys`.
  Result<Position> walk_keys(Position from, std::size_t count, FunctionRef<void(std::string_view)> visit);
  /// Repeats `attempt` each time the key gets a value, for as long as it gives `not_found` and there is time.
  Result<Value> await(std::string_view key, std::chrono::milliseconds timeout,
                      FunctionRef<Result<Value>()> attempt) noexcept;

 private:
  /// Counts a hit or a miss, and calls `use` with the entry if it has a value in memory. Returns whether it did.
  template <typename F>
  bool look_up(Hash hash, std::string_view key, F use);
  /// Checks expiry, renews the idle time and tells the strategy. False if the entry has no value in memory.
  bool accept_read(Entry& entry) noexcept;
  Value get_under_lock(Hash hash, std::string_view key) noexcept;
  /// Asks the Backing, if there is one, for a key that memory missed.
  Result<Value> fetch(std::string_view key) noexcept;
  /// Visits each entry that has a value, until `visit` fails or returns false. A value from the disk is a copy.
  Result<> for_each_value(SearchOptions options, FunctionRef<Result<bool>(Entry&)> visit);
  /// Reads the keys again while no batch can run.
  void peek_at_once(std::span<const std::string_view> keys, std::span<std::optional<Value>> values);

  EntryMap& map_;
  const WritePath& path_;  // Reads store what they load.
  Backing* const backing_;
};

}  // namespace headroom::detail
