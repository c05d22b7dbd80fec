#include "server/src/multi.hpp"

#include <array>
#include <cstring>

#include "regions/src/index/key_hash.hpp"
#include "server/src/session.hpp"

namespace headroom::detail {
namespace {

/// Enough to tell that a key has been written since, without holding its value.
struct Watch {
  std::size_t key_size = 0;
  bool has_value = false;
  // Every write makes a new entry, so this shows one that stored the same bytes. A load gives a new address each time.
  const char* address = nullptr;
  Hash hash = 0;
  TimePoint expires_at = never;

  static Watch of(const Region& region, std::string_view key, const std::optional<Transaction::Item>& item) {
    static const KeyHash hash_of = KeyHash::random();
    if (!item) return {key.size()};
    if (can_load(region)) return {key.size(), true, nullptr, hash_of(item->value)};
    return {key.size(), true, is_backed(region) ? nullptr : item->value.data(), hash_of(item->value), item->expires_at};
  }
  friend bool operator==(const Watch&, const Watch&) = default;
};

void multi(const Call& call) {
  if (call.session.multi().is_open()) throw Refusal("ERR MULTI calls can not be nested");
  call.session.multi().open();
  call.reply.ok();
}

void exec(const Call& call) {
  Multi& queued = call.session.multi();
  if (!queued.is_open()) throw Refusal("ERR EXEC without MULTI");
  try {
    queued.execute(call);
  } catch (const Refusal&) {
    queued.discard();
    throw;
  }
  queued.discard();
}

void discard(const Call& call) {
  if (!call.session.multi().is_open()) throw Refusal("ERR DISCARD without MULTI");
  call.session.multi().discard();
  call.reply.ok();
}

void watch(const Call& call) {
  if (call.session.multi().is_open()) throw Refusal("ERR WATCH inside MULTI is not allowed");
  call.session.multi().watch(call.session.region(), call.arguments.subspan(1));
  call.reply.ok();
}

void unwatch(const Call& call) {
  if (!call.session.multi().is_open()) call.session.multi().unwatch();
  call.reply.ok();
}

}  // namespace

void Multi::discard() noexcept {
  queue_.consume(queue_.size());
  queue_.shrink();
  queued_ = 0;
  is_open_ = is_spoilt_ = is_slow_ = false;
  unwatch();
}

void Multi::enqueue(const Command& command, Arguments arguments) {
  if (is_spoilt_) return;
  std::size_t size = Reply::framing;
  for (const std::string_view argument : arguments) size += argument.size() + Reply::framing;
  if (queued_ == max_commands || queue_.size() + size > max_size_) {
    throw Refusal("ERR a transaction has at most 32,768 commands, and max_request_size, which is " +
                  format_bytes(max_size_));
  }
  if (!queue_.reserve(size)) throw NoRoom();
  Reply(queue_, max_size_).strings(arguments);
  ++queued_;
  is_slow_ = is_slow_ || command.is(Command::slow);
}

void Multi::watch(const Region& region, Arguments keys) {
  std::size_t size = 0;
  for (const std::string_view key : keys) size += sizeof(Watch) + key.size();
  if (watches_.size() + size > max_size_) throw Refusal("ERR the watched keys are larger than max_request_size");
  if (!watches_.reserve(size)) throw NoRoom();
  const std::size_t before = watches_.size();
  try {
    for (const std::string_view key : keys) {
      const Watch seen = Watch::of(region, key, Transaction(region, {}, max_size_).get(key));
      watches_.append({reinterpret_cast<const char*>(&seen), sizeof seen});
      watches_.append(key);
    }
  } catch (...) {
    watches_.truncate(before);
    throw;
  }
}

void Multi::unwatch() noexcept {
  watches_.consume(watches_.size());
  watches_.shrink();
  lost_watches_ = false;
}

// The transaction reads the keys, so its commit fails if one changes after this.
bool Multi::watches_hold(const Region& region, Transaction& transaction) const {
  for (std::string_view rest = watches_.view(); !rest.empty();) {
    Watch seen;
    std::memcpy(&seen, rest.data(), sizeof seen);
    const std::string_view key = rest.substr(sizeof seen, seen.key_size);
    if (seen != Watch::of(region, key, transaction.get(key))) return false;
    rest.remove_prefix(sizeof seen + key.size());
  }
  return !lost_watches_;
}

void Multi::execute(const Call& exec) {
  if (is_spoilt_) throw Refusal("EXECABORT Transaction discarded because of previous errors.");
  Reply& reply = exec.reply;

  exec.session.transact([&](Transaction& transaction) {
    if (!watches_hold(exec.session.region(), transaction)) {
      reply.null_array();
      return false;
    }
    reply.array(queued_);
    RequestParser parser;
    for (std::string_view rest = queue_.view(); !rest.empty();) {
      rest.remove_prefix(parser.parse(rest, {max_size_}).size);
      const Call call{exec.session, parser.arguments(), reply, &transaction};
      const Command& command = *find_command(call[0]);
      exec.session.track_reads(command, call.arguments);

      // A command that is refused, other than by an Abort, has neither replied nor changed the transaction.
      try {
        command.run(call);
      } catch (const Abort&) {
        throw;
      } catch (const Refusal& refusal) {
        reply.error(refusal.what());
      }
    }
    return true;
  });
}

std::span<const Command> transaction_commands() noexcept {
  using enum Command::Trait;
  static constexpr std::array commands{
      Command{"multi", 1, multi, unqueued},       Command{"exec", 1, exec, unqueued | writes},
      Command{"discard", 1, discard, unqueued},   Command{"watch", -2, watch, unqueued | reads},
      Command{"unwatch", 1, unwatch, repeatable},
  };
  return commands;
}

}  // namespace headroom::detail
