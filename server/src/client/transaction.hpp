// What commands on keys read and write. It notes what they saw and keeps their changes to itself, and `commit` applies
// those only if the region still holds what was seen. So a command is atomic, against the host's threads too, with no
// lock of the server's; and EXEC is several commands on one transaction.
#pragma once

#include <cstddef>
#include <forward_list>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "regions/src/core/internal_region.hpp"

namespace headroom::detail {

/// Keys and values are borrowed, and must outlast the transaction. Failures are thrown as a Refusal.
class Transaction {
 public:
  struct Item {
    std::string_view value;
    TimePoint expires_at = never;
  };
  /// Whether a read shows in the hit ratio and the eviction order.
  enum class Read : std::uint8_t { use, look };

  /// A command or a transaction with more than this is too slow for a thread that serves other clients.
  static constexpr std::size_t many_keys = 1024;

  Transaction(const InternalRegion& region, TimePoint now, std::size_t max_held_bytes) noexcept
      : region_(region), now_(now), max_held_bytes_(max_held_bytes) {}

  /// By the cache's clock, when the transaction began.
  TimePoint now() const noexcept { return now_; }

  std::optional<Item> get(std::string_view key, Read read = Read::look);
  /// A deadline that has passed removes the key.
  void put(std::string_view key, Item item);
  /// Returns the key's value to change in place, with zeros added up to `least_size`. It keeps its deadline. What `get`
  /// has returned for the key is no longer valid.
  std::span<char> edit(std::string_view key, std::size_t least_size);
  void remove(std::string_view key);
  /// Removes the key, and returns whether it had a value, for a count that only goes into a reply.
  bool remove_and_count(std::string_view key);
  /// A transaction of many keys may never get through while others write some of them. After this it commits even if
  /// such a count is out of date by then.
  void allow_stale_counts() noexcept { allows_stale_counts_ = true; }
  bool removes(std::string_view key) const;
  std::vector<std::string_view> written_keys() const;
  std::vector<std::string_view> read_keys() const;

  /// A copy that lasts as long as the transaction.
  std::string_view keep(std::string_view bytes);
  /// The same, of a script's argument to a command. The script may act on what commands count.
  std::string_view keep_argument(std::string_view argument);

  /// False if another write came between. The commands must then run again, on a new transaction.
  [[nodiscard]] bool commit();
  /// In place of `commit`: writes nothing, and returns false if another write came between.
  [[nodiscard]] bool reads_still_hold();

 private:
  Revision& revision_of(std::string_view key);
  void hold_bytes(std::size_t bytes);

  const InternalRegion& region_;
  const TimePoint now_;
  const std::size_t max_held_bytes_;
  std::vector<Revision> revisions_;
  std::unordered_map<std::string_view, std::size_t> places_;  // Of every revision but the first.
  std::forward_list<Value> seen_;
  std::forward_list<std::string> kept_;
  std::map<std::string_view, std::string> edited_;
  std::size_t held_bytes_ = 0;
  std::vector<std::size_t> only_counted_;  // The places of the revisions that were read by `remove_and_count` alone.
  bool allows_stale_counts_ = false;
};

}  // namespace headroom::detail
