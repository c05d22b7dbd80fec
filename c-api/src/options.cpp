#include <algorithm>
#include <charconv>
#include <vector>

#include "base/src/errors.hpp"
#include "c-api/src/names.hpp"

namespace headroom::detail::c_api {
namespace {

using std::chrono::milliseconds;

struct Pair {
  std::string_view name;
  std::string_view value;

  Failure refuse(std::string_view why) const {
    constexpr std::size_t longest_shown = 64;
    return fail_with_text(Errc::invalid_argument, std::string(name.substr(0, longest_shown)) + ": " + std::string(why));
  }
};

Result<> for_each_pair(std::string_view text, FunctionRef<Result<>(Pair)> visit) {
  constexpr std::string_view spaces = " \t\r\n";
  for (std::size_t start = 0; (start = text.find_first_not_of(spaces)) != std::string_view::npos;) {
    const std::string_view word = text.substr(start, text.find_first_of(spaces, start) - start);
    text.remove_prefix(start + word.size());
    const std::size_t equals = word.find('=');
    if (equals == std::string_view::npos) return Pair{word, ""}.refuse("write name=value, with no spaces inside");
    if (Result<> visited = visit({word.substr(0, equals), word.substr(equals + 1)}); !visited) return visited;
  }
  return {};
}

template <typename Number>
std::optional<Number> number_in(std::string_view text) noexcept {
  Number number{};
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  return error == std::errc() && end == text.data() + text.size() ? std::optional(number) : std::nullopt;
}

Result<std::size_t> as_count(Pair pair) {
  if (const auto number = number_in<std::size_t>(pair.value)) return *number;
  return pair.refuse("give a whole number");
}

Result<std::size_t> as_size(Pair pair) {
  const Result<std::size_t> size = parse_bytes(pair.value);
  return size ? size : pair.refuse(size.error().message());
}

Result<double> as_percentage(Pair pair) {
  if (const auto number = number_in<double>(pair.value); number && *number >= 0 && *number <= 100) return *number;
  return pair.refuse("give a number from 0 to 100");
}

Result<milliseconds> as_duration(Pair pair) {
  for (const auto& [unit, length] :
       {std::pair<std::string_view, std::int64_t>{"ms", 1}, {"s", 1000}, {"min", 60'000}, {"h", 3'600'000}}) {
    if (!pair.value.ends_with(unit)) continue;
    const auto count = number_in<std::int64_t>(pair.value.substr(0, pair.value.size() - unit.size()));
    if (count && *count > milliseconds::max().count() / length) return pair.refuse("that is too long");
    if (count && *count >= 0) return milliseconds(*count * length);
  }
  return pair.refuse("give a whole number and a unit, such as 250ms, 30s, 5min or 2h");
}

/// The value is the number of the word.
template <typename T>
Result<T> as_one_of(Pair pair, std::initializer_list<std::string_view> words) {
  if (const auto* found = std::ranges::find(words, pair.value); found != words.end())
    return static_cast<T>(found - words.begin());
  std::string all;
  for (const std::string_view word : words) all.append(all.empty() ? "give one of " : ", ").append(word);
  return pair.refuse(all);
}

Result<bool> as_flag(Pair pair) { return as_one_of<bool>(pair, {"false", "true"}); }
Result<LogLevel> as_log_level(Pair pair) {
  return as_one_of<LogLevel>(pair, {"debug", "info", "warning", "error", "off"});
}

template <typename Field, typename T>
Result<> assign(Field& field, const Result<T>& value) {
  return value.map([&](const T& parsed) { field = parsed; });
}

Result<> set_cache_option(CacheOptions& options, Pair pair) {
  const std::string_view name = pair.name;
  if (name == "max_memory") return assign(options.max_memory, as_size(pair));
  if (name == "max_heap") return assign(options.max_heap, as_size(pair));
  if (name == "max_process_memory") return assign(options.max_process_memory, as_size(pair));
  if (name == "off_heap_memory_size") return assign(options.off_heap_memory_size, as_size(pair));
  if (name == "off_heap_reservation") return assign(options.off_heap_reservation, as_size(pair));
  if (name == "eviction_memory_percentage") return assign(options.eviction_memory_percentage, as_percentage(pair));
  if (name == "critical_memory_percentage") return assign(options.critical_memory_percentage, as_percentage(pair));
  if (name == "eviction_heap_percentage") return assign(options.eviction_heap_percentage, as_percentage(pair));
  if (name == "critical_heap_percentage") return assign(options.critical_heap_percentage, as_percentage(pair));
  if (name == "eviction_off_heap_percentage") return assign(options.eviction_off_heap_percentage, as_percentage(pair));
  if (name == "critical_off_heap_percentage") return assign(options.critical_off_heap_percentage, as_percentage(pair));
  if (name == "eviction_process_percentage") return assign(options.eviction_process_percentage, as_percentage(pair));
  if (name == "critical_process_percentage") return assign(options.critical_process_percentage, as_percentage(pair));
  if (name == "evictor_threads") return assign(options.evictor_threads, as_count(pair));
  if (name == "poll_interval") return assign(options.poll_interval, as_duration(pair));
  if (name == "lock_memory") return assign(options.lock_memory, as_flag(pair));
  if (name == "log_level") return assign(options.log_level, as_log_level(pair));
  return pair.refuse("a cache has no such option");
}

using Change = std::function<Result<>(Cache&)>;

Result<Change> parse_setting(Pair pair) {
  using Manager = ResourceManager;
  const auto through = [](auto setter, const auto& value) {
    return value.map(
        [&](auto parsed) { return Change([=](Cache& cache) { return (cache.resource_manager().*setter)(parsed); }); });
  };
  const std::string_view name = pair.name;
  if (name == "max_memory") return through(&Manager::set_max_memory, as_size(pair));
  if (name == "max_process_memory") return through(&Manager::set_max_process_memory, as_size(pair));
  for (const auto& [threshold, setter] :
       {std::pair{"eviction_memory_percentage", &Manager::set_eviction_memory_percentage},
        {"critical_memory_percentage", &Manager::set_critical_memory_percentage},
        {"eviction_heap_percentage", &Manager::set_eviction_heap_percentage},
        {"critical_heap_percentage", &Manager::set_critical_heap_percentage},
        {"eviction_off_heap_percentage", &Manager::set_eviction_off_heap_percentage},
        {"critical_off_heap_percentage", &Manager::set_critical_off_heap_percentage},
        {"eviction_process_percentage", &Manager::set_eviction_process_percentage},
        {"critical_process_percentage", &Manager::set_critical_process_percentage}}) {
    if (name == threshold) return through(setter, as_percentage(pair));
  }
  if (name == "off_heap_memory_size") {
    return as_size(pair).map(
        [](std::size_t size) { return Change([=](Cache& cache) { return cache.resize_off_heap(size); }); });
  }
  return pair.refuse("a running cache has no such setting");
}

Result<> set_region_option(RegionOptions& options, bool& is_heap_lru, Pair pair) {
  const std::string_view name = pair.name;
  if (name == "off_heap") return assign(options.off_heap, as_flag(pair));
  if (name == "buckets") return assign(options.buckets, as_count(pair));
  if (name == "eviction") return assign(is_heap_lru, as_one_of<bool>(pair, {"none", "heap_lru"}));
  if ((name == "entry_count" || name == "memory_size") && options.eviction.kind() != Eviction::Kind::none) {
    return pair.refuse("a region has only one limit, entry_count or memory_size");
  }
  if (name == "entry_count") return assign(options.eviction, as_count(pair).map(&Eviction::entry_count));
  if (name == "memory_size") return assign(options.eviction, as_size(pair).map(&Eviction::memory_size));
  if (name == "eviction_order") {
    return assign(options.eviction_order, as_one_of<EvictionOrder>(pair, {"lru", "fifo", "adaptive", "hits_per_byte"}));
  }
  if (name == "entry_time_to_live") return assign(options.entry_time_to_live.after, as_duration(pair));
  if (name == "entry_idle_time") return assign(options.entry_idle_time.after, as_duration(pair));
  if (name == "estimate_hit_ratios") return assign(options.estimate_hit_ratios, as_flag(pair));
  return pair.refuse("a region has no such option");
}

}  // namespace

Result<CacheOptions> parse_cache_options(std::string_view text) {
  CacheOptions options;
  return for_each_pair(text, [&](Pair pair) { return set_cache_option(options, pair); }).map([&] { return options; });
}

Result<RegionOptions> parse_region_options(std::string_view text) {
  RegionOptions options;
  bool is_heap_lru = false;
  return for_each_pair(text, [&](Pair pair) { return set_region_option(options, is_heap_lru, pair); }).map([&] {
    if (is_heap_lru) options.eviction = options.eviction.and_heap_lru();
    return options;
  });
}

Result<> apply_settings(Cache& cache, std::string_view text) {
  std::vector<Change> changes;
  Result<> applied = for_each_pair(text, [&](Pair pair) {
    return parse_setting(pair).map([&](const Change& change) { changes.push_back(change); });
  });
  for (const Change& change : changes) {
    if (applied) applied = change(cache);
  }
  return applied;
}

}  // namespace headroom::detail::c_api
