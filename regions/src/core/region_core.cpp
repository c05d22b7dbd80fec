#include "regions/src/core/region_core.hpp"

#include "regions/src/core/cache_core.hpp"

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

std::shared_ptr<Listeners> make_listeners(CacheCore& cache) {
  return std::make_shared<Listeners>(cache.resources.events().shared_from_this(), cache.event_memory,
                                     [dispatcher = cache.dispatcher] { dispatcher->wake(); });
}

}  // namespace

RegionCore::RegionCore(std::shared_ptr<CacheCore> cache, RegionId id, std::string name, const RegionOptions& options)
    : cache_(std::move(cache)),
      map_(id, options, Backing::is_needed_for(options), cache_->hash.reseeded(), *cache_->store,
           cache_->expirer.queue(), cache_->clock, make_listeners(*cache_)),
      expiry_(map_, cache_->expirer, options),
      evictor_(map_, cache_->expirer, cache_->turns),
      writer_(map_, expiry_, evictor_, cache_->write_context),
      backing_(map_.is_backed()
                   ? std::make_unique<Backing>(writer_, options, cache_->absences, cache_->resources.events())
                   : nullptr),
      reader_(writer_.path(), backing_.get()),
      name_(std::move(name)),
      options_(without_code(options)) {
  // Tiny values belong on the heap, as in Geode. But if the heap's limit is far off, only the arena can bound them.
  const Resources& resources = cache_->resources;
  const bool heap_bounds_them =
      resources.max(Resource::memory) == 0 && resources.max(Resource::heap) / 2 <= resources.max(Resource::off_heap);
  if (map_.is_heap_lru() && !heap_bounds_them) map_.keep_tiny_values_with_others();
  if (const std::size_t budget = resources.max(Resource::memory); budget != 0) {
    // With a page of counters.
    map_.index().count_bytes(static_cast<std::int64_t>(sizeof *this + Pages::page_size() + evictor_.bucket_bytes()));
    if (map_.estimator() != nullptr) map_.estimator()->limit_bytes(budget / 32);
  }
  empty_bytes_ = map_.index().bytes();
}

Result<> RegionCore::open(const RegionOptions& options) {
  if (Result<> started = expiry_.open(); !started) return started;
  if (Result<> opened = backing_ ? backing_->open(name_, options) : Result<>(); !opened) return opened;
  if (map_.is_closed()) return map_.missing();
  evictor_.keep_to_limit();
  expiry_.start_timers();
  ready_.store(true, std::memory_order_release);
  return {};
}

Result<> RegionCore::destroy() noexcept {
  if (Result<> erased = backing_ ? backing_->disk().destroy() : Result<>(); !erased) return erased;
  if (map_.close() || expiry_.must_be_destroyed()) writer_.clear(Delivery::by_dispatcher);
  return {};
}

void RegionCore::close() noexcept {
  map_.close();
  writer_.clear(std::nullopt);
  expiry_.close();
  if (backing_) backing_->disk().close();
  map_.waiters().wake_all();
}

void RegionCore::drop_callbacks() noexcept {
  if (backing_) backing_->drop_callbacks();
  map_.listeners()->close();
}

RegionStats RegionCore::stats() noexcept {
  RegionStats stats = map_.counters().snapshot();
  stats.index_bytes = map_.index().bytes();
  if (map_.estimator() != nullptr && !is_inherited()) stats.index_bytes += map_.estimator()->bytes();
  stats.lost_events = map_.listeners()->lost_events();
  stats.event_bytes = map_.listeners()->queued_bytes();
  return stats;
}

std::vector<HitRatioPoint> RegionCore::hit_ratio_curve() {
  if (map_.estimator() == nullptr) return {};
  return map_.estimator()->curve(map_.bytes_counted_in(Resource::memory));
}

Result<std::shared_ptr<Cancellable>> RegionCore::subscribe(Listeners::Callback listener) {
  if (!listener) return fail(Errc::invalid_argument, "the listener is an empty function");
  if (Result<> served = cache_->dispatcher->serve(map_.listeners()); !served) return Failure(served.error());
  // A listener that joined halfway through a clear would miss it.
  const Lock lock(map_.batches().mutex);
  std::shared_ptr<Cancellable> added = map_.is_closed() ? nullptr : map_.listeners()->add(std::move(listener));
  if (!added) return map_.missing();
  return added;
}

}  // namespace headroom::detail
