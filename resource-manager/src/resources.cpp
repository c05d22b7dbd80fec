#include "resource-manager/src/resources.hpp"

#include <algorithm>
#include <bit>
#include <string>

#include <headroom/bytes.hpp>

namespace headroom::detail {
namespace {

// The cache's own count ignores the allocator's rounding, so the meter is read again once that count has moved by this
// fraction of the maximum.
constexpr std::size_t drift_divisor = 128;
// The levels are updated at least each time that usage has moved by this fraction of the maximum.
constexpr std::size_t leeway_divisor = 64;
constexpr std::size_t lag_divisor = 16;
constexpr std::size_t report_divisor = 2048;
constexpr std::size_t max_report_step = std::size_t{128} << 10U;
constexpr std::size_t max_reading = std::size_t{1} << 60U;

Thresholds thresholds_for(const ResourceSetup& setup) noexcept {
  const Percentages& percentages = setup.percentages;
  const std::size_t eviction_max = setup.planned_max != 0 ? setup.planned_max : setup.max;
  if (percentages.watermarks) return Thresholds::at(*percentages.watermarks, eviction_max, setup.max);
  const std::size_t margin = percentages.eviction ? 0 : std::min(setup.eviction_margin, eviction_max / 2);
  return {.eviction = Threshold::at(percentages.effective_eviction(), eviction_max - margin, percentages.is_budget),
          .critical = Threshold::at(percentages.effective_critical(), setup.max, percentages.is_budget)};
}

}  // namespace

std::size_t Resources::State::incoming() const noexcept { return static_cast<std::size_t>(expected + unused_promise); }

// How far usage must fall to be below `bytes`.
std::size_t Resources::State::above(std::size_t bytes, std::size_t more) const noexcept {
  const std::size_t usage = stats.used_memory + incoming() + more;
  return usage >= bytes ? usage - bytes + 1 : 0;
}

std::size_t Resources::State::excess() const noexcept {
  return thresholds.eviction.enabled() ? above(thresholds.eviction.leave + spare) : 0;
}

// Spare bytes do not count: evicting more would not bring them back any sooner.
bool Resources::State::blocks_writers() const noexcept {
  return setup.percentages.watermarks && stats.used_memory >= thresholds.eviction.enter + spare;
}

std::size_t Resources::State::leeway(Level level) const noexcept {
  if (level == Level::critical) return 0;
  std::size_t bytes = setup.max != 0 ? setup.max / leeway_divisor : max_reading;
  if (setup.meter.used_bytes) bytes = setup.max / drift_divisor - std::min(drift, setup.max / drift_divisor);
  const auto keep_from = [&](std::size_t boundary) {
    for (const std::size_t usage : {stats.used_memory, stats.used_memory + incoming()}) {
      bytes = std::min(bytes, std::max(usage, boundary) - std::min(usage, boundary));
    }
  };
  if (thresholds.critical.enabled()) keep_from(thresholds.critical.enter);
  if (!thresholds.eviction.enabled()) return bytes;
  keep_from(level == Level::normal ? thresholds.eviction.enter : thresholds.eviction.leave);
  if (level != Level::normal) keep_from(thresholds.eviction.leave + spare);
  if (setup.percentages.watermarks) keep_from(thresholds.eviction.enter + spare);
  return bytes;
}

Resources::Resources(PerResource<ResourceSetup> setups, std::shared_ptr<Events> events, Clock clock,
                     std::function<void()> start_evicting, std::function<void()> wake_monitor)
    : events_(std::move(events)),
      clock_(std::move(clock)),
      start_evicting_(std::move(start_evicting)),
      wake_monitor_(std::move(wake_monitor)) {
  PerResource<std::size_t> maxima;
  for (const Resource resource : all_resources) {
    State& state = states_[resource];
    state.setup = std::move(setups[resource]);
    gauges_[resource].read = std::move(state.setup.gauge);
    state.estimate = UsageEstimate(state.setup.meter.lags);
    maxima[resource] = state.setup.max;
  }
  set_maxima(maxima);
}

void Resources::set_maxima(const PerResource<std::size_t>& maxima) noexcept {
  const Lock lock(mutex_);
  force_next_update();
  std::size_t step = max_report_step;
  for (const Resource resource : all_resources) {
    State& state = states_[resource];
    state.setup.max = maxima[resource];
    state.thresholds = thresholds_for(state.setup);
    if (max(resource) != state.setup.max) published_[resource].max.store(state.setup.max, std::memory_order_relaxed);
    if (state.setup.max != 0) step = std::min(step, std::bit_floor(state.setup.max / report_divisor | 1U));
  }
  if (step != report_step()) report_step_.store(step, std::memory_order_relaxed);
}

void Resources::update_levels_if_moved() noexcept {
  bool has_moved = false;
  for (const Gauge& gauge : gauges_.items) {
    const std::int64_t reading = gauge.read();
    has_moved = has_moved || reading <= gauge.low.load(std::memory_order_relaxed) ||
                reading >= gauge.high.load(std::memory_order_relaxed);
  }
  if (!has_moved) return;
  update_levels();
  if (stale_at_.exchange(TimePoint::max()) != TimePoint::max()) wake_monitor_();
}

void Resources::update_levels_for_user() noexcept {
  if (is_inherited()) return;
  const TimePoint now = std::chrono::steady_clock::now();
  TimePoint stale_at = stale_at_;
  const bool is_stale = stale_at <= now && stale_at_.compare_exchange_strong(stale_at, now + poll_interval_.load());
  update(is_stale ? Readings::all : Readings::if_drifted);
}

std::size_t Resources::note_monitor_is_idle(std::chrono::milliseconds interval) noexcept {
  poll_interval_ = interval;
  stale_at_ = std::chrono::steady_clock::now() + interval;
  const Lock lock(mutex_);
  std::size_t margin = max_reading;
  for (const Resource resource : all_resources) {
    const State& state = states_[resource];
    const Threshold& lowest = state.thresholds.lowest();
    if (level(resource) != Level::normal) return 0;
    if (!state.setup.meter.used_bytes || !lowest.enabled()) continue;
    margin = std::min(margin, lowest.enter - std::min(lowest.enter, state.stats.used_memory + state.incoming()));
  }
  return margin;
}

std::uint64_t Resources::level_updates() noexcept {
  const Lock lock(mutex_);
  return level_updates_;
}

void Resources::bound_gauges(const PerResource<std::int64_t>& readings) noexcept {
  const auto leeway_of = [&](Resource resource)
                             HEADROOM_REQUIRES(mutex_) { return states_[resource].leeway(level(resource)); };
  // The first three gauges all move the process's usage or its spare bytes. The arena's own bytes matter to it only
  // under pressure.
  const std::size_t part_of_process = leeway_of(Resource::process) / 3;
  PerResource<std::size_t> leeways;
  leeways[Resource::memory] = leeway_of(Resource::memory);
  leeways[Resource::process] = part_of_process;
  leeways[Resource::heap] = std::min(leeway_of(Resource::heap), part_of_process);
  leeways[Resource::off_heap] = std::min(leeway_of(Resource::off_heap),
                                         level(Resource::process) != Level::normal ? part_of_process : max_reading);
  for (const Resource resource : all_resources) {
    const auto leeway = static_cast<std::int64_t>(leeways[resource]);
    gauges_[resource].low.store(readings[resource] - leeway, std::memory_order_relaxed);
    gauges_[resource].high.store(readings[resource] + leeway, std::memory_order_relaxed);
  }
}

void Resources::update(Readings readings) noexcept {
  bool evict = false;
  bool release = false;
  {
    const Lock lock(mutex_);
    ++level_updates_;
    // Read before the usage, so that a change between the two readings moves the gauges towards their bounds.
    PerResource<std::int64_t> gauged;
    for (const Resource resource : all_resources) gauged[resource] = gauges_[resource].read();
    unsigned blocking = 0;
    for (const Resource resource : all_resources) {
      State& state = states_[resource];
      measure(state, readings);
      if (state.blocks_writers()) blocking |= bit_of(resource);
      const Level next = state.thresholds.next(level(resource), state.stats.used_memory, state.incoming());
      if (next != level(resource)) {
        release = release || (resource == Resource::process && next > level(resource));
        change_level(resource, next);
      }
      const bool due = next != Level::normal && state.excess() != 0;
      evict = evict || (due && (readings == Readings::all || !evicting(resource)));
      if (due != evicting(resource)) published_[resource].evicting.store(due, std::memory_order_relaxed);
    }
    if (blocking != blocking_.load(std::memory_order_relaxed)) blocking_.store(blocking, std::memory_order_relaxed);
    bound_gauges(gauged);
  }
  if (evict) start_evicting_();
  if (release) wake_monitor_();
}

void Resources::measure(State& state, Readings readings) noexcept {
  const ResourceSetup& setup = state.setup;
  const std::int64_t own = setup.own_bytes();
  const ArenaFootprint arena = setup.arena ? setup.arena() : ArenaFootprint();
  if (setup.meter.used_bytes && (readings == Readings::all || state.estimate.drift(own) > setup.max / drift_divisor)) {
    try {
      const std::size_t reading = std::min(setup.meter.used_bytes(), max_reading);
      // Pages may come or go during the reading. The lower count errs towards more usage.
      const std::size_t resident = setup.arena ? std::min(arena.resident, setup.arena().resident) : 0;
      state.estimate.record(reading - std::min(reading, resident), own);
    } catch (...) {  // NOLINT(bugprone-empty-catch): the last reading stands, as Meter promises.
    }
  }
  state.drift = state.estimate.drift(own);
  state.heap_lag = state.estimate.lag(own);
  state.stats.used_memory = state.estimate.used(own) + state.unreleased;
  if (!setup.arena) return;
  const std::int64_t host_growth = std::max<std::int64_t>(state.estimate.host() - state.host_mark, 0);
  state.host_mark += host_growth;
  state.unused_promise -= std::min(state.unused_promise, host_growth);
  // The kernel counts memory that is free inside the process, so this level counts it too.
  state.stats.used_memory += state.heap_lag + arena.resident;
  state.spare = state.heap_lag + arena.releasable;
}

void Resources::change_level(Resource resource, Level to) noexcept {
  State& state = states_[resource];
  const Level from = published_[resource].level.exchange(to, std::memory_order_relaxed);
  const bool started = state.stats.eviction_start_events != state.stats.eviction_stop_events;
  if (to != Level::normal && !started && state.thresholds.eviction.enabled()) ++state.stats.eviction_start_events;
  if (to == Level::normal && started) ++state.stats.eviction_stop_events;
  if (to == Level::critical) ++state.stats.critical_events;
  if (from == Level::critical) ++state.stats.safe_events;
  events_->post({.resource = resource,
                 .from = from,
                 .to = to,
                 .used_memory = state.stats.used_memory,
                 .max_memory = state.setup.max,
                 .time = clock_()});
}

std::size_t Resources::overshoot(Resource resource) noexcept {
  const Lock lock(mutex_);
  const State& state = states_[resource];
  return level(resource) != Level::normal ? state.above(state.thresholds.lowest().leave) : 0;
}

std::size_t Resources::spare(Resource resource) noexcept {
  const Lock lock(mutex_);
  return states_[resource].spare;
}

std::size_t Resources::excess(Resource resource) noexcept {
  const Lock lock(mutex_);
  return evicting(resource) ? states_[resource].excess() : 0;
}

std::size_t Resources::shortfall(Resource resource, std::size_t more) noexcept {
  const Lock lock(mutex_);
  const State& state = states_[resource];
  return state.above(state.thresholds.lowest().enabled() ? state.thresholds.lowest().enter : state.setup.max, more);
}

void Resources::expect(Resource resource, std::int64_t bytes) noexcept {
  const Lock lock(mutex_);
  force_next_update();
  states_[resource].expected += bytes;
}

void Resources::settle(std::span<const Resource> resources, std::int64_t bytes, FunctionRef<void()> charge) noexcept {
  const Lock lock(mutex_);
  force_next_update();
  for (const Resource resource : resources) states_[resource].expected -= bytes;
  charge();
}

void Resources::promise(std::int64_t bytes) noexcept {
  if (is_inherited()) return;
  const Lock lock(mutex_);
  force_next_update();
  State& process = states_[Resource::process];
  if (process.unused_promise == 0) process.host_mark = process.estimate.host();
  process.promised += bytes;
  process.unused_promise = std::min(process.unused_promise + std::max<std::int64_t>(bytes, 0), process.promised);
}

bool Resources::write_off_lag_if_urgent() noexcept {
  {
    const Lock lock(mutex_);
    State& process = states_[Resource::process];
    const auto& [eviction, critical] = process.thresholds;
    const std::size_t ceiling = critical.enabled() ? critical.enter : process.setup.max;
    if (process.above(eviction.enter + (ceiling - eviction.enter) / 4) == 0) return false;
    process.host_mark += process.estimate.write_off_lag();
  }
  update_levels();
  return true;
}

bool Resources::trimming_would_help() noexcept {
  const Lock lock(mutex_);
  const State& heap = states_[Resource::heap];
  if (!heap.setup.meter.lags || !heap.thresholds.lowest().enabled()) return false;
  // Without a trim, what the host has freed would keep the heap critical for ever. What the cache has freed hides the
  // host's growth; and if malloc cannot reuse it, it is mistaken for the host's and causes more eviction.
  return level(Resource::heap) == Level::critical || heap.heap_lag > heap.setup.max / lag_divisor;
}

bool Resources::would_overflow(Resource resource) noexcept {
  const Lock lock(mutex_);
  return states_[resource].above(states_[resource].setup.max) != 0;
}

Failure Resources::refuse(Resource resource) noexcept {
  constexpr std::array<Pattern, all_resources.size()> reasons{
      "heap memory is critical: {B} of {B} is used, and the critical threshold is {B}; "
      "remove entries, free other heap memory, or raise critical_heap_percentage",
      "off-heap memory is critical: {B} of {B} is used, and the critical threshold is {B}; "
      "remove entries, release held values, or raise critical_off_heap_percentage",
      "process memory is critical: {B} of {B} is used, and the critical threshold is {B}; "
      "remove entries, free other memory, or raise critical_process_percentage",
      "the cache is at its max_memory: {B} of {B} is used, and the critical threshold is {B}; "
      "remove entries, release held values, give the region eviction, or raise max_memory"};
  constexpr std::array<Pattern, all_resources.size()> watermark_reasons{
      "heap memory is short: {B} of {B} is used, and write_only_block is at {B}; "
      "remove entries, free other heap memory, or raise heap_watermarks",
      "off-heap memory is short: {B} of {B} is used, and write_only_block is at {B}; "
      "remove entries, release held values, or raise off_heap_watermarks",
      "process memory is short: {B} of {B} is used, and write_only_block is at {B}; "
      "remove entries, free other memory, or raise process_watermarks",
      "the cache is short of memory: {B} of {B} is used, and write_only_block is at {B}; "
      "remove entries, release held values, or raise max_memory"};
  const Lock lock(mutex_);
  State& state = states_[resource];
  ++state.stats.refusals;
  if (state.setup.percentages.watermarks) {
    return fail(Errc::low_memory, watermark_reasons[static_cast<std::size_t>(resource)], state.stats.used_memory,
                state.setup.max, state.thresholds.eviction.enter);
  }
  return fail(Errc::low_memory, reasons[static_cast<std::size_t>(resource)], state.stats.used_memory, state.setup.max,
              state.thresholds.critical.enter);
}

Percentages Resources::percentages(Resource resource) noexcept {
  if (is_inherited()) return {};
  const Lock lock(mutex_);
  return states_[resource].setup.percentages;
}

template <typename Change>
Result<> Resources::change_percentages(Resource resource, Change change) noexcept {
  if (is_inherited()) return inherited();
  {
    const Lock lock(mutex_);
    State& state = states_[resource];
    Percentages changed = state.setup.percentages;
    change(changed);
    if (Result<> valid = changed.validate(resource, state.setup.max); !valid) return valid;
    state.setup.percentages = changed;
    state.thresholds = thresholds_for(state.setup);
  }
  poll();
  wake_monitor_();
  return {};
}

Result<> Resources::set_eviction_percentage(Resource resource, double percentage) noexcept {
  return change_percentages(resource, [&](Percentages& percentages) {
    percentages.watermarks.reset();
    percentages.eviction = percentage;
  });
}

Result<> Resources::set_critical_percentage(Resource resource, double percentage) noexcept {
  return change_percentages(resource, [&](Percentages& percentages) {
    percentages.watermarks.reset();
    percentages.critical = percentage;
  });
}

Result<> Resources::set_watermarks(Resource resource, const Watermarks& watermarks) noexcept {
  return change_percentages(resource, [&](Percentages& percentages) { percentages.follow(watermarks); });
}

void Resources::log_eviction(Resource resource, const char* what, std::size_t count) noexcept {
  events_->log(LogLevel::debug, [&] {
    const ResourceStats now = stats(resource);
    return std::string(to_string(resource)) + " eviction: " + what + (count != 0 ? " " + std::to_string(count) : "") +
           "; " + format_bytes(now.used_memory) + " of " + format_bytes(now.max_memory) + " used";
  });
}

void Resources::plan_maximum(Resource resource, std::size_t bytes) noexcept {
  {
    const Lock lock(mutex_);
    State& state = states_[resource];
    state.setup.planned_max = bytes;
    state.thresholds = thresholds_for(state.setup);
  }
  update_levels();
}

void Resources::set_unreleased(Resource resource, std::size_t bytes) noexcept {
  {
    const Lock lock(mutex_);
    states_[resource].unreleased = bytes;
  }
  update_levels();
}

void Resources::set_eviction_margin(Resource resource, std::size_t bytes) noexcept {
  const Lock lock(mutex_);
  State& state = states_[resource];
  state.setup.eviction_margin = bytes;
  state.thresholds = thresholds_for(state.setup);
  force_next_update();
}

void Resources::note_lru_region(Resource resource) noexcept {
  static_cast<void>(change_percentages(resource, [](Percentages& percentages) { percentages.has_lru_region = true; }));
}

ResourceStats Resources::stats(Resource resource) noexcept {
  if (is_inherited()) return {};
  const Lock lock(mutex_);
  const State& state = states_[resource];
  ResourceStats stats = state.stats;
  stats.max_memory = state.setup.max;
  stats.eviction_threshold = state.thresholds.eviction.enter;
  stats.critical_threshold = state.thresholds.critical.enter;
  return stats;
}

}  // namespace headroom::detail
