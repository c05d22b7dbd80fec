// A named map from byte strings to byte strings. Every method is thread-safe, and each call on one key is atomic.
#pragma once

#include <atomic>
#include <concepts>
#include <cstddef>
#include <functional>
#include <initializer_list>
#include <limits>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <headroom/bytes.hpp>
#include <headroom/error.hpp>
#include <headroom/function_ref.hpp>
#include <headroom/operations.hpp>
#include <headroom/options.hpp>
#include <headroom/stats.hpp>
#include <headroom/value.hpp>

namespace headroom {

namespace detail {
class RegionCore;

/// A thread's hazard pointers: what they point at is not freed. Both are null outside a read.
struct HazardPair {
  std::atomic<const void*> table;
  std::atomic<const void*> entry;

  void clear() noexcept {
    entry.store(nullptr, std::memory_order_release);
    table.store(nullptr, std::memory_order_release);
  }
};

/// What the first try at a read found: a value, a miss, or (the default) nothing certain.
struct Pinned {
  const char* data = nullptr;
  std::size_t size = 0;

  static Pinned of(std::string_view value) noexcept { return {value.data(), value.size()}; }
  static Pinned miss() noexcept { return {nullptr, 1}; }
  bool is_miss() const noexcept { return data == nullptr && size != 0; }
};
}  // namespace detail

/// Longer keys and values get `too_large`.
inline constexpr std::size_t max_key_size = 65'535;
inline constexpr std::size_t max_value_size = 2_GiB;

/// A cheap handle: copies refer to the same region. Once the region is destroyed or its cache closed, it is empty and
/// every Result is `closed`. A write that fails leaves the key's old value in place. Callbacks run with no lock held
/// and may call the cache; what they throw comes back as `callback_failed`.
///
/// With a data source, a miss is loaded from it, a write or removal goes to it first, and its errors are passed on.
class Region {
 public:
  using KeyValue = std::pair<std::string_view, std::string_view>;
  // These borrow a callable for one call. They are types for parameters: a variable of one would dangle.
  using Filter = detail::FunctionRef<bool(std::string_view key, std::string_view value)>;
  using Update = detail::FunctionRef<std::optional<std::string>(std::optional<std::string_view> current)>;

  // Copied even when moved, so that no handle is ever empty.
  Region(const Region&) = default;
  Region& operator=(const Region&) = default;

  // Writes. Each may get `low_memory`, `out_of_off_heap_memory` or `too_large`.

  [[nodiscard]] Result<> put(std::string_view key, std::string_view value, PutOptions options = {}) const noexcept;
  /// Stores only if the key is absent; otherwise `already_exists`.
  [[nodiscard]] Result<> create(std::string_view key, std::string_view value, PutOptions options = {}) const noexcept;
  /// Stores only if the key has a value; otherwise `not_found`.
  [[nodiscard]] Result<> replace(std::string_view key, std::string_view value) const noexcept;
  template <typename = void>  // So that `replace(key, expected, {})` means an empty value.
  [[nodiscard]] Result<> replace(std::string_view key, std::string_view value, PutOptions options) const noexcept {
    return replace_any(key, value, options);
  }
  /// Stores only if the key's value is `expected`; otherwise `not_found` or `conflict`.
  [[nodiscard]] Result<> replace(std::string_view key, std::string_view expected,
                                 std::string_view value) const noexcept;
  [[nodiscard]] Result<> replace(std::string_view key, std::string_view expected, std::string_view value,
                                 PutOptions options) const noexcept;
  /// Puts each pair in order, and stops at the first failure: earlier pairs stay. Sizes are checked before any put.
  [[nodiscard]] Result<> put_all(std::span<const KeyValue> entries) const noexcept;
  [[nodiscard]] Result<> put_all(std::initializer_list<KeyValue> entries) const noexcept {
    return put_all(std::span(entries.begin(), entries.size()));
  }
  /// Atomically replaces the value with `update(current)`. `nullopt` stands for no value, and as a result removes the
  /// entry. If another write to the key comes first, `update` runs again; the last run is the one that took effect.
  [[nodiscard]] Result<> compute(std::string_view key, Update update, PutOptions options = {}) const noexcept;
  /// If every expectation holds, applies the puts and removes, and otherwise gives `conflict`. Only a scan can see a
  /// part of them. Expectations are about the state before the batch, and a key's last change counts.
  [[nodiscard]] Result<> commit(std::span<const Operation> batch) const noexcept;
  [[nodiscard]] Result<> commit(std::initializer_list<Operation> batch) const noexcept {
    return commit(std::span(batch.begin(), batch.size()));
  }

  // Reads. A key without a value gets `not_found`.

  [[nodiscard]] Result<Value> get(std::string_view key) const noexcept;
  [[nodiscard]] Result<Value> get(std::string_view key, GetOptions options) const noexcept;
  /// The fastest read. The bytes are valid only inside `visitor`, which should be brief.
  template <std::invocable<std::string_view> Visitor>
  [[nodiscard]] Result<> read(std::string_view key, Visitor&& visitor) const noexcept;
  /// One result for each key, in order; `nullopt` is a miss. It sees a batch whole or not at all.
  [[nodiscard]] Result<std::vector<std::optional<Value>>> get_all(std::span<const std::string_view> keys,
                                                                  SearchOptions options = {}) const noexcept;
  [[nodiscard]] Result<std::vector<std::optional<Value>>> get_all(std::initializer_list<std::string_view> keys,
                                                                  SearchOptions options = {}) const noexcept {
    return get_all(std::span(keys.begin(), keys.size()), options);
  }
  /// Whether the key is present, with a value or invalidated. It neither counts as a use nor asks the data source.
  [[nodiscard]] bool contains(std::string_view key) const noexcept;
  /// Up to `limit` entries that pass `filter`, in no order. A key that is present throughout is seen exactly once, and
  /// none counts as used. Cancelled with `low_memory` when the heap or the process is critical. If the region has fewer
  /// than `limit` matches, the data source is scanned for the rest.
  [[nodiscard]] Result<std::vector<std::pair<std::string, Value>>> scan(
      Filter filter, std::size_t limit = std::numeric_limits<std::size_t>::max(),
      SearchOptions options = {}) const noexcept;

  /// Calls `visit` for each of the region's entries, in no order, until it returns false. A key that is present
  /// throughout is seen exactly once, and none counts as used. The bytes are valid only during the call. It keeps only
  /// that entry in memory, so it may be slow, and works when memory is critical. The data source is not asked.
  [[nodiscard]] Result<> for_each(Filter visit, SearchOptions options = {}) const noexcept;

  // Removals. They are never refused for lack of memory, and an absent key gets `not_found`.

  /// With a source that takes writes, it removes the row without asking whether there is one.
  Result<> remove(std::string_view key) const noexcept;
  /// Removes the entry and returns its value.
  [[nodiscard]] Result<Value> take(std::string_view key, TakeOptions options = {}) const noexcept;
  /// Drops the value and keeps the key. A data source keeps its row.
  Result<> invalidate(std::string_view key) const noexcept;
  /// Removes every entry that was present when the call began.
  Result<> clear(ClearOptions options = {}) const noexcept;

  /// Calls `listener` for each later change: in order for each key, and concurrently for different keys. A write
  /// returns once its own event is delivered, unless it was made inside a callback. Evictions and expiries are
  /// delivered a little later. The listener runs on a caller's thread or on the cache's, and what it throws is logged.
  [[nodiscard]] Result<Subscription> subscribe(std::function<void(const EntryEvent&)> listener) const noexcept;

  /// The limit in force, in entries or bytes; 0 if the region has none.
  [[nodiscard]] std::size_t eviction_limit() const noexcept;
  /// Changes the limit of a region that evicts by entry count or memory size, and evicts down to it before returning.
  [[nodiscard]] Result<> set_eviction_limit(std::size_t limit) const noexcept;

  /// The number of keys, invalidated ones included.
  [[nodiscard]] std::size_t size() const noexcept;
  [[nodiscard]] const std::string& name() const noexcept;
  /// As they were when the region was created, less the source, strategy, filter and disk store.
  [[nodiscard]] const RegionOptions& options() const noexcept;
  [[nodiscard]] RegionStats stats() const noexcept;
  /// Estimates for a quarter to four times the region's present size, in order of size. Needs `estimate_hit_ratios`.
  [[nodiscard]] Result<std::vector<HitRatioPoint>> hit_ratio_curve() const noexcept;

 private:
  friend class Cache;
  friend class LocalCache;
  friend class detail::RegionCore;
  explicit Region(std::shared_ptr<detail::RegionCore> core) noexcept : core_(std::move(core)) {}

  /// Visits the value if the fast read finds it. If not, returns `otherwise(is_miss)`; a miss has then been counted.
  template <typename Visitor, typename Otherwise>
  Result<> read_or(std::string_view key, Visitor& visitor, Otherwise otherwise) const noexcept;
  /// A value that is found is kept by `hazards` until they are cleared.
  detail::Pinned pin(std::string_view key, detail::HazardPair*& hazards) const noexcept;
  Result<> missing() const noexcept;
  Result<> replace_any(std::string_view key, std::string_view value, PutOptions options) const noexcept;
  Result<> read_by_slow_path(std::string_view key, detail::FunctionRef<void(std::string_view)> visitor) const noexcept;

  std::shared_ptr<detail::RegionCore> core_;
};

template <std::invocable<std::string_view> Visitor>
Result<> Region::read(std::string_view key, Visitor&& visitor) const noexcept {  // NOLINT(*-missing-std-forward)
  return read_or(key, visitor, [&](bool is_miss) { return is_miss ? missing() : read_by_slow_path(key, visitor); });
}

// Inline, because the cache misses of successive reads overlap only if each takes few instructions.
template <typename Visitor, typename Otherwise>
[[gnu::always_inline]] inline Result<> Region::read_or(std::string_view key, Visitor& visitor,
                                                       Otherwise otherwise) const noexcept {
  detail::HazardPair* hazards = nullptr;
  const detail::Pinned value = pin(key, hazards);
  if (value.data == nullptr) [[unlikely]] {
    return otherwise(value.is_miss());
  }
  try {
    static_cast<void>(visitor(std::string_view(value.data, value.size)));
  } catch (...) {
    hazards->clear();
    return tl::unexpected(detail::error_from_current_exception());
  }
  hazards->clear();
  return {};
}

}  // namespace headroom
