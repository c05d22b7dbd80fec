// One region's part of a disk store: what the core asks of the storage module. Thread-safe.
//
// Attaching a persistent region keeps what the store has under its name. One that only overflows starts empty, and
// leaves nothing behind. A name can be attached once at a time.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include <headroom/error.hpp>
#include <headroom/function_ref.hpp>
#include <headroom/options.hpp>

namespace headroom::detail {

struct DiskRecord {
  enum class State : std::uint8_t { has_value, invalidated, erased };

  std::string_view key;
  State state = State::has_value;
  std::string_view value{};
  std::optional<std::chrono::system_clock::time_point> expires_at{};
};

/// Failures are `disk_failed`, and name the directory and the cause.
class RegionDisk {
 public:
  virtual ~RegionDisk() = default;

  /// All or nothing. In a persistent region, what was written outlasts the process.
  virtual Result<> write(std::span<const DiskRecord> records) noexcept = 0;
  /// Records of about this many bytes were erased or replaced by a write. Their space comes back by itself.
  virtual void note_garbage(std::size_t /*bytes*/) noexcept {}
  /// `not_found` if the key has no record with a value.
  virtual Result<> read(std::string_view key, FunctionRef<void(std::string_view value)> visit) noexcept = 0;
  /// Visits every record until `visit` returns false. `visit` may call the other methods, except `close`.
  virtual Result<> for_each(FunctionRef<bool(const DiskRecord&)> visit) noexcept = 0;
  /// Replaces the options that a persistent region comes back with.
  virtual Result<> record_options(const RegionOptions& options) noexcept = 0;
  /// Erases every record, all or nothing.
  virtual Result<> clear() noexcept = 0;
  /// Erases the records and the region's attributes, all or nothing. Later calls get `closed`.
  virtual Result<> destroy() noexcept = 0;
  /// Waits for calls in progress, frees the name and lets go of the store. Later calls get `closed`.
  virtual void close() noexcept = 0;
};

}  // namespace headroom::detail
