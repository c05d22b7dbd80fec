// Where a server is.
#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <headroom/clock.hpp>
#include <headroom/error.hpp>

namespace headroom::detail {

struct Address {
  std::string host;
  std::uint16_t port = 6379;

  /// Reads "host", "host:port" or "[ipv6]:port", and a redirection's "ipv6:port" or ":port".
  static std::optional<Address> parse(std::string_view text);
  std::string text() const;
  friend auto operator<=>(const Address&, const Address&) = default;
};

/// The host's IP addresses, as text.
Result<std::vector<std::string>> resolve(const Address& address, TimePoint deadline);

}  // namespace headroom::detail
