// A region's options as text, by gfsh's names: what the HEADROOM command reads and what it answers.
#pragma once

#include <cstddef>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include <headroom/options.hpp>

#include "server/src/common/settings.hpp"

namespace headroom::detail {

/// The names and values that a client gave. Each method throws Refusal at a bad one.
class GivenOptions {
 public:
  explicit GivenOptions(std::span<const std::string_view> names_and_values);

  /// Each of these uses up what it reads.
  std::optional<std::string_view> take(std::string_view name);
  void take_region_options(RegionOptions& options);
  void take_entry_expiry(Expiry& time_to_live, Expiry& idle_time);
  /// In entries, or in bytes, where a bare number means MiB.
  std::optional<std::size_t> take_limit(std::string_view name, Eviction::Kind kind);

  /// Refuses whatever is left.
  void finish() const;

 private:
  std::optional<std::size_t> take_count(std::string_view name, std::size_t least, std::size_t most);
  std::optional<std::size_t> take_choice(std::string_view name, std::span<const std::string_view> choices);
  std::optional<bool> take_flag(std::string_view name);
  void take_eviction(RegionOptions& options);
  void take_expiry(const std::string& name, Expiry& expiry);

  std::map<std::string, std::string_view, std::less<>> left_;
};

/// Leaves out what does not apply, such as the action of an expiry that is off.
NamedValues describe_options(const RegionOptions& options);

/// `eviction` with another limit.
Eviction with_limit(Eviction eviction, std::size_t limit) noexcept;

}  // namespace headroom::detail
