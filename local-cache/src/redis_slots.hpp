// Which server has which keys. A single server, or a proxy, has them all.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include "local-cache/src/redis_link.hpp"

namespace headroom::detail {

inline constexpr std::size_t slot_count = 16'384;

/// Redis Cluster's CRC16 of the key, or of its first `{tag}`.
std::size_t slot_of(std::string_view key) noexcept;

struct SlotMap {
  static constexpr std::uint16_t unserved = 0xffff;

  bool is_cluster = false;
  std::vector<Address> primaries{};  // Sorted.
  std::vector<Address> replicas{};
  std::vector<std::uint16_t> owners{};  // For each slot of a cluster, a place among the primaries.

  /// From a reply to CLUSTER SLOTS.
  static Result<SlotMap> of_cluster(const redisReply& reply, const Address& sender);

  /// Null if no server has the key's slot.
  const Address* owner_of(std::string_view key) const noexcept {
    const std::size_t owner = is_cluster ? owners[slot_of(key)] : 0;
    return owner != unserved ? &primaries[owner] : nullptr;
  }
};

}  // namespace headroom::detail
