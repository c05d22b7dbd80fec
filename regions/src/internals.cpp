#include "regions/src/internals.hpp"

#include <algorithm>
#include <vector>

#include "regions/src/backing.hpp"
#include "regions/src/cache_core.hpp"
#include "regions/src/region_core.hpp"
#include "regions/src/validation.hpp"

namespace headroom::detail {
namespace {

Step step_for(const Revision& revision, const Index& index) noexcept {
  Step step{.key = revision.key, .hash = index.hash(revision.key), .value = revision.value};
  step.expires_at = revision.expires_at;
  if (revision.action == Revision::Action::put) step.action = Step::Action::put;
  if (revision.action == Revision::Action::remove) step.action = Step::Action::remove;
  if (revision.expects == Revision::Expects::no_value) step.precondition = {Precondition::Kind::no_value};
  if (revision.expects == Revision::Expects::seen) {
    step.precondition = {Precondition::Kind::value_is, revision.seen->view(),
                         revision.seen->expires_at().value_or(never)};
  }
  return step;
}

}  // namespace

const DeadlineClock& clock_of(const Cache& cache) noexcept { return CacheCore::of(cache).clock; }

const DeadlineClock& clock_of(const Region& region) noexcept { return RegionCore::of(region).cache().clock; }

void log(const Region& region, LogLevel level, std::string_view line) noexcept {
  RegionCore::of(region).cache().resources.events().log(level, [&] { return std::string(line); });
}

void log(const Cache& cache, LogLevel level, std::string_view line) noexcept {
  CacheCore::of(cache).resources.events().log(level, [&] { return std::string(line); });
}

bool is_closed(const Cache& cache) noexcept { return !CacheCore::of(cache).check_open(); }

Result<SlabUsage> slab_usage(const Cache& cache, std::size_t max_cells) noexcept {
  EntryStore& store = *CacheCore::of(cache).store;
  store.reclaim();
  return guarded([&]() -> Result<SlabUsage> { return SlabUsage::of(store.arena().slabs(), max_cells); });
}

bool writers_may_pause(const Cache& cache) noexcept { return CacheCore::of(cache).resources.any_blocking(); }

std::size_t number_of(const Region& region) noexcept { return RegionCore::of(region).id(); }

Result<Region> region_numbered(const Cache& cache, std::size_t number) noexcept {
  Registry& regions = CacheCore::of(cache).regions;
  const auto region = number < regions.id_limit() ? regions.find(static_cast<RegionId>(number)) : nullptr;
  if (!region) return fail(Errc::not_found, "there is no region with the number {}", number);
  return cache.region(region->name());
}

std::size_t region_number_limit(const Cache& cache) noexcept { return CacheCore::of(cache).regions.id_limit(); }
std::size_t region_count(const Cache& cache) noexcept { return CacheCore::of(cache).regions.size(); }

bool is_closed(const Region& region) noexcept { return RegionCore::of(region).is_closed(); }
bool is_backed(const Region& region) noexcept { return RegionCore::of(region).backing() != nullptr; }
bool can_load(const Region& region) noexcept {
  return is_backed(region) && RegionCore::of(region).backing()->can_reload();
}

Result<Value> look_at(const Region& region, std::string_view key) noexcept {
  return RegionCore::of(region).look_at(key);
}

Value look_in_memory(const Region& region, std::string_view key) noexcept { return RegionCore::of(region).peek(key); }

Result<std::uint64_t> walk_keys(const Region& region, std::uint64_t cursor, std::size_t count,
                                FunctionRef<void(std::string_view)> visit) {
  return RegionCore::of(region).walk_keys(cursor, count, visit);
}

Result<> revise(const Region& region, std::span<const Revision> revisions) noexcept {
  RegionCore& core = RegionCore::of(region);
  Result<> revised = guarded([&] {
    std::vector<Step> steps;
    steps.reserve(revisions.size());
    for (const Revision& revision : revisions) steps.push_back(step_for(revision, core.index()));
    std::ranges::sort(steps, {}, [](const Step& step) { return std::pair(step.hash, step.key); });
    return core.commit(steps);
  });
  core.listeners().settle();
  return revised;
}

LocalCacheCounters& mark_as_local_cache(const Region& region) noexcept {
  return RegionCore::of(region).mark_as_local_cache();
}
bool is_local_cache(const Region& region) noexcept { return RegionCore::of(region).is_local_cache(); }

Result<> store_copy(const Region& region, std::string_view key, std::string_view value, TimePoint expires_at) noexcept {
  Result<> stored = RegionCore::of(region).store_copy(key, value, expires_at);
  RegionCore::of(region).listeners().settle();
  return stored;
}

Result<Value> unstored_value(const Region& region, std::string_view bytes, TimePoint expires_at) noexcept {
  return RegionCore::of(region).cache().store->detached("", bytes, {.expires_at = expires_at});
}

EntryExpiry entry_expiry(const Region& region) noexcept {
  const EntryTimes& times = RegionCore::of(region).entry_times();
  return {times.time_to_live(), times.idle_time()};
}

Result<> record_options(const Region& region, const RegionOptions& options) noexcept {
  return region.options().persistent ? RegionCore::of(region).backing()->record_options(options) : Result<>();
}

Result<> set_entry_expiry(const Region& region, const EntryExpiry& expiry) noexcept {
  return guarded([&] {
    return validate_expiry({.entry_time_to_live = expiry.time_to_live, .entry_idle_time = expiry.idle_time})
        .and_then([&] { return RegionCore::of(region).set_entry_times(expiry.time_to_live, expiry.idle_time); });
  });
}

}  // namespace headroom::detail
