// Decides whether one region may take more memory, and allocates it. Thread-safe.
//
// Every new entry comes through `make_entry`, which evicts if that is due, refuses if a resource is critical, and
// otherwise allocates.
#pragma once

#include <array>

#include "regions/src/write/room_maker.hpp"

namespace headroom::detail {

class Admission {
 public:
  Admission(EntryMap& map, RegionEvictor& evictor, WriteContext& context) noexcept
      : map_(map), context_(context), resources_(context.resources), room_(map, evictor, context) {}

  /// `too_large` if the pair can never be stored in this region.
  Result<> check_sizes(std::string_view key, std::string_view value, const Traits& traits) const noexcept;
  /// `too_large` if a batch that puts this many bytes could never stay whole.
  Result<> check_batch_size(Resource memory, std::size_t bytes) const noexcept;
  /// Whether the pair fits under the region's limit and under every threshold, with no eviction. Under the thresholds,
  /// it must leave `spare` bytes free.
  bool has_headroom(std::string_view key, std::string_view value, std::size_t spare = 0) noexcept;
  /// Null unless a write of this many bytes must wait its turn.
  HugeWrites* turn_for(std::size_t bytes) const noexcept {
    const bool is_huge = map_.evicts() && bytes > usual_maximum() / HugeWrites::divisor;
    return is_huge ? &context_.huge_writes : nullptr;
  }

  /// An entry that counts as used memory, and is in no index yet.
  Result<Entry*> make_entry(std::string_view key, std::string_view value, const Traits& traits, Origin origin) noexcept;
  /// Frees such an entry.
  void discard(Entry& entry) noexcept;
  /// Follows a removal, with no lock held.
  void note_freed(std::size_t bytes) noexcept { room_.note_traffic(bytes); }

  /// Refuses above a `high` watermark.
  Result<> admit_load() noexcept { return admit_read(false); }
  /// Refuses above a `high` watermark, or when the heap or the process is critical.
  Result<> admit_scan() noexcept { return admit_read(true); }

 private:
  std::size_t usual_maximum() const noexcept {
    const std::size_t budget = resources_.max(Resource::memory);
    return std::min(resources_.max(map_.usual_memory()), budget != 0 ? budget : SIZE_MAX);
  }
  /// Evicts in batches at each `write_only_block` watermark that usage has reached. Refuses if that is not enough.
  Result<> pass_watermarks(std::string_view key, Origin origin) noexcept;
  Result<Chunk*> admit(std::string_view key, Resource memory, std::size_t size) noexcept;
  Result<Chunk*> admit_large(std::string_view key, Resource memory, std::size_t size) noexcept;
  struct Announcement;
  Result<> make_room_in_budget(std::string_view key, Resource memory, std::size_t size,
                               Announcement& announced) noexcept;
  Result<> make_room_below_thresholds(std::string_view key, Resource memory, std::size_t size,
                                      Announcement& announced) noexcept;
  /// The caller charges the chunk to its resource.
  Result<Chunk*> allocate(std::string_view key, Resource memory, std::size_t size) noexcept;
  /// Those that can refuse this region's writes.
  std::array<Resource, 4> limiting_resources() const noexcept {
    return {Resource::process, Resource::heap, Resource::memory, map_.usual_memory()};
  }
  /// A resource that is critical and so refuses this region's writes.
  std::optional<Resource> critical_resource() const noexcept;
  /// Expires and evicts to get a write past a critical resource. Refuses if that is not enough.
  Result<> pass_critical(std::string_view key, Resource critical, std::size_t size) noexcept;
  Result<> admit_read(bool is_scan) noexcept;

  EntryMap& map_;
  WriteContext& context_;
  Resources& resources_;
  RoomMaker room_;
};

}  // namespace headroom::detail
