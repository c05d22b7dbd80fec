// A write as data: what it requires of a key, and what it does to it.
#pragma once

#include <cstdint>
#include <string_view>

#include <headroom/error.hpp>
#include <headroom/operations.hpp>

#include "base/src/errors.hpp"
#include "regions/src/index/table.hpp"

namespace headroom::detail {

/// What a write requires of the key's present state.
struct Precondition {
  enum class Kind : std::uint8_t { none, key_absent, has_value, no_value, value_is };

  static constexpr TimePoint any_time = TimePoint::min();

  Kind kind = Kind::none;
  // For value_is. The deadline is compared only if it is given.
  std::string_view expected{};
  TimePoint expected_expiry = any_time;

  /// `present` is null for an absent key.
  Result<> check(const Entry* present) const noexcept {
    if (kind == Kind::none) return {};
    const bool has_value = present != nullptr && present->has_value();
    if (kind == Kind::key_absent && present != nullptr) {
      return fail(Errc::already_exists, "the key is already present; use put to overwrite it");
    }
    if (kind == Kind::has_value && !has_value) return fail(Errc::not_found, "the key has no value");
    if ((kind == Kind::no_value && has_value) || (kind == Kind::value_is && (!has_value || !is(*present)))) {
      return fail(Errc::conflict, "the key's value is not the expected one");
    }
    return {};
  }

 private:
  // The bytes are usually the entry's own, held by the caller, and then need no comparing.
  bool is(const Entry& entry) const noexcept {
    const std::string_view value = entry.value();
    return value.size() == expected.size() && (value.data() == expected.data() || value == expected) &&
           (expected_expiry == any_time || expected_expiry == entry.expires_at());
  }
};

/// Where a new value comes from.
enum class Origin : std::uint8_t { caller, source, disk, snapshot };

/// One key's part in a write. The steps of one write have different keys, and are sorted by hash and then by key.
struct Step {
  enum class Action : std::uint8_t { none, put, remove };

  std::string_view key;
  Hash hash = 0;
  Action action = Action::none;
  std::string_view value{};
  PutOptions options{};
  Precondition precondition{};
  TimePoint expires_at = never;  // Overrides the lifetime.

  // PendingWrite fills these in.
  Entry* fresh = nullptr;     // The entry that was made for a put, until it is linked.
  Entry* replaced = nullptr;  // The entry that the step unlinked, until it is retired.
  Slot slot = no_slot;        // The key's slot, while its segment is locked.
};

}  // namespace headroom::detail
