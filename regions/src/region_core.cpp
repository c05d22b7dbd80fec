// A region's life from creation to close, its statistics, and those who watch it.
#include "regions/src/region_core.hpp"

#include <algorithm>

#include "regions/src/backing.hpp"
#include "regions/src/cache_core.hpp"

namespace headroom::detail {
namespace {

// A handle may outlive its region, and must not keep a store locked or a connection open.
RegionOptions without_code(RegionOptions options) {
  options.eviction_strategy = nullptr;
  options.source = {};
  options.initial_load_filter = nullptr;
  options.disk_store = nullptr;
  return options;
}

std::uint8_t first_max_uses(const RegionOptions& options) noexcept {
  const bool starts_untouched =
      options.touch_threshold == 100 || (options.touch_threshold > 0 && options.eviction.limit() != 0);
  return options.eviction.kind() == Eviction::Kind::none || starts_untouched ? 0 : max_uses_in(options.eviction_order);
}

bool either_is_set(Expiry first, Expiry second) noexcept {
  return first.after.count() != 0 || second.after.count() != 0;
}

}  // namespace

RegionCore::RegionCore(std::shared_ptr<CacheCore> cache, RegionId id, std::string name, const RegionOptions& options)
    : cache_(std::move(cache)),
      store_(*cache_->store),
      resources_(cache_->resources),
      clock_(cache_->clock),
      id_(id),
      max_uses_(first_max_uses(options)),
      entry_times_(options),
      watched_(options.eviction_strategy || either_is_set(options.region_time_to_live, options.region_idle_time)),
      misses_are_final_(!watched_ && !Backing::is_needed_for(options)),
      index_(id, static_cast<std::uint32_t>(std::max<std::size_t>(options.buckets, 1)), options.eviction_order,
             cache_->hash.reseeded(), store_, cache_->expirer.queue()),
      limit_(options.eviction),
      options_(without_code(options)),
      listeners_(std::make_shared<Listeners>(resources_.events().shared_from_this(),
                                             [dispatcher = cache_->dispatcher] { dispatcher->wake(); })),
      backing_(Backing::is_needed_for(options) ? std::make_unique<Backing>(*this, options) : nullptr),
      lifetime_(options, clock_),
      name_(std::move(name)) {
  if (is_heap_lru()) make_buckets();
}

RegionCore::~RegionCore() = default;

Result<> RegionCore::open(const RegionOptions& options) {
  if (entry_times_.apply() || lifetime_.applies()) {
    if (Result<> started = cache_->expirer.start(); !started) return started;
  }
  if (Result<> opened = backing_ ? backing_->open(options) : Result<>(); !opened) return opened;
  if (is_closed()) return missing();
  keep_to_limit();
  if (lifetime_.applies()) cache_->expirer.note_region_lifetime();
  note_access(Access::write);
  ready_.store(true, std::memory_order_release);
  return {};
}

Result<> RegionCore::destroy() noexcept {
  if (Result<> erased = backing_ ? backing_->destroy() : Result<>(); !erased) return erased;
  if (!closed_.exchange(true)) sweep_away(Courier::dispatcher);
  return {};
}

void RegionCore::close() noexcept {
  // Writers check the flag under the segment's lock, so none can add an entry behind the sweep.
  closed_.store(true, std::memory_order_release);
  sweep_away(std::nullopt);
  if (backing_) backing_->close_disk();
  waiters_.wake_all();
}

void RegionCore::drop_callbacks() noexcept {
  if (backing_) backing_->drop_callbacks();
  listeners_->close();
}

std::size_t RegionCore::size() const noexcept {
  // Creates are summed first: under churn that errs low, so a region never seems to be over its limit.
  std::int64_t entries = counters_.sum(Counter::creates);
  for (const Counter cause : {Counter::removes, Counter::evictions, Counter::cleared, Counter::expirations}) {
    entries -= counters_.sum(cause);
  }
  return static_cast<std::size_t>(std::max<std::int64_t>(entries, 0));
}

RegionStats RegionCore::stats() const noexcept {
  RegionStats stats;
  stats.entries = size();
  stats.heap_bytes = counters_.total(Counter::heap_bytes);
  stats.off_heap_bytes = counters_.total(Counter::off_heap_bytes);
  stats.index_bytes = index_.bytes();
  stats.misses = counters_.total(Counter::misses);
  stats.gets = counters_.total(Counter::hits) + stats.misses;
  stats.creates = counters_.total(Counter::creates);
  stats.puts = counters_.total(Counter::updates) + stats.creates;
  stats.invalidates = counters_.total(Counter::invalidates);
  stats.removes = counters_.total(Counter::removes);
  stats.evictions = counters_.total(Counter::evictions);
  stats.cleared = counters_.total(Counter::cleared);
  stats.refusals = counters_.total(Counter::refusals);
  stats.expirations = counters_.total(Counter::expirations);
  stats.loads = counters_.total(Counter::loads);
  stats.unstored_loads = counters_.total(Counter::unstored_loads);
  stats.source_errors = counters_.total(Counter::source_errors);
  stats.overflowed_entries = counters_.total(Counter::overflowed_entries);
  stats.disk_bytes = counters_.total(Counter::disk_bytes);
  stats.overflows = counters_.total(Counter::overflows);
  stats.disk_reads = counters_.total(Counter::disk_reads);
  stats.disk_errors = counters_.total(Counter::disk_errors);
  stats.lost_events = listeners_->lost_events();
  return stats;
}

Result<std::shared_ptr<Cancellable>> RegionCore::subscribe(Listeners::Callback listener) {
  if (!listener) return fail(Errc::invalid_argument, "the listener is an empty function");
  if (Result<> served = cache_->dispatcher->serve(listeners_); !served) return Failure(served.error());
  // A listener that joined halfway through a clear would miss it.
  const Lock lock(commit_mutex_);
  std::shared_ptr<Cancellable> added = is_closed() ? nullptr : listeners_->add(std::move(listener));
  if (!added) return missing();
  return added;
}

Result<Value> RegionCore::await(std::string_view key, std::chrono::milliseconds timeout,
                                FunctionRef<Result<Value>()> attempt) noexcept {
  if (timeout.count() == 0) return attempt();
  if (timeout.count() < 0) return fail(Errc::invalid_argument, "the timeout must not be negative");
  const auto deadline = std::chrono::steady_clock::now() + std::min(timeout, longest_duration);
  Waiters::Waiter waiter(waiters_, key);
  hold_under_lock(index_.hash(key), key);  // Each write now either came before, or sees the waiter.
  for (;;) {
    Result<Value> result = attempt();
    if (result || result.error().code() != Errc::not_found || !waiter.wait_until(deadline)) return result;
  }
}

}  // namespace headroom::detail
