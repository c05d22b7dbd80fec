// Commands on keys and their lifetimes.
#include <array>
#include <string>

#include "server/src/commands/commands.hpp"
#include "server/src/commands/deadlines.hpp"
#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

void del(const Call& call) {
  const auto remove = [&](std::string_view key) { return call.data().remove_and_count(key); };
  call.reply.integer(std::ranges::count_if(call.arguments.subspan(1), remove));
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

/// The value of the command's first key, to put under another. A later command may edit the original in place.
std::optional<Transaction::Item> item_to_share(const Call& call) {
  std::optional<Transaction::Item> item = call.data().get(call[1]);
  if (item && call.is_nested) item->value = call.data().keep(item->value);
  return item;
}

template <bool Replaces>
void rename_key(const Call& call) {
  const std::optional<Transaction::Item> item = item_to_share(call);
  if (!item) throw Refusal("ERR no such key");
  const bool moves = call[1] != call[2] && (Replaces || !call.data().get(call[2]));
  if (moves) {
    call.data().put(call[2], *item);
    call.data().remove(call[1]);
  }
  Replaces ? call.reply.ok() : call.reply.integer(moves ? 1 : 0);
}

bool put_copy(Transaction& target, std::string_view key, const std::optional<Transaction::Item>& item, bool replaces) {
  const bool copies = item && (replaces || !target.get(key));
  if (copies) target.put(key, *item);
  return copies;
}

// A transaction is of one region, so this writes by a second one.
bool copy_to(const InternalRegion& region, const Call& call, bool replaces) {
  const Member& member = call.state.member();
  if (call.is_nested) throw Refusal("ERR COPY to another database cannot be part of a transaction or a script");
  if (member.cache.is_local_cache(region)) throw Refusal("READONLY the region is a local cache; write to its master");
  if (call.state.lane() == Lane::clients) throw NeedsLane(Lane::workers);
  for (const std::optional<Transaction::Item> item = call.data().get(call[1]);;) {
    Transaction target(region, call.data().now(), member.options.max_request_size);
    const bool copies = put_copy(target, call[2], item, replaces);
    if (target.commit()) return copies;
  }
}

void copy_key(const Call& call) {
  bool replaces = false;
  std::optional<InternalRegion> other;
  for (std::size_t i = 3; i < call.size(); ++i) {
    if (is_word(call[i], "db") && i + 1 < call.size()) {
      other = call.state.database(call[++i]);
    } else if (is_word(call[i], "replace")) {
      replaces = true;
    } else {
      refuse_syntax();
    }
  }
  if (other && other->name() == call.state.region().name()) other.reset();
  if (!other && call[1] == call[2]) throw Refusal("ERR source and destination objects are the same");
  const bool copies =
      other ? copy_to(*other, call, replaces) : put_copy(call.data(), call[2], item_to_share(call), replaces);
  call.reply.integer(copies ? 1 : 0);
}

void memory_usage(const Call& call) {
  if (!is_word(call[1], "usage") || call.size() < 3) refuse_subcommand(call, "USAGE");
  for (std::size_t i = 3; i < call.size(); i += 2) {
    if (!is_word(call[i], "samples") || i + 1 == call.size() || integer_in(call[i + 1]) < 0) refuse_syntax();
  }
  const std::optional<Transaction::Item> item = call.data().get(call[2]);
  item ? call.reply.integer(call.state.region().entry_size(call[2], item->value, item->expires_at)) : call.reply.null();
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
      Command{"rename", 3, rename_key<true>, writes, two},
      Command{"renamenx", 3, rename_key<false>, writes, two},
      Command{"copy", -3, copy_key, writes, two},
      Command{"memory", -2, memory_usage, reads, second},
  };
  return commands;
}

}  // namespace headroom::detail
