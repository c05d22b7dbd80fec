#include "config/src/space.hpp"

#include <algorithm>
#include <limits>

#include "resource-manager/src/thresholds.hpp"

namespace headroom::detail {
namespace {

constexpr std::uint64_t largest_count = std::numeric_limits<std::int32_t>::max();
constexpr std::size_t max_spaces = 64;
constexpr std::size_t default_cache_size = 100'000;
constexpr std::size_t default_local_cache_size = 5'000'000;

constexpr std::string_view other_engine_keys =
    "min_threads max_threads notify_min_threads notify_max_threads threads_higher_priority dirty_read "
    "local_cache_mode insert_short_lease_retry fifo_notify_threads fifo_regular_threads non_blocking_read "
    "clean_unused_embedded_global_xtns eviction_strategy_instance initial_load_class EvictableLocksSize "
    "use_economy_hashmap partial_update_replication time_based_eviction_memory_time "
    "time_based_eviction_reinserted_memory_time sync_list_thread_interval_time sync_list_max_size_in_memory "
    "memory_usage.synchronous_eviction_watermark_percentage memory_usage.gc-before-shortage "
    "memory_usage.explicit-lease-reaper";
constexpr std::string_view other_engine_families = "blobstore cache. demote. extended-match. query. TieredStorage.";

void ignore_space_setting(const Setting& setting, CacheConfig& config) {
  if (setting.name.starts_with("cluster-config.")) {
    setting.ignore(config, for_a_cluster);
  } else {
    const std::string_view start =
        std::string_view(setting.name).substr(0, setting.name.find('.', setting.name.find('.') + 1) + 1);
    setting.ignore(config,
                   std::string(no_counterpart) + (start != engine_prefix ? suggestion(start, {engine_prefix}) : ""));
  }
}

}  // namespace

bool Spaces::concerns(const Setting& setting) {
  return setting.name.starts_with("space-config.") || setting.name.starts_with("cluster-config.") ||
         setting.name.starts_with("com.gs.");
}

void Spaces::finish(CacheConfig& config) {
  if (count != 0) return;
  const auto engine =
      std::ranges::find_if(defaults, [](const Setting& setting) { return setting.name.starts_with(engine_prefix); });
  if (engine != defaults.end()) {
    Space("space", engine->where, *this, config).finish();
    return;
  }
  for (const Setting& setting : defaults) ignore_space_setting(setting, config);
}

Space::Space(std::string name, std::string where, Spaces& spaces, CacheConfig& config)
    : spaces_(spaces), config_(config), region_{.name = std::move(name), .where = std::move(where)} {
  if (++spaces.count > max_spaces) throw Mistake(region_.where, "there are more spaces than the limit of 64");
  for (const Setting& setting : spaces.defaults) set(setting);
}

void Space::set(const Setting& setting) {
  const auto [earlier, is_new] = settings_.try_emplace(setting.name, setting);
  if (!is_new) std::exchange(earlier->second, setting).ignore(config_, "it is set again at " + setting.where);
}

void Space::finish() {
  const bool heeds_memory = read_memory_usage();
  region_.local_cache ? read_local_policy() : read_policy(heeds_memory);
  for (const auto& [name, setting] : settings_) {
    const bool is_engine_key = name.starts_with(engine_prefix);
    const std::string_view key = std::string_view(name).substr(is_engine_key ? engine_prefix.size() : 0);
    const auto starts_key = [&](std::string_view family) { return key.starts_with(family); };
    if (is_engine_key && !is_among(key, other_engine_keys) &&
        std::ranges::none_of(names_in(other_engine_families), starts_key)) {
      std::ranges::copy(names_in(other_engine_keys), std::back_inserter(asked_));
      throw Mistake(setting.where, "the engine has no setting " + in_quotes(key) + suggestion(key, asked_));
    }
    ignore_space_setting(setting, config_);
  }
  config_.regions.push_back(std::move(region_));
}

std::optional<Setting> Space::take(std::string_view key) {
  asked_.push_back(key);
  const auto found = settings_.extract(std::string(engine_prefix) += key);
  return found ? std::optional(found.mapped()) : std::nullopt;
}

bool Space::read_memory_usage() {
  const std::optional<Setting> enabled = take("memory_usage.enabled");
  const bool is_on = !enabled || enabled->choice("true false primary-only") != "false";
  std::optional<std::string> where;
  const auto given = [&](std::string_view key) {
    std::optional<Setting> setting = take(key);
    if (setting && !is_on) setting->ignore(config_, "memory_usage.enabled is false");
    if (setting && !where) where = setting->where;
    return setting;
  };
  Watermarks marks;
  if (const auto high = given("memory_usage.high_watermark_percentage")) marks.high = high->percentage();
  if (const auto block = given("memory_usage.write_only_block_percentage"))
    marks.write_only_block = block->percentage();
  if (const auto check = given("memory_usage.write_only_check_percentage")) {
    marks.write_only_check = check->percentage();
    check->ignore(config_, "it only has to lie between its neighbours");
  }
  if (const auto low = given("memory_usage.low_watermark_percentage")) marks.low = low->percentage();
  if (const auto size = given("memory_usage.eviction_batch_size"))
    marks.eviction_batch_size = size->count(1, largest_count);
  if (const auto count = given("memory_usage.retry_count")) marks.retry_count = count->count(0, largest_count);
  if (const auto time = given("memory_usage.retry_yield_time"))
    marks.retry_yield_time = std::chrono::milliseconds(time->count(0, 60'000));
  // GigaSpaces' manual spells it both ways.
  for (const std::string_view key : {"memory_usage.explicit", "memory_usage.explicit-gc"}) {
    if (const auto collects = given(key)) marks.explicit_gc = collects->flag();
  }
  if (is_on) share(marks, where);
  return is_on;
}

void Space::share(const Watermarks& marks, const std::optional<std::string>& where) {
  if (const Result<> valid = Percentages{.eviction = {}, .watermarks = marks}.validate(Resource::heap, 1); !valid) {
    throw Mistake(where.value_or(region_.where), valid.error().message());
  }
  std::optional<Watermarks>& shared = config_.cache.heap_watermarks;
  if (where && std::exchange(spaces_.has_given_watermarks, true) && shared != marks) {
    throw Mistake(*where, "another space has other watermarks, and a process has one heap; make them the same");
  }
  if (where || !shared) shared = marks;
}

void Space::read_local_policy() {
  const std::optional<Setting> size = take("cache_size");
  const std::size_t limit = size ? size->count(0, largest_count) : default_local_cache_size;
  region_.options.eviction = (limit != 0 ? Eviction::entry_count(limit) : Eviction()).and_heap_lru();
  for (const std::string_view key : {"cache_policy", "lruTouchThreshold", "initial_load", "eviction_strategy"}) {
    if (const auto unused = take(key)) unused->ignore(config_, "a local cache starts empty, and evicts in LRU order");
  }
}

void Space::read_policy(bool heeds_memory) {
  const std::optional<Setting> given = take("cache_policy");
  const std::string_view policy = given ? given->choice("0 1 2 3") : "1";
  const std::optional<Setting> size = take("cache_size");
  const std::optional<Setting> touch = take("lruTouchThreshold");
  const std::optional<Setting> load = take("initial_load");
  const std::optional<Setting> strategy = take("eviction_strategy");
  RegionOptions& options = region_.options;
  options.off_heap = policy == "3";

  const std::size_t limit = size ? size->count(0, largest_count) : default_cache_size;
  if (policy == "1" || policy == "3" || (limit == 0 && !heeds_memory)) {
    for (const auto& unused : {size, touch, load, strategy}) {
      if (unused) unused->ignore(config_, "the space evicts nothing");
    }
    return;
  }
  if (limit != 0) options.eviction = Eviction::entry_count(limit);
  if (heeds_memory) options.eviction = options.eviction.and_heap_lru();
  if (touch) options.touch_threshold = touch->percentage();
  if (load) options.initial_load_percentage = load->percentage();
  if (policy == "2" && !strategy) given->reject("which needs " + std::string(engine_prefix) + "eviction_strategy");
  if (policy == "2") add({ComponentConfig::Role::strategy, strategy->value, {}, strategy->where});
  if (policy != "2" && strategy) strategy->ignore(config_, "cache_policy is not 2");
}

}  // namespace headroom::detail
