#include "server/src/admin/options.hpp"

#include <algorithm>
#include <array>
#include <limits>

#include "base/src/errors.hpp"
#include "server/src/common/words.hpp"
#include "server/src/resp/reply.hpp"

namespace headroom::detail {
namespace {

using namespace std::string_view_literals;

constexpr std::size_t max_given_options = 32;
constexpr std::size_t max_expiry_seconds = std::numeric_limits<std::int32_t>::max();

// Each in the order of its type's values.
constexpr std::array flag_words{"false"sv, "true"sv};
constexpr std::array order_words{"lru"sv, "fifo"sv, "adaptive"sv, "hits-per-byte"sv};
constexpr std::array eviction_action_words{"local-destroy"sv, "overflow-to-disk"sv};
// In one process, Geode's local actions are the plain ones.
constexpr std::array expiry_action_words{"destroy"sv, "invalidate"sv, "local-destroy"sv, "local-invalidate"sv};

[[noreturn]] void refuse_option(std::string_view name, std::string_view value, const std::string& why) {
  throw Refusal("ERR " + std::string(name) + " cannot be \"" + excerpt(value) + "\": " + why);
}

template <std::size_t Size>
std::string word_for(auto value, const std::array<std::string_view, Size>& words) {
  return std::string(words.at(static_cast<std::size_t>(value)));
}

Eviction limited(Eviction::Kind kind, std::size_t limit, bool is_heap_lru) noexcept {
  Eviction eviction;
  if (kind == Eviction::Kind::entry_count) eviction = Eviction::entry_count(limit);
  if (kind == Eviction::Kind::memory_size) eviction = Eviction::memory_size(limit);
  return is_heap_lru ? eviction.and_heap_lru() : eviction;
}

}  // namespace

GivenOptions::GivenOptions(std::span<const std::string_view> names_and_values) {
  if (names_and_values.size() % 2 != 0 || names_and_values.size() > 2 * max_given_options) {
    throw Refusal("ERR options come in pairs of a name and a value, and at most 32 of them");
  }
  for (std::size_t i = 0; i < names_and_values.size(); i += 2) {
    std::string name = excerpt(names_and_values[i]);
    std::ranges::transform(name, name.begin(), to_lower);
    if (!left_.emplace(name, names_and_values[i + 1]).second) throw Refusal("ERR " + name + " is given twice");
  }
}

std::optional<std::string_view> GivenOptions::take(std::string_view name) {
  const auto found = left_.find(name);
  return found != left_.end() ? std::optional(left_.extract(found).mapped()) : std::nullopt;
}

void GivenOptions::finish() const {
  if (!left_.empty()) throw Refusal("ERR there is no option \"" + left_.begin()->first + "\" here");
}

std::optional<std::size_t> GivenOptions::take_count(std::string_view name, std::size_t least, std::size_t most) {
  const std::optional<std::string_view> text = take(name);
  if (!text) return std::nullopt;
  const std::int64_t number = to_integer(*text).value_or(-1);
  if (std::cmp_less(number, least) || std::cmp_greater(number, most)) {
    refuse_option(name, *text, "it is a whole number from " + std::to_string(least) + " to " + std::to_string(most));
  }
  return static_cast<std::size_t>(number);
}

std::optional<std::size_t> GivenOptions::take_choice(std::string_view name, std::span<const std::string_view> choices) {
  const std::optional<std::string_view> text = take(name);
  if (!text) return std::nullopt;
  std::string listed;
  for (std::size_t i = 0; i < choices.size(); ++i) {
    if (is_word(*text, choices[i])) return i;
    listed.append(i == 0 ? "" : ", ").append(choices[i]);
  }
  refuse_option(name, *text, "it is one of " + listed);
}

std::optional<bool> GivenOptions::take_flag(std::string_view name) {
  const std::optional<std::size_t> choice = take_choice(name, flag_words);
  return choice ? std::optional(*choice == 1) : std::nullopt;
}

std::optional<std::size_t> GivenOptions::take_limit(std::string_view name, Eviction::Kind kind) {
  if (kind == Eviction::Kind::entry_count) return take_count(name, 1, 1'000'000'000'000);
  const std::optional<std::string_view> text = take(name);
  if (!text) return std::nullopt;
  if (kind != Eviction::Kind::memory_size) {
    refuse_option(name, *text, "the region has no limit in entries or bytes; that is chosen when it is created");
  }
  const bool is_bare = text->find_first_not_of("0123456789.") == std::string_view::npos;
  const std::size_t bytes = text->size() < 32 ? parse_bytes(std::string(*text) + (is_bare ? "m" : "")).value_or(0) : 0;
  if (bytes == 0) refuse_option(name, *text, "it is a size above 0, such as 512k or 64m");
  return bytes;
}

void GivenOptions::take_eviction(RegionOptions& options) {
  using enum Eviction::Kind;
  const std::optional<std::size_t> entries = take_limit("eviction-entry-count", entry_count);
  const std::optional<std::size_t> bytes = take_limit("eviction-max-memory", memory_size);
  if (entries && bytes) throw Refusal("ERR give eviction-entry-count or eviction-max-memory, not both");
  Eviction& eviction = options.eviction;
  const bool is_heap_lru = take_flag("heap-lru").value_or(eviction.is_heap_lru());
  eviction = limited(eviction.kind(), eviction.limit(), is_heap_lru);
  if (entries) eviction = limited(entry_count, *entries, is_heap_lru);
  if (bytes) eviction = limited(memory_size, *bytes, is_heap_lru);

  if (const auto action = take_choice("eviction-action", eviction_action_words)) {
    options.eviction_action = static_cast<EvictionAction>(*action);
    if (eviction.kind() == none) eviction = Eviction::heap_lru();  // As in gfsh.
  }
  if (const auto order = take_choice("eviction-order", order_words)) {
    options.eviction_order = static_cast<EvictionOrder>(*order);
    if (eviction.kind() == none) throw Refusal("ERR eviction-order needs a region that evicts");
  }
}

void GivenOptions::take_expiry(const std::string& name, Expiry& expiry) {
  if (const auto seconds = take_count(name, 0, max_expiry_seconds)) {
    if (expiry.after.count() == 0 && *seconds != 0) expiry.action = ExpiryAction::invalidate;  // As in Geode.
    expiry.after = std::chrono::seconds(*seconds);
  } else if (expiry.after.count() == 0 && left_.contains(name + "-action")) {
    throw Refusal("ERR " + name + "-action needs " + name);
  }
  if (const auto action = take_choice(name + "-action", expiry_action_words)) {
    expiry.action = static_cast<ExpiryAction>(*action % 2);
  }
}

void GivenOptions::take_entry_expiry(Expiry& time_to_live, Expiry& idle_time) {
  take_expiry("entry-time-to-live-expiration", time_to_live);
  take_expiry("entry-idle-time-expiration", idle_time);
}

void GivenOptions::take_region_options(RegionOptions& options) {
  options.off_heap = take_flag("off-heap").value_or(options.off_heap);
  options.persistent = take_flag("persistent").value_or(options.persistent);
  options.buckets = take_count("total-num-buckets", 1, 65'536).value_or(options.buckets);
  options.estimate_hit_ratios = take_flag("estimate-hit-ratios").value_or(options.estimate_hit_ratios);
  take_eviction(options);
  take_entry_expiry(options.entry_time_to_live, options.entry_idle_time);
  take_expiry("region-time-to-live-expiration", options.region_time_to_live);
  take_expiry("region-idle-time-expiration", options.region_idle_time);
}

NamedValues describe_options(const RegionOptions& options) {
  const Eviction eviction = options.eviction;
  NamedValues described{{"off-heap", word_for(options.off_heap, flag_words)},
                        {"persistent", word_for(options.persistent, flag_words)},
                        {"heap-lru", word_for(eviction.is_heap_lru(), flag_words)}};
  if (options.estimate_hit_ratios) described.emplace_back("estimate-hit-ratios", "true");
  if (options.buckets != 0) described.emplace_back("total-num-buckets", std::to_string(options.buckets));
  if (eviction.kind() == Eviction::Kind::entry_count) {
    described.emplace_back("eviction-entry-count", std::to_string(eviction.limit()));
  } else if (eviction.kind() == Eviction::Kind::memory_size) {
    described.emplace_back("eviction-max-memory", format_bytes(eviction.limit()));
  }
  if (eviction.kind() != Eviction::Kind::none) {
    described.emplace_back("eviction-action", word_for(options.eviction_action, eviction_action_words));
    described.emplace_back("eviction-order", word_for(options.eviction_order, order_words));
  }
  for (const auto& [name, expiry] : {std::pair{"entry-time-to-live-expiration", options.entry_time_to_live},
                                     {"entry-idle-time-expiration", options.entry_idle_time},
                                     {"region-time-to-live-expiration", options.region_time_to_live},
                                     {"region-idle-time-expiration", options.region_idle_time}}) {
    if (expiry.after.count() == 0) continue;
    const bool is_whole = expiry.after.count() % 1000 == 0;
    described.emplace_back(name, is_whole ? std::to_string(expiry.after.count() / 1000)
                                          : format_number(std::chrono::duration<double>(expiry.after).count()));
    described.emplace_back(name + std::string("-action"), word_for(expiry.action, expiry_action_words));
  }
  return described;
}

Eviction with_limit(Eviction eviction, std::size_t limit) noexcept {
  return limited(eviction.kind(), limit, eviction.is_heap_lru());
}

}  // namespace headroom::detail
