// The misses of a backed region: values come back from the disk, or are loaded from the data source. Thread-safe.
//
// A load locks its key only once it has a value to store. What it finds is stored if there is room, and is returned
// either way.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "regions/src/backing/refresher.hpp"
#include "regions/src/backing/write_through.hpp"

namespace headroom::detail {

using Matches = std::vector<std::pair<std::string, Value>>;

class Loader {
 public:
  Loader(const WritePath& path, BackingParts& parts, BackedRemover& remover, WriteThrough& writer) noexcept
      : map_(path.map),
        admission_(path.admission),
        evictor_(path.evictor),
        parts_(parts),
        remover_(remover),
        writer_(writer),
        refresher_(map_.store(), [this](std::string_view key) { reload(key); }) {}

  Result<Value> fetch(std::string_view key) noexcept;
  /// Fetches each key that has no value yet.
  Result<> fetch_missing(std::span<const std::string_view> keys, std::span<std::optional<Value>> values);
  /// Reads all the keys again while they are locked, so that no batch comes between two of them.
  Result<> fetch_at_once(std::span<const std::string_view> keys, std::span<std::optional<Value>> values);
  /// The key's value in memory or on the disk. With `is_load`, a value from the disk moves back into memory, and may
  /// be refused. Without it, the caller must let go of the value soon.
  Result<Value> find_in_region(std::string_view key, bool is_load) noexcept;
  /// Adds the source's rows that pass the filter, and are not among the matches yet.
  Result<> scan_source(Region::Filter filter, std::size_t limit, Matches& matches);

  Refresher& refresher() noexcept { return refresher_; }
  /// Follows a read of the entry.
  void refresh_if_old(const Entry& entry) noexcept {
    if (map_.deadlines().is_due_for_refresh(entry)) refresher_.request(entry.key());
  }

 private:
  /// A key that `get_all` missed.
  struct Miss {
    std::optional<Loads::Ticket> ticket;
    std::optional<Result<Value>> result;
  };
  using Misses = std::map<std::string_view, Miss>;

  Result<Value> lead_load(std::string_view key, Loads::Ticket& ticket) noexcept;
  void reload(std::string_view key) noexcept;
  Result<Value> lead_reload(std::string_view key, Loads::Ticket& ticket) noexcept;
  /// Needs the key's lock.
  void replace_old_value(std::string_view key, std::string_view value) noexcept;
  /// Loads in one query the keys that no other thread is loading, and finishes those loads.
  Result<> lead_loads(Misses& misses);
  void wait_for_writer(std::string_view key) noexcept;
  /// Stores a loaded value, unless `is_stale()` once the key is locked.
  Result<Value> keep_loaded(std::string_view key, std::string_view value, FunctionRef<bool()> is_stale) noexcept;

  EntryMap& map_;
  Admission& admission_;
  RegionEvictor& evictor_;
  BackingParts& parts_;
  BackedRemover& remover_;
  WriteThrough& writer_;
  Refresher refresher_;
};

}  // namespace headroom::detail
