// The state behind Region handles: the part of a region that is in memory. Thread-safe.
//
// A put runs through region_writes.cpp, which gets its memory from admission.cpp and then links the entry in the Index.
// A region with a data source, a disk store or a strategy also has a Backing, which takes over its writes and misses.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <headroom/region.hpp>

#include "base/src/errors.hpp"
#include "evictor-pool/src/evictor_pool.hpp"
#include "regions/src/entry/entry_store.hpp"
#include "regions/src/eviction/hand.hpp"
#include "regions/src/expiry/entry_times.hpp"
#include "regions/src/expiry/region_lifetime.hpp"
#include "regions/src/index/index.hpp"
#include "regions/src/listeners.hpp"
#include "regions/src/size_limit.hpp"
#include "regions/src/step.hpp"
#include "regions/src/waiters.hpp"
#include "stats/src/local_cache_counters.hpp"
#include "stats/src/striped_counters.hpp"

namespace headroom::detail {

struct CacheCore;
class Backing;
class Registry;

using Matches = std::vector<std::pair<std::string, Value>>;

/// Why an entry, or its value, goes. `doubt` is a write to the data source whose outcome is unknown.
enum class Cause : std::uint8_t { remove, invalidate, evict, expire, doubt };

class RegionCore {
 public:
  RegionCore(std::shared_ptr<CacheCore> cache, RegionId id, std::string name, const RegionOptions& options);
  RegionCore(const RegionCore&) = delete;
  RegionCore& operator=(const RegionCore&) = delete;
  ~RegionCore();
  static RegionCore& of(const Region& region) noexcept { return *region.core_; }

  // region_core.cpp
  /// Starts what the options need, and loads the first entries. Then the region is ready.
  Result<> open(const RegionOptions& options);
  /// Erases it from the disk, and tells the listeners. `close` must follow.
  Result<> destroy() noexcept;
  /// Refuses further calls, and frees every entry.
  void close() noexcept;
  /// Follows `close`, with no lock held, since it runs the user's destructors.
  void drop_callbacks() noexcept;
  bool is_ready() const noexcept { return ready_.load(std::memory_order_acquire); }
  bool is_closed() const noexcept { return closed_.load(std::memory_order_acquire); }
  RegionId id() const noexcept { return id_; }
  const std::string& name() const noexcept { return name_; }
  const RegionOptions& options() const noexcept { return options_; }
  RegionStats stats() const noexcept;
  /// The region is a local cache's from here on, and the result is for that to count in.
  LocalCacheCounters& mark_as_local_cache() noexcept {
    is_local_cache_ = true;
    return local_cache_counters_;
  }
  bool is_local_cache() const noexcept { return is_local_cache_; }
  std::optional<LocalCacheStats> local_cache_stats() const noexcept {
    return is_local_cache() ? std::optional(local_cache_counters_.snapshot()) : std::nullopt;
  }
  CacheCore& cache() const noexcept { return *cache_; }
  std::size_t size() const noexcept;
  /// Why a key has no value: the region is closed, or it is a plain miss.
  Failure missing() const noexcept {
    if (is_closed()) return fail(Errc::closed, "the region was destroyed, or its cache is closed");
    return fail(Errc::not_found, "the key has no value");
  }
  Backing* backing() const noexcept { return backing_.get(); }
  Index& index() noexcept { return index_; }
  SizeLimit& limit() noexcept { return limit_; }
  Listeners& listeners() noexcept { return *listeners_; }
  Result<std::shared_ptr<Cancellable>> subscribe(Listeners::Callback listener);
  /// Repeats `attempt` each time the key gets a value, for as long as it gives `not_found` and there is time.
  Result<Value> await(std::string_view key, std::chrono::milliseconds timeout,
                      FunctionRef<Result<Value>()> attempt) noexcept;

  // region_reads.cpp
  Pinned pin(std::string_view key, HazardPair*& hazards) noexcept;
  Result<> read_anywhere(std::string_view key, FunctionRef<void(std::string_view)> visitor) noexcept;
  Result<Value> get(std::string_view key) noexcept;
  Result<Value> get_anywhere(std::string_view key, SearchOptions options) noexcept;
  Result<std::vector<std::optional<Value>>> get_all(std::span<const std::string_view> keys, SearchOptions options);
  Result<Matches> scan(Region::Filter filter, std::size_t limit, SearchOptions options);
  bool contains(std::string_view key) noexcept;
  /// Holds the key's value in memory, uncounted. Empty if there is none.
  Value peek(std::string_view key) noexcept;
  Result<Value> look_at(std::string_view key) noexcept {
    note_access(Access::look);
    return current_value(key);
  }
  Result<Position> walk_keys(Position from, std::size_t count, FunctionRef<void(std::string_view)> visit);

  // region_writes.cpp
  Result<> write(std::string_view key, std::string_view value, const Precondition& precondition,
                 PutOptions options = {}) noexcept;
  Result<> replace(std::string_view key, std::string_view expected, std::string_view value) noexcept;
  Result<> compute(std::string_view key, Region::Update update);
  /// A put of a value that a reader has already, in a region without a Backing. It does not pause at a watermark.
  Result<> store_copy(std::string_view key, std::string_view value, TimePoint expires_at) noexcept;
  /// `taken`, if given, receives the value.
  Result<> remove(std::string_view key, const Precondition& precondition, Value* taken = nullptr,
                  ClearOptions options = {}) noexcept;
  Result<> invalidate(std::string_view key) noexcept;
  Result<> clear(ClearOptions options) noexcept;

  // region_batches.cpp
  Result<> commit(std::span<const Operation> batch);
  Result<> commit(std::span<Step> steps);

  // region_linking.cpp
  /// Swaps in a copy of an entry, unless the entry has left the index.
  bool repoint(const Entry& entry, Entry& copy) noexcept;

  // region_expiry.cpp
  /// Expires a bounded number of entries in the segment at `position`, and returns what that freed of the resource.
  std::size_t expire_some(Position position, Resource resource) noexcept;
  const EntryTimes& entry_times() const noexcept { return entry_times_; }
  Result<> set_entry_times(Expiry time_to_live, Expiry idle_time) noexcept;
  /// Whether it has closed itself, and waits to be destroyed.
  bool has_expired_for_good() noexcept;

  // admission.cpp
  /// `too_large` if the pair can never be stored here.
  Result<> check_sizes(std::string_view key, std::string_view value, const Traits& traits) const noexcept;
  Traits traits_for(PutOptions options) const noexcept {
    if (!entry_times_.apply() && options.lifetime.count() == 0) [[likely]] {
      return {.watched = watched_};
    }
    return timed_traits_for(options);
  }
  Traits traits_of(const Step& step) const noexcept {
    Traits traits = traits_for({step.lifetime});
    if (step.expires_at != never) traits.expires_at = step.expires_at;
    return traits;
  }

  // region_eviction.cpp
  bool is_heap_lru() const noexcept { return options_.eviction.is_heap_lru(); }
  /// What the evictor pool sees of a heap-LRU region, in ascending order of address.
  std::span<Evictable* const> evictables() const noexcept { return evictables_; }
  bool evicts() const noexcept { return options_.eviction.kind() != Eviction::Kind::none; }
  std::size_t eviction_limit() const noexcept { return limit_.limit(); }
  Result<> set_eviction_limit(std::size_t limit) noexcept;
  /// How much of a resource emptying the region would free.
  std::size_t bytes_counted_in(Resource resource) const noexcept;
  // These two evict until `bytes` of the resource are free, or nothing more can go, and return how many they freed.
  // A run of victims that is under way may go on for `ahead` bytes more.
  std::size_t evict_own_bytes(Resource resource, std::size_t bytes, const std::string_view* spared,
                              std::size_t ahead = 0) noexcept;
  static std::size_t evict_from_heap_lru_regions(Registry& regions, Resource resource, std::size_t bytes,
                                                 const RegionCore* except = nullptr) noexcept;

 private:
  friend class Backing;
  friend class Staged;
  class Bucket;

  enum class Counter : std::uint8_t {
    hits,
    misses,
    creates,
    updates,
    invalidates,
    removes,
    evictions,
    cleared,
    refusals,
    heap_bytes,
    off_heap_bytes,
    traffic,  // Bytes written or removed.
    prepaid,  // Bytes that a thread has evicted for writes still to come.
    expirations,
    loads,
    unstored_loads,
    source_errors,
    overflowed_entries,
    disk_bytes,
    overflows,
    disk_reads,
    disk_errors,
    count
  };

  /// What one eviction is for.
  struct Need {
    Resource resource;
    std::size_t bytes = 1;  // It takes a run of victims until it has this many.
    Exemptions exempt{};
    std::size_t* kept = nullptr;  // As for `evict_for_limit`.
  };

  static Counter bytes_in(Resource memory) noexcept {
    return memory == Resource::heap ? Counter::heap_bytes : Counter::off_heap_bytes;
  }
  Resource usual_memory() const noexcept { return options_.off_heap ? Resource::off_heap : Resource::heap; }
  Resource memory_for(std::string_view value) const noexcept {
    return options_.off_heap && value.size() > Entry::max_heap_only_value ? Resource::off_heap : Resource::heap;
  }
  std::uint8_t max_uses() const noexcept { return max_uses_.load(std::memory_order_relaxed); }

  // region_reads.cpp
  /// Counts a hit or a miss, and calls `use` with the entry if it has a value. Returns whether it did.
  template <typename F>
  bool look_up(Hash hash, std::string_view key, F use);
  Pinned pin_at_first_try(std::string_view key, HazardPair*& hazards, Hash hash) noexcept;
  Pinned pin_after_hashing(std::string_view key, HazardPair*& hazards) noexcept;
  /// This thread's hazard pointers must be available.
  Pinned pin_anywhere(std::string_view key, HazardPair*& hazards, Hash hash) noexcept;
  /// Counts the miss, unless it needs more than the index can tell.
  Pinned note_miss(std::size_t slot) noexcept;
  void note_hit(std::size_t slot, Entry& entry) noexcept;
  /// Does what a read owes an entry that is not plain. False if it has no value to give.
  bool accept_read(Entry& entry) noexcept;
  /// Asks the Backing for a key that memory missed.
  Result<Value> fetch(std::string_view key) noexcept;
  /// Returns `inspector(entry)`, with null for an absent key. Counts neither a get nor a use.
  template <typename F>
  auto inspect(std::string_view key, F inspector) noexcept;
  /// Holds the key's entry, whatever its state. Empty if there is none.
  Value hold(std::string_view key) noexcept;
  /// As `peek`, but it looks behind the region too. `not_found` if there is none.
  Result<Value> current_value(std::string_view key) noexcept;
  /// For a `get_all` that a batch came between.
  Result<> peek_at_once(std::span<const std::string_view> keys, std::span<std::optional<Value>> values);
  /// Whether the precondition holds at this moment.
  Result<> precheck(std::string_view key, const Precondition& precondition) noexcept;
  Value get_under_lock(Hash hash, std::string_view key) noexcept;
  Value hold_under_lock(Hash hash, std::string_view key) noexcept;
  /// Holds the entries of the segment at `position`, and returns where that segment ends.
  Position hold_segment(Position position, std::vector<Value>& held);
  /// Holds each entry in turn and passes it to `visit`, until that fails or returns false.
  Result<> for_each_entry(FunctionRef<Result<bool>(Entry&)> visit);

  // region_writes.cpp
  Result<> check_lifetime(PutOptions options) noexcept;
  Result<> store(Hash hash, std::string_view key, std::string_view value, const Traits& traits,
                 const Precondition& precondition, Origin origin) noexcept;
  Result<> link(Hash hash, Entry& entry, const Precondition& precondition) noexcept;
  /// False if the region is at its limit, and must evict first. `kept` is as for `evict_for_limit`.
  Result<bool> try_link(Hash hash, Entry& entry, const Precondition& precondition, std::size_t kept,
                        Entry*& old) noexcept;
  /// Removes every entry from memory. Listeners hear of it if there is a courier.
  void sweep_away(std::optional<Courier> courier) noexcept;

  // region_batches.cpp
  Result<> check_batch(std::span<const Step> steps) noexcept;

  // region_linking.cpp: each change to the index, with its counts and its event. The caller retires what is unlinked.
  /// The key's slot, after expiring its entry if that is due and nothing but memory is concerned.
  Slot find_live(Index::Locked& segment, Hash hash, std::string_view key) noexcept;
  /// `slot` is the key's, or `no_slot` in a segment with room. The limit has room reserved.
  void link_entry(Index::Locked& segment, Hash hash, Slot slot, Entry& entry, Origin origin) noexcept;
  Entry& unlink_entry(Index::Locked& segment, Hash hash, Slot slot, Cause cause) noexcept;
  /// Leaves only the key: invalid, or for `evict`, overflowed. Null if the old entry has stayed for lack of memory; an
  /// invalidation has then marked it.
  Entry* strip_entry(Index::Locked& segment, Hash hash, Slot slot, Cause cause) noexcept;
  /// `unlink_entry` or `strip_entry` by key. Null for an absent key too.
  Entry* drop(std::string_view key, Cause cause, bool keep_key) noexcept;
  void swap_in(Index::Locked& segment, Hash hash, Slot slot, Entry& entry) noexcept;
  void note_removal(const Entry& entry, Position position, Cause cause) noexcept;
  /// The same for a run of victims, except that it returns their share of the limit for the caller to give up.
  std::size_t note_evictions(std::span<Entry* const> victims, Position position) noexcept;
  void announce(std::string_view key, Position position, Cause cause) noexcept;
  void count_bytes(const Entry& entry, std::int64_t sign) noexcept;

  // region_expiry.cpp
  Traits timed_traits_for(PutOptions options) const noexcept;
  std::optional<ExpiryAction> expiry_due(const Entry& entry) const noexcept {
    return entry.is_timed() && clock_.has_passed(entry.deadline()) ? action_for(entry) : std::nullopt;
  }
  /// It has a value, in memory or on the disk. The flag is read last, since invalidating an entry lifts its deadline.
  bool is_live(const Entry& entry) const noexcept { return !expiry_due(entry) && !entry.is_invalid(); }
  std::optional<ExpiryAction> action_for(const Entry& entry) const noexcept;
  /// Unlinks or strips the entry, if it is due. Null if there is nothing to retire.
  Entry* expire_entry(Index::Locked& segment, Hash hash, Slot slot) noexcept;
  std::size_t expire_behind_backing(Position position, Resource resource) noexcept;
  /// Starts every call that a region's own expiry concerns.
  void note_access(Access access) noexcept {
    if (lifetime_.applies()) [[unlikely]] {
      renew(access);
    }
  }
  void renew(Access access) noexcept;
  void invalidate_all() noexcept;

  // admission.cpp
  /// A charged entry that is in no index, after whatever eviction and checks the resource levels call for.
  Result<Entry*> make_entry(std::string_view key, std::string_view value, const Traits& traits, Origin origin) noexcept;
  void discard(Entry& entry) noexcept;
  /// Whether the pair fits under the region's limit and under every threshold, with no eviction.
  bool has_headroom(std::string_view key, std::string_view value) noexcept;
  Result<Chunk*> admit(std::string_view key, Resource memory, std::size_t size) noexcept;
  Result<Chunk*> admit_large(std::string_view key, Resource memory, std::size_t size) noexcept;
  Result<Chunk*> allocate(std::string_view key, Resource memory, std::size_t size) noexcept;
  /// Evicts for a large write that has been announced, until `size` bytes are gone or the resource has no excess.
  /// Returns how many it freed.
  std::size_t evict_ahead(std::string_view key, Resource resource, std::size_t size) noexcept;
  /// Evicts as much as a write adds. It evicts for several writes at once, which is cheaper. False if nothing can go.
  bool pay_for_write(std::string_view key, Resource resource, std::size_t size) noexcept;
  /// For a write that finds a resource critical: expires and evicts, and refuses the write if that is not enough.
  Result<> pass_critical(std::string_view key, Resource pressed, std::size_t size) noexcept;
  /// Defragments and evicts. Null if neither makes room.
  Chunk* allocate_in_full_arena(std::string_view key, std::size_t size) noexcept;
  /// False if evicting everything that may be evicted would still not make room.
  bool could_fit_in_arena(std::string_view key, std::size_t size) noexcept;
  /// A resource whose level refuses whatever adds to `memory`. The heap's and the process's refuse everything.
  std::optional<Resource> critical_resource(Resource memory) const noexcept {
    for (const Resource resource : {Resource::process, Resource::heap, memory}) {
      if (resources_.level(resource) == Level::critical) return resource;
    }
    return std::nullopt;
  }
  /// Reports this thread's usage each time it has moved enough bytes to matter. Needs no lock held.
  void note_traffic(std::size_t bytes) noexcept;
  void report_usage() noexcept;
  void judge() noexcept;

  // watermarks.cpp
  Result<Chunk*> admit_at_watermark(std::string_view key, Resource memory, std::size_t size, Origin origin) noexcept;
  /// Returns whether usage is below `write_only_block` afterwards.
  bool evict_in_batches(std::string_view key, Resource resource, const Watermarks& marks) noexcept;
  /// Refuses loads and scans above a `high` watermark, and scans at a critical heap or process too.
  Result<> admit_read(bool loads) noexcept;

  // region_eviction.cpp
  bool relieves(Resource resource) const noexcept;
  /// The bytes in the arena that `evict_bytes` could free.
  std::size_t evictable_off_heap_bytes() noexcept;
  /// Frees `bytes` of the resource: what has expired, then here if this region evicts, then from heap-LRU regions.
  /// Returns how many it freed.
  std::size_t evict_bytes(Resource resource, std::size_t bytes, std::string_view spared,
                          std::size_t ahead = 0) noexcept;
  std::size_t expire_bytes(Resource resource, std::size_t bytes) noexcept;
  /// Evicts one run of victims from anywhere in the region, and returns what that freed of the resource.
  std::optional<std::size_t> evict_run(const Need& need) noexcept;
  std::optional<std::size_t> evict_run(Position from, Position to, Hand& hand, const Need& need) noexcept;
  /// Expires or evicts an entry of this region. False if none can go. If `kept` is given, the victim's share of the
  /// limit may be added to it rather than given up, so that a write takes its place without touching the shared count.
  bool evict_for_limit(Exemptions exempt, std::size_t* kept = nullptr) noexcept;
  /// Ends each write: evicts down to the limit, and applies the touch threshold.
  void keep_to_limit() noexcept;
  void make_buckets();

  const std::shared_ptr<CacheCore> cache_;
  EntryStore& store_;
  Resources& resources_;
  const DeadlineClock& clock_;
  const RegionId id_;
  std::atomic<std::uint8_t> max_uses_;
  EntryTimes entry_times_;
  const bool watched_;                      // A strategy, or the region's own expiry, must hear of each read.
  const bool misses_are_final_;             // Nothing is behind the region, and nothing needs to hear of a miss.
  std::atomic<bool> has_deadlines_{false};  // A hint, which spares other regions' reads the clock.
  std::atomic<bool> ready_{false};
  std::atomic<bool> closed_{false};
  StripedCounters<Counter> counters_;
  Index index_;
  SizeLimit limit_;
  alignas(64) const RegionOptions options_;
  const std::shared_ptr<Listeners> listeners_;
  const std::unique_ptr<Backing> backing_;  // Null in most regions.
  Waiters waiters_;
  RegionLifetime lifetime_;
  std::atomic<bool> expired_for_good_{false};
  std::atomic<std::size_t> walks_{0};  // Calls of `for_each_entry`, which hold entries that nobody is using.
  // Batches and clears go one at a time, since a batch holds many segments' locks. The count is odd during a batch.
  Mutex commit_mutex_;
  std::atomic<std::uint64_t> commits_{0};
  const std::string name_;
  std::vector<Bucket> buckets_;
  std::vector<Evictable*> evictables_;
  std::atomic<bool> is_local_cache_{false};
  LocalCacheCounters local_cache_counters_;
};

class RegionCore::Bucket final : public Evictable {
 public:
  Bucket(RegionCore& region, std::uint32_t number) noexcept
      : region_(&region), start_(Position{number} << 32U), hand_(number) {}

  bool eligible(Resource resource) const noexcept override;
  std::optional<std::size_t> evict(Resource resource, std::size_t bytes) noexcept override;

 private:
  Position end() const noexcept { return start_ + (Position{1} << 32U); }

  RegionCore* region_;
  Position start_;
  Hand hand_;
};

}  // namespace headroom::detail
