// What a single call on a Region can ask for. Fields keep their order; later releases may append more.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <string_view>

namespace headroom {

struct PutOptions {
  /// The entry expires this long after the write, in place of the region's time to live. 0 uses the region's.
  std::chrono::milliseconds lifetime{0};
  /// If the value that the write replaces has a deadline, the new value keeps it. If not, `lifetime` applies.
  bool keep_deadline = false;
};

struct SearchOptions {
  /// Looks neither on the disk nor in the data source.
  bool memory_only = false;
};

struct GetOptions {
  bool memory_only = false;
  /// How long to wait for a write to give the key a value, before the result is `not_found`.
  std::chrono::milliseconds timeout{0};
};

struct ClearOptions {
  /// Takes only what is in memory, but removes it from the data source and the disk too.
  bool memory_only = false;
  /// Evicts what is in memory, by the region's eviction action, and leaves the data source alone.
  bool evict_only = false;
};

struct TakeOptions {
  bool memory_only = false;
  bool evict_only = false;
  std::chrono::milliseconds timeout{0};
};

/// One step of an atomic batch. It borrows its key and value.
struct Operation {
  enum class Kind : std::uint8_t { put, remove, expect, expect_no_value };

  [[nodiscard]] static constexpr Operation put(std::string_view key, std::string_view value,
                                               PutOptions options = {}) noexcept {
    return {Kind::put, key, value, options};
  }
  /// The key need not be present.
  [[nodiscard]] static constexpr Operation remove(std::string_view key) noexcept { return {Kind::remove, key}; }
  [[nodiscard]] static constexpr Operation expect(std::string_view key, std::string_view value) noexcept {
    return {Kind::expect, key, value};
  }
  [[nodiscard]] static constexpr Operation expect_no_value(std::string_view key) noexcept {
    return {Kind::expect_no_value, key};
  }

  Kind kind;
  std::string_view key;
  std::string_view value{};
  PutOptions options{};
};

/// A longer batch gets `too_large`.
inline constexpr std::size_t max_batch_size = 32'768;

/// What a listener hears. The bytes are valid only during the call.
struct EntryEvent {
  enum class Kind : std::uint8_t { create, update, invalidate, remove, evict, expire, clear };

  Kind kind = Kind::create;
  std::string_view key{};    ///< Empty for `clear`, which is one event for the whole region.
  std::string_view value{};  ///< The new value, for `create` and `update`.
  bool loaded = false;       ///< The value came from the data source, and not from a write.
  bool reloaded = false;     ///< It was loaded in place of an older value, because of `refresh_after`.
};

}  // namespace headroom
