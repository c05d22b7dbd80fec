// The writes of a backed region. Thread-safe.
//
// A write locks its keys, and then goes to the source, the disk, memory and the strategy, in that order. Whatever can
// refuse the write is asked before the source. If a later part fails all the same, the earlier ones are undone.
#pragma once

#include "regions/src/backing/backed_remover.hpp"
#include "regions/src/write/writer.hpp"

namespace headroom::detail {

/// Options that only the removal of a single key has.
struct Removal {
  bool memory_only = false;
  bool must_remove = false;  // A key that is known to be absent gets `not_found`.
  Value* taken = nullptr;    // Receives the old value.
};

/// A locked key, and its state before a write.
struct LockedKey {
  KeyLock lock;
  Value value;
  bool is_known = false;  // If not, an empty `value` may only mean that nobody looked.
  bool in_region = false;
  bool on_disk = false;
  std::size_t disk_bytes = 0;
  TimePoint expires_at = never;  // Of its value, in memory or on the disk.

  bool has_value() const noexcept { return entry_of(value) != nullptr; }
};

class WriteThrough {
 public:
  WriteThrough(Writer& writer, BackingParts& parts, BackedRemover& remover) noexcept
      : writer_(writer), map_(writer.path().map), parts_(parts), remover_(remover) {}

  Result<> write(std::span<Step> steps, const Removal& removal = {}) noexcept;
  Result<> invalidate(std::string_view key) noexcept;
  Result<> clear() noexcept;
  /// Removes the keys that have an entry in memory, from the source and the disk too.
  Result<> remove_keys_in_memory();

  // These need the key's lock.
  /// Stores a value that came from the source or the disk.
  Result<> store(std::string_view key, std::string_view value, const Traits& traits, Origin origin) noexcept;
  /// The same for a write whose entry has been made.
  Result<> store(PendingWrite& write, LinkOptions options) noexcept;
  /// Fills in `key`, from the disk or the source if the step needs that, and checks the step's precondition.
  Result<> look_up(const Step& step, LockedKey& key, bool memory_only = false, bool in_batch = false) noexcept;
  /// Follows a change of the key, whose old value may be on the disk.
  void erase_overflowed_value(std::string_view key, const LockedKey& before) noexcept;

 private:
  static void note_entry(const Entry* entry, LockedKey& key) noexcept;
  using KeyOf = FunctionRef<const LockedKey&(std::size_t step)>;

  Result<> lock_and_write(std::span<Step> steps, const Removal& removal);
  // These need the keys' locks.
  Result<> write_source_and_disk(const Source::Handle& source, std::span<const Step> steps, KeyOf key_of);
  /// Links a write that the source and the disk have taken.
  Result<> write_memory(const Source::Handle& source, PendingWrite& write, KeyOf key_of) noexcept;
  Result<> write_disk(std::span<const Step> steps);
  /// Links the write, and tells the strategy.
  Result<> link(PendingWrite& write, LinkOptions options) noexcept;
  /// Puts the source, and perhaps the disk, back as they were. If it cannot, it drops the region's copies instead.
  void undo(const Source::Handle& source, std::span<const Step> steps, KeyOf key_of, bool disk_too) noexcept;
  void drop_copies(std::span<const Step> steps) noexcept;
  void make_loads_stale(std::span<const Step> steps) noexcept;

  Writer& writer_;
  EntryMap& map_;
  BackingParts& parts_;
  BackedRemover& remover_;
};

}  // namespace headroom::detail
