// Commands on a region's keys as a whole.
#include <array>
#include <limits>
#include <string>

#include "base/src/random.hpp"
#include "server/src/commands/commands.hpp"
#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

/// As `InternalRegion::walk_keys`. In a script it allows for what that has written, and its new keys come last.
std::uint64_t walk(const Call& call, std::uint64_t cursor, std::size_t count,
                   FunctionRef<void(std::string_view)> visit) {
  const InternalRegion& region = call.state.region();
  if (!call.is_nested) return or_refuse(region.walk_keys(cursor, count, visit));
  cursor = or_refuse(region.walk_keys(cursor, count, [&](std::string_view key) {
    if (!call.data().removes(key)) visit(key);
  }));
  if (cursor != 0) return cursor;
  for (const std::string_view key : call.data().written_keys()) {
    if (!call.data().removes(key) && region.look_in_memory(key).data() == nullptr) visit(key);
  }
  return 0;
}

/// Replies with the keys of a walk that fit the pattern, less the array's header, and returns that header.
std::string reply_with_keys(const Call& call, std::string_view pattern, std::uint64_t& cursor, std::size_t count) {
  if (pattern.size() > 1024) throw Refusal("ERR a pattern is at most 1,024 bytes");
  std::size_t matches = 0;
  cursor = walk(call, cursor, count, [&](std::string_view key) {
    if (pattern != "*" && !matches_pattern(pattern, key)) return;
    call.reply.string(key);
    ++matches;
  });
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
  if (!wants_strings) {
    call.reply.raw("*2\r\n$1\r\n0\r\n*0\r\n");
    return;
  }
  const std::string header = reply_with_keys(call, pattern, cursor, static_cast<std::size_t>(count));
  const std::string next = std::to_string(cursor);
  call.reply.prepend("*2\r\n$" + std::to_string(next.size()) + "\r\n" + next + "\r\n" + header);
}

void keys(const Call& call) {
  std::uint64_t cursor = 0;
  call.reply.prepend(reply_with_keys(call, call[1], cursor, std::numeric_limits<std::size_t>::max()));
}

// Any key of one step of a walk, which starts anywhere.
void random_key(const Call& call) {
  thread_local Random random(static_cast<std::uint64_t>(steady_now().time_since_epoch().count()));
  std::string chosen;
  std::uint64_t seen = 0;
  const auto consider = [&](std::string_view key) {
    if (random() % ++seen == 0) chosen = key;
  };
  std::uint64_t cursor = random() % call.state.region().cursor_limit();
  for (int ends = 0; seen == 0 && ends < 2; ends += cursor == 0 ? 1 : 0) cursor = walk(call, cursor, 1, consider);
  seen != 0 ? call.reply.string(chosen) : call.reply.null();
}

void dbsize(const Call& call) {
  const InternalRegion& region = call.state.region();
  auto size = static_cast<std::int64_t>(region.size());
  for (const std::string_view key : call.is_nested ? call.data().written_keys() : std::vector<std::string_view>()) {
    size += (call.data().removes(key) ? 0 : 1) - (region.look_in_memory(key).data() != nullptr ? 1 : 0);
  }
  call.reply.integer(std::max<std::int64_t>(size, 0));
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

std::span<const Command> keyspace_commands() noexcept {
  using enum Command::Trait;
  static constexpr std::array commands{
      Command{"randomkey", 1, random_key, reads | slow | in_scripts},
      Command{"scan", -2, scan, reads | slow | in_scripts},
      Command{"keys", 2, keys, reads | slow | in_scripts},
      Command{"dbsize", 1, dbsize, reads | in_scripts},
      Command{"flushdb", -1, flushdb, writes | slow},
      Command{"flushall", -1, flushall, writes | slow},
  };
  return commands;
}

}  // namespace headroom::detail
