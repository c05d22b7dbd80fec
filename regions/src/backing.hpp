// What is behind a region's memory: a data source, a disk store, an eviction strategy, or several. Thread-safe.
//
// A write here takes several steps, so it claims its keys first, and then goes to the source, the disk, memory and the
// strategy, in that order. Whatever else changes a key, such as a load, an expiry or an overflow, claims it too. Only
// a region with nothing but a source evicts without a claim, since that just drops a copy.
#pragma once

#include <atomic>
#include <cstddef>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string_view>

#include "regions/src/claims.hpp"
#include "regions/src/loads.hpp"
#include "regions/src/region_core.hpp"
#include "regions/src/region_disk.hpp"
#include "regions/src/staged.hpp"
#include "regions/src/strategy_host.hpp"

namespace headroom::detail {

/// What sets a single removal apart from other writes.
struct Removal {
  bool memory_only = false;
  bool must_remove = false;  // A key that is known to be absent gets `not_found`.
  Value* taken = nullptr;
};

class Backing {
 public:
  static bool is_needed_for(const RegionOptions& options) noexcept;
  Backing(RegionCore& region, const RegionOptions& options);

  // backing.cpp
  Result<> open(const RegionOptions& options);
  Result<> destroy() noexcept;
  Result<> record_options(const RegionOptions& options) noexcept {
    return checked(disk_.load()->record_options(options));
  }
  void close_disk() noexcept;
  /// Closes the strategy, and lets go of the source without waiting for calls to it.
  void drop_callbacks() noexcept;
  /// Whether what is evicted can be had again.
  bool can_reload() const noexcept { return loads_rows_; }
  /// A loader without a writer may give a new answer each time.
  bool only_loads() const noexcept { return loads_rows_ && !writes_rows_; }

  // backing_reads.cpp
  /// The value of a key that memory missed, which it stores if there is room.
  Result<Value> fetch(std::string_view key) noexcept;
  Result<> fetch_missing(std::span<const std::string_view> keys, std::span<std::optional<Value>> values);
  /// Reads the keys again, with all of them claimed so that no batch comes between.
  Result<> fetch_at_once(std::span<const std::string_view> keys, std::span<std::optional<Value>> values);
  /// The key's value in memory or on the disk, which stays where it is.
  Result<Value> look_at(std::string_view key) noexcept;
  /// Adds matching rows that are not among the matches yet.
  Result<> scan_source(Region::Filter filter, std::size_t limit, Matches& matches);
  void note_read(std::string_view key) noexcept {
    if (strategy_) strategy_->note_read(key);
  }

  // backing_writes.cpp
  Result<> write(std::span<Step> steps, const Removal& removal = {}) noexcept;
  Result<> invalidate(std::string_view key) noexcept;
  Result<> clear();
  Result<> clear_memory_only();
  void make_loads_stale() noexcept;

  // backing_eviction.cpp
  bool evicts_under_claim() const noexcept { return uses_disk_ || strategy_; }
  /// Evicts the strategy's choice, or else an entry that `nominate` holds. Returns what that freed of the resource.
  std::optional<std::size_t> evict_one(Resource resource, FunctionRef<Value()> nominate) noexcept;
  Result<> take_by_eviction(std::string_view key, Value* taken) noexcept;
  /// Does nothing to a key that is being written.
  std::optional<std::size_t> try_expire(Value held, Resource resource) noexcept;
  /// Waits for no claim. Returns the entry to retire, if there is one.
  Entry* invalidate_now(std::string_view key) noexcept;

 private:
  using Counter = RegionCore::Counter;

  /// A key's state before a write.
  struct Before {
    Claim claim;
    Value value;
    bool is_known = false;  // Whether an empty `value` means that there was none.
    bool in_region = false;
    bool on_disk = false;

    bool has_value() const noexcept { return EntryStore::entry_of(value) != nullptr; }
  };
  /// A key that `get_all` missed.
  struct Miss {
    std::optional<Loads::Ticket> ticket;
    std::optional<Result<Value>> result;
  };
  using Misses = std::map<std::string_view, Miss>;
  using BeforeOf = FunctionRef<const Before&(std::size_t step)>;

  // backing.cpp
  /// Null once closed.
  std::shared_ptr<const DataSource> source() noexcept;
  /// Runs `call(*source)`, and counts its failure.
  Result<> ask(const DataSource* source, FunctionRef<Result<>(const DataSource&)> call) noexcept;
  Result<> ask_source(FunctionRef<Result<>(const DataSource&)> call) noexcept { return ask(source().get(), call); }
  /// Counts and logs a failure of the disk.
  Result<> checked(Result<> result) noexcept;
  DiskRecord record_of(std::string_view key, std::string_view value, const Traits& traits) const noexcept;
  Result<> recover();
  Result<> recover_key(const DiskRecord& record) noexcept;
  Result<> load_initial_rows(const RegionOptions& options);

  // backing_reads.cpp.
  /// `not_found` unless the key's entry has a value, in memory or on the disk.
  Result<Value> bring_back(std::string_view key, bool store) noexcept;
  Result<Value> read_overflowed(Entry& entry, bool store) noexcept;
  /// Asks the source, and stores nothing.
  Result<std::optional<std::string>> load_row(std::string_view key) noexcept;
  Result<Value> lead_load(std::string_view key, const Loads::Ticket& ticket) noexcept;
  /// Loads in one query those keys that nobody else is loading, and ends those loads before it returns.
  Result<> lead_loads(Misses& misses);
  void wait_for_writer(std::string_view key) noexcept;
  /// Stores a loaded value, unless `is_stale()` once the key is claimed, and returns it either way.
  Result<Value> keep_loaded(std::string_view key, std::string_view value, FunctionRef<bool()> is_stale) noexcept;
  /// Needs the claim.
  Result<> store_claimed(std::string_view key, std::string_view value, const Traits& traits, Origin origin) noexcept;

  // backing_writes.cpp. All but the first need the keys' claims.
  Result<> claim_and_write(std::span<Step> steps, const Removal& removal);
  /// Fills in `before`, and checks the step's precondition against it.
  Result<> look_before(const Step& step, Before& before, const Removal& removal, bool in_batch) noexcept;
  Result<> write_through(const DataSource* source, std::span<const Step> steps, BeforeOf before);
  /// Brings memory into line with a write that has gone through.
  Result<> finish_write(const DataSource* source, Staged& staged, BeforeOf before) noexcept;
  Result<> write_source(const DataSource* source, std::span<const Step> steps);
  Result<> write_disk(std::span<const Step> steps);
  /// Puts the source, and perhaps the disk, back as they were. If it cannot, the source's word stands.
  void undo(const DataSource* source, std::span<const Step> steps, BeforeOf before, bool disk_too) noexcept;
  void drop_copies(std::span<const Step> steps) noexcept;
  void make_loads_stale(std::span<const Step> steps) noexcept;
  /// Reserves the steps' share of the region's limit, and evicts for it.
  Result<> make_room(Staged& staged, Origin origin) noexcept;
  Result<> link(Staged& staged, Origin origin) noexcept;
  void erase_outdated_record(std::string_view key) noexcept;
  Result<> clear_source();

  // backing_eviction.cpp. These need the key's claim, and return the entry to retire, or null.
  Result<Entry*> evict_claimed(std::string_view key) noexcept;
  Result<Entry*> drop_claimed(std::string_view key, Cause cause, bool keep_key) noexcept;
  Entry* invalidate_claimed(std::string_view key) noexcept;
  Entry* expire_claimed(std::string_view key) noexcept;
  /// Expires the key if that is due, and retires its entry.
  void settle_expiry(std::string_view key) noexcept;
  void retire(Entry* entry) noexcept;
  std::optional<std::size_t> evict_by_strategy(Resource resource) noexcept;

  RegionCore& region_;
  const bool loads_rows_;
  const bool loads_in_batches_;
  const bool scans_rows_;
  const bool writes_rows_;
  const bool overflows_;
  const bool persistent_;
  const bool uses_disk_;
  Claims claims_{[this](std::string_view key) { retire(invalidate_claimed(key)); }};
  Loads loads_;
  std::optional<StrategyHost> strategy_;
  std::atomic<RegionDisk*> disk_{nullptr};      // Set before the region has an entry.
  std::atomic<std::uint64_t> writes_{0};        // Counted after the source has heard, while the keys are claimed.
  std::atomic<std::uint64_t> busy_victims_{0};  // Evictions that failed for a reason that will pass.
  std::atomic<std::size_t> overshoots_{0};      // Writes let past the limit since one last fitted or evicted.

  Mutex mutex_;
  std::shared_ptr<const DataSource> source_ HEADROOM_GUARDED_BY(mutex_);  // Null once closed.
  std::unique_ptr<RegionDisk> owned_disk_ HEADROOM_GUARDED_BY(mutex_);
  std::optional<Error> disk_error_ HEADROOM_GUARDED_BY(mutex_);  // Of the last write, if that failed.
  std::atomic<bool> disk_is_failing_{false};
};

}  // namespace headroom::detail
