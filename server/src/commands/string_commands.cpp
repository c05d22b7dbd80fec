// GET, SET and their relatives, and the counters.
#include <array>
#include <cmath>
#include <limits>
#include <string>

#include "server/src/commands/commands.hpp"
#include "server/src/commands/deadlines.hpp"
#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

using Item = Transaction::Item;
constexpr Transaction::Read as_use = Transaction::Read::use;

void reply_with(const Call& call, const std::optional<Item>& item) {
  item ? call.reply.string(item->value) : call.reply.null();
}

void get(const Call& call) { reply_with(call, call.data().get(call[1], as_use)); }

bool get_at_once(const Call& call, const InternalRegion& region) {
  // Growing the buffer may throw, which a visitor must not.
  std::exception_ptr failure;
  const Result<> found = region.read(call[1], [&](std::string_view value) {
    try {
      call.reply.string(value);
    } catch (...) {
      failure = std::current_exception();
    }
  });
  if (failure) std::rethrow_exception(failure);
  if (!found && found.error().code() != Errc::not_found) throw Refusal(found.error());
  if (!found) call.reply.null();
  return true;
}

void mget(const Call& call) {
  call.reply.array(call.size() - 1);
  for (const std::string_view key : call.arguments.subspan(1)) reply_with(call, call.data().get(key, as_use));
}

bool mget_at_once(const Call& call, const InternalRegion& region) {
  if (region.is_backed()) return false;  // Only a transaction limits how much is fetched.
  const Arguments keys = call.arguments.subspan(1);
  const std::vector<std::optional<Value>> values = or_refuse(region.get_all(keys));
  // If each is still there, all were there at once.
  for (std::size_t i = 0; i + 1 < keys.size(); ++i) {
    const Value again = region.look_in_memory(keys[i]);
    if (again.data() != (values[i] ? values[i]->data() : nullptr)) return false;
  }
  std::size_t size = Reply::framing;
  for (const std::optional<Value>& value : values) size += (value ? value->size() : 0) + Reply::framing / 2;
  call.reply.reserve(size);
  call.reply.array(values.size());
  for (const std::optional<Value>& value : values) value ? call.reply.string(value->view()) : call.reply.null();
  return true;
}

std::optional<TimeUnit> time_unit_named(std::string_view word) noexcept {
  if (is_word(word, "ex")) return seconds_from_now;
  if (is_word(word, "px")) return milliseconds_from_now;
  if (is_word(word, "exat")) return unix_seconds;
  return is_word(word, "pxat") ? std::optional(unix_milliseconds) : std::nullopt;
}

TimePoint positive_deadline(const Call& call, std::string_view argument, TimeUnit unit) {
  const std::int64_t count = integer_in(argument);
  if (count <= 0) refuse_time(call);
  return deadline_at(call, count, unit);
}

/// The options of SET and GETEX. Of each group there may be one, though it may be repeated.
struct SetOptions {
  std::string_view condition;  // NX or XX.
  std::string_view timing;     // EX and its relatives, KEEPTTL or PERSIST.
  std::string_view time;
  bool gets = false;

  SetOptions(const Call& call, bool is_set) {
    for (std::size_t i = is_set ? 3 : 2; i < call.size(); ++i) {
      if (is_set && (is_word(call[i], "nx") || is_word(call[i], "xx"))) {
        choose(condition, call[i]);
      } else if (is_set && is_word(call[i], "get")) {
        gets = true;
      } else if (is_word(call[i], is_set ? "keepttl" : "persist")) {
        choose(timing, call[i]);
      } else if (time_unit_named(call[i]) && i + 1 < call.size()) {
        choose(timing, call[i]);
        time = call[++i];
      } else {
        refuse_syntax();
      }
    }
  }

  static void choose(std::string_view& choice, std::string_view word) {
    if (!choice.empty() && !std::ranges::equal(choice, word, {}, to_lower, to_lower)) refuse_syntax();
    choice = word;
  }
  TimePoint deadline(const Call& call) const {
    const std::optional<TimeUnit> unit = time_unit_named(timing);
    return unit ? positive_deadline(call, time, *unit) : never;
  }
};

void set(const Call& call) {
  const SetOptions options(call, true);
  Item item{call[2], options.deadline(call)};
  const bool keeps_deadline = is_word(options.timing, "keepttl");
  std::optional<Item> old;
  if (options.gets || keeps_deadline || !options.condition.empty()) {
    old = call.data().get(call[1], options.gets ? as_use : Transaction::Read::look);
  }
  if (keeps_deadline && old) item.expires_at = old->expires_at;
  const bool stores = !is_word(options.condition, old ? "nx" : "xx");
  options.gets || !stores ? reply_with(call, options.gets ? old : std::nullopt) : call.reply.ok();
  if (stores) call.data().put(call[1], item);
}

bool put_at_once(const Call& call, const InternalRegion& region, std::string_view value, std::string_view time,
                 std::optional<TimeUnit> unit) {
  const std::int64_t count = to_integer(time).value_or(0);
  if (!unit || unit->since_epoch || count <= 0 || count > longest_duration.count() / unit->milliseconds) return false;
  or_refuse(region.put(call[1], value, {std::chrono::milliseconds(count * unit->milliseconds)}));
  call.reply.ok();
  return true;
}

bool set_at_once(const Call& call, const InternalRegion& region) {
  if (call.size() != 3)
    return call.size() == 5 && put_at_once(call, region, call[2], call[4], time_unit_named(call[3]));
  or_refuse(region.put(call[1], call[2]));
  call.reply.ok();
  return true;
}

template <const TimeUnit& unit>
void setex(const Call& call) {
  call.data().put(call[1], {call[3], positive_deadline(call, call[2], unit)});
  call.reply.ok();
}

template <const TimeUnit& unit>
bool setex_at_once(const Call& call, const InternalRegion& region) {
  return put_at_once(call, region, call[3], call[2], unit);
}

void getset(const Call& call) {
  get(call);
  call.data().put(call[1], {call[2]});
}

void getdel(const Call& call) {
  get(call);
  call.data().remove(call[1]);
}

void getex(const Call& call) {
  const SetOptions options(call, false);
  const std::optional<Item> item = call.data().get(call[1], as_use);
  const TimePoint deadline = item ? options.deadline(call) : never;
  reply_with(call, item);
  if (item && !options.timing.empty() && deadline != item->expires_at)
    call.data().put(call[1], {item->value, deadline});
}

void put_pairs(const Call& call) {
  for (std::size_t i = 1; i < call.size(); i += 2) call.data().put(call[i], {call[i + 1]});
}

void mset(const Call& call) {
  if (call.size() % 2 == 0) refuse_arity("mset");
  put_pairs(call);
  call.reply.ok();
}

void msetnx(const Call& call) {
  if (call.size() % 2 == 0) refuse_arity("msetnx");
  bool all_new = true;
  for (std::size_t i = 1; i < call.size() && all_new; i += 2) all_new = !call.data().get(call[i]);
  if (all_new) put_pairs(call);
  call.reply.integer(all_new ? 1 : 0);
}

void string_length(const Call& call) { call.reply.integer(call.data().get(call[1]).value_or(Item()).value.size()); }

/// Changes the value and keeps the deadline.
std::string_view update(const Call& call, const std::optional<Item>& old, std::string_view value) {
  const std::string_view kept = call.data().keep(value);
  call.data().put(call[1], {kept, old ? old->expires_at : never});
  return kept;
}

void append(const Call& call) {
  const std::size_t size = call.data().get(call[1]).value_or(Item()).value.size();
  std::ranges::copy(call[2], call.data().edit(call[1], size + call[2].size()).subspan(size).begin());
  call.reply.integer(size + call[2].size());
}

// Both ends are included, and a negative one counts from the value's end.
void getrange(const Call& call) {
  const std::int64_t first = integer_in(call[2]);
  const std::int64_t last = integer_in(call[3]);
  const std::string_view value = call.data().get(call[1], as_use).value_or(Item{""}).value;
  const auto place = [&](std::int64_t index) {
    return static_cast<std::size_t>(std::max<std::int64_t>(index < 0 ? index + std::ssize(value) : index, 0));
  };
  const bool is_empty =
      (last < 0 && first < 0 && first > last) || place(first) > place(last) || place(first) >= value.size();
  call.reply.string(is_empty ? "" : value.substr(place(first), place(last) - place(first) + 1));
}

void setrange(const Call& call) {
  const std::int64_t given = integer_in(call[2]);
  if (given < 0) throw Refusal("ERR offset is out of range");
  const auto offset = static_cast<std::size_t>(given);
  std::size_t size = call.data().get(call[1]).value_or(Item()).value.size();
  if (!call[3].empty()) {
    if (offset + call[3].size() > call.state.member().options.max_request_size)
      throw Refusal("ERR string exceeds maximum allowed size (proto-max-bulk-len)");
    size = std::max(size, offset + call[3].size());
    std::ranges::copy(call[3], call.data().edit(call[1], size).subspan(offset).begin());
  }
  call.reply.integer(size);
}

void add(const Call& call, std::int64_t amount) {
  const std::optional<Item> old = call.data().get(call[1]);
  std::int64_t sum = 0;
  if (__builtin_add_overflow(old ? integer_in(old->value) : 0, amount, &sum)) {
    throw Refusal("ERR increment or decrement would overflow");
  }
  update(call, old, std::to_string(sum));
  call.reply.integer(sum);
}

void decrby(const Call& call) {
  const std::int64_t amount = integer_in(call[2]);
  if (amount == std::numeric_limits<std::int64_t>::min()) throw Refusal("ERR decrement would overflow");
  add(call, -amount);
}

constexpr std::size_t longest_float = 5120;  // Any long double, written without an exponent.

long double float_in(std::string_view text) {
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  long double number = 0;
  const char* const end = text.data() + std::min(text.size(), longest_float);
  const auto [stop, error] = std::from_chars(text.data(), end, number);
  if (error != std::errc() || stop != text.data() + text.size() || std::isnan(number)) {
    throw Refusal("ERR value is not a valid float");
  }
  return number;
}

void incrbyfloat(const Call& call) {
  const std::optional<Item> old = call.data().get(call[1]);
  const long double sum = (old ? float_in(old->value) : 0) + float_in(call[2]);
  if (!std::isfinite(sum)) throw Refusal("ERR increment would produce NaN or Infinity");
  std::array<char, longest_float> digits{};
  std::string_view text(digits.data(),
                        std::to_chars(digits.begin(), digits.end(), sum, std::chars_format::fixed, 17).ptr);
  text = text.substr(0, text.find_last_not_of('0') + 1);
  if (text.ends_with('.')) text.remove_suffix(1);
  call.reply.string(update(call, old, text == "-0" ? "0" : text));
}

}  // namespace

std::span<const Command> string_commands() noexcept {
  using enum Command::Trait;
  using enum Command::Keys;
  static constexpr std::array commands{
      Command{"get", 2, get, reads, first, get_at_once},
      Command{"mget", -2, mget, reads, all, mget_at_once},
      Command{"strlen", 2, string_length, reads, first},
      Command{"set", -3, set, writes, first, set_at_once},
      Command{"setnx", 3, msetnx, writes, first},
      Command{"setex", 4, setex<seconds_from_now>, writes, first, setex_at_once<seconds_from_now>},
      Command{"psetex", 4, setex<milliseconds_from_now>, writes, first, setex_at_once<milliseconds_from_now>},
      Command{"getset", 3, getset, writes, first},
      Command{"getdel", 2, getdel, writes, first},
      Command{"getex", -2, getex, writes, first},
      Command{"mset", -3, mset, writes, pairs},
      Command{"msetnx", -3, msetnx, writes, pairs},
      Command{"append", 3, append, writes, first},
      Command{"getrange", 4, getrange, reads, first},
      Command{"setrange", 4, setrange, writes, first},
      Command{"incr", 2, [](const Call& call) { add(call, 1); }, writes, first},
      Command{"decr", 2, [](const Call& call) { add(call, -1); }, writes, first},
      Command{"incrby", 3, [](const Call& call) { add(call, integer_in(call[2])); }, writes, first},
      Command{"decrby", 3, decrby, writes, first},
      Command{"incrbyfloat", 3, incrbyfloat, writes, first},
  };
  return commands;
}

}  // namespace headroom::detail
