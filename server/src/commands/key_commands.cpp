// Commands on keys and their lifetimes, and on a region's keys as a whole.
#include <array>
#include <limits>
#include <string>

#include "server/src/commands/commands.hpp"
#include "server/src/commands/deadlines.hpp"
#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

void del(const Call& call) {
  std::size_t removed = 0;
  for (const std::string_view key : call.arguments.subspan(1)) {
    if (call.data().get(key)) ++removed;
    call.data().remove(key);  // An invalidated key, or a row in a source that is never read, goes too.
  }
  call.reply.integer(removed);
}

template <Transaction::Read read>
void count_present(const Call& call) {
  const auto is_present = [&](std::string_view key) { return call.data().get(key, read).has_value(); };
  call.reply.integer(std::ranges::count_if(call.arguments.subspan(1), is_present));
}

void type(const Call& call) { call.reply.status(call.data().get(call[1]) ? "string" : "none"); }

struct ExpireConditions {
  bool nx = false;
  bool xx = false;
  bool gt = false;
  bool lt = false;

  explicit ExpireConditions(Arguments words) {
    for (const std::string_view word : words) {
      nx = nx || is_word(word, "nx");
      xx = xx || is_word(word, "xx");
      gt = gt || is_word(word, "gt");
      lt = lt || is_word(word, "lt");
      const auto is_it = [&](std::string_view keyword) { return is_word(word, keyword); };
      if (std::ranges::none_of(std::array{"nx", "xx", "gt", "lt"}, is_it)) {
        throw Refusal("ERR Unsupported option " + excerpt(word));
      }
    }
    if (nx && (xx || gt || lt)) throw Refusal("ERR NX and XX, GT or LT options at the same time are not compatible");
    if (gt && lt) throw Refusal("ERR GT and LT options at the same time are not compatible");
  }

  bool allow(TimePoint old, TimePoint next) const noexcept {
    return (!nx || old == never) && (!xx || old != never) && (!gt || next > old) && (!lt || next < old);
  }
};

template <const TimeUnit& unit>
void expire(const Call& call) {
  const ExpireConditions conditions(call.arguments.subspan(3));
  const TimePoint deadline = deadline_at(call, integer_in(call[2]), unit);
  const std::optional<Transaction::Item> item = call.data().get(call[1]);
  const bool applies = item && conditions.allow(item->expires_at, deadline);
  if (applies) call.data().put(call[1], {item->value, deadline});
  call.reply.integer(applies ? 1 : 0);
}

void persist(const Call& call) {
  const std::optional<Transaction::Item> item = call.data().get(call[1]);
  const bool applies = item && item->expires_at != never;
  if (applies) call.data().put(call[1], {item->value});
  call.reply.integer(applies ? 1 : 0);
}

template <const TimeUnit& unit>
void time_to_live(const Call& call) {
  const std::optional<Transaction::Item> item = call.data().get(call[1]);
  if (!item || item->expires_at == never) {
    call.reply.integer(item ? -1 : -2);
  } else {
    call.reply.integer(time_in(call, item->expires_at, unit));
  }
}

/// Replies with the keys of a walk that fit the pattern, less the array's header, and returns that header.
std::string reply_with_keys(const Call& call, std::string_view pattern, std::uint64_t& cursor, std::size_t count) {
  if (pattern.size() > 1024) throw Refusal("ERR a pattern is at most 1,024 bytes");
  std::size_t matches = 0;
  cursor = or_refuse(call.state.region().walk_keys(cursor, count, [&](std::string_view key) {
    if (pattern != "*" && !matches_pattern(pattern, key)) return;
    call.reply.string(key);
    ++matches;
  }));
  return "*" + std::to_string(matches) + "\r\n";
}

void scan(const Call& call) {
  std::uint64_t cursor = 0;
  const char* const end = call[1].data() + call[1].size();
  if (const auto read = std::from_chars(call[1].data(), end, cursor); read.ptr != end || read.ec != std::errc()) {
    throw Refusal("ERR invalid cursor");
  }
  std::string_view pattern = "*";
  std::int64_t count = 10;
  bool wants_strings = true;
  for (std::size_t i = 2; i < call.size(); i += 2) {
    if (i + 1 == call.size()) refuse_syntax();
    if (is_word(call[i], "match")) {
      pattern = call[i + 1];
    } else if (is_word(call[i], "type")) {
      wants_strings = is_word(call[i + 1], "string");
    } else if (!is_word(call[i], "count")) {
      refuse_syntax();
    } else {
      count = integer_in(call[i + 1]);
      if (count < 1) refuse_syntax();
    }
  }
  if (!wants_strings) cursor = std::numeric_limits<std::uint64_t>::max();  // Past the end.
  const std::string header = reply_with_keys(call, pattern, cursor, static_cast<std::size_t>(count));
  const std::string next = std::to_string(cursor);
  call.reply.prepend("*2\r\n$" + std::to_string(next.size()) + "\r\n" + next + "\r\n" + header);
}

void keys(const Call& call) {
  std::uint64_t cursor = 0;
  call.reply.prepend(reply_with_keys(call, call[1], cursor, std::numeric_limits<std::size_t>::max()));
}

void check_flush_mode(const Call& call) {
  if (call.size() > 2 || (call.size() == 2 && !is_word(call[1], "sync") && !is_word(call[1], "async"))) refuse_syntax();
}

// Whoever flushes a cache does not mean to empty the database behind it.
Result<> flush(const Call& call, const InternalRegion& region) {
  if (!region.can_load()) return region.clear();
  return region.clear({.evict_only = true}).map([&] { call.state.shared().tracking.flush(); });
}

void flushdb(const Call& call) {
  check_flush_mode(call);
  or_refuse(flush(call, call.state.region()));
  call.reply.ok();
}

void flushall(const Call& call) {
  check_flush_mode(call);
  for (const Region& each : or_refuse(call.state.member().cache.regions())) {
    const InternalRegion region(each);
    if (Result<> flushed = flush(call, region); !region.is_closed()) or_refuse(flushed);
  }
  call.reply.ok();
}

}  // namespace

std::span<const Command> key_commands() noexcept {
  using enum Command::Trait;
  using enum Command::Keys;
  static constexpr std::array commands{
      Command{"del", -2, del, writes, all},
      Command{"unlink", -2, del, writes, all},
      Command{"exists", -2, count_present<Transaction::Read::look>, reads, all},
      Command{"touch", -2, count_present<Transaction::Read::use>, reads, all},
      Command{"type", 2, type, reads, first},
      Command{"expire", -3, expire<seconds_from_now>, writes, first},
      Command{"pexpire", -3, expire<milliseconds_from_now>, writes, first},
      Command{"expireat", -3, expire<unix_seconds>, writes, first},
      Command{"pexpireat", -3, expire<unix_milliseconds>, writes, first},
      Command{"persist", 2, persist, writes, first},
      Command{"ttl", 2, time_to_live<seconds_from_now>, reads, first},
      Command{"pttl", 2, time_to_live<milliseconds_from_now>, reads, first},
      Command{"expiretime", 2, time_to_live<unix_seconds>, reads, first},
      Command{"pexpiretime", 2, time_to_live<unix_milliseconds>, reads, first},
      Command{"scan", -2, scan, reads | slow},
      Command{"keys", 2, keys, reads | slow},
      Command{"dbsize", 1, [](const Call& call) { call.reply.integer(call.state.region().size()); }, reads},
      Command{"flushdb", -1, flushdb, writes | slow},
      Command{"flushall", -1, flushall, writes | slow},
  };
  return commands;
}

}  // namespace headroom::detail
