// The usual read: a hit on a plain entry, or a plain miss. It takes no lock, and writes to no shared cache line.
//
// A read is two cache misses: the table's group, and then the entry. The processor overlaps the second with the next
// read's first only if few instructions lie between them. So the group is prefetched first of all, other work is done
// while it arrives, and every unusual case is left to a later call.
#pragma once

#include "regions/src/map/entry_map.hpp"

namespace headroom::detail {

// Only for `pin`.
Pinned pin_hashed(EntryMap& map, std::string_view key, HazardPair*& hazards, Hash hash) noexcept;
Pinned pin_unhashed(EntryMap& map, std::string_view key, HazardPair*& hazards) noexcept;

/// Counts a hit or a miss, and returns it. A value stays valid until the caller clears `hazards`. If the result is
/// neither, nothing was counted, and the caller must ask the Reader.
[[gnu::always_inline]] inline Pinned pin(EntryMap& map, std::string_view key, HazardPair*& hazards) noexcept {
  const Index& index = map.index();
  if (!index.key_hash().is_inline(key)) [[unlikely]] {
    return pin_unhashed(map, key, hazards);
  }
  const Hash hash = index.key_hash().inlined(key);
  index.prefetch_group(hash);
  return pin_hashed(map, key, hazards, hash);
}

}  // namespace headroom::detail
