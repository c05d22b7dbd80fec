// MULTI, EXEC and WATCH.
#include <array>

#include "server/src/commands/commands.hpp"

namespace headroom::detail {
namespace {

/// Runs the queue as one transaction, and replies.
void run_queue(const Call& exec) {
  const Multi& queued = exec.state.multi();
  if (queued.is_spoilt()) throw Refusal("EXECABORT Transaction discarded because of previous errors.");
  Reply& reply = exec.reply;

  exec.state.transact(reply, [&](Transaction& transaction) {
    if (!queued.watches_hold(exec.state.region(), transaction)) {
      reply.null_array();
      return false;
    }
    reply.array(queued.size());
    RequestParser parser;
    for (std::string_view rest = queued.requests(); !rest.empty();) {
      rest.remove_prefix(parser.parse(rest, {exec.state.member().options.max_request_size}).size);
      const Call call{exec.state, parser.arguments(), reply, &transaction, true};
      const Command& command = *find_command(call[0]);
      track_reads(command, call);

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

void multi(const Call& call) {
  if (call.state.multi().is_open()) throw Refusal("ERR MULTI calls can not be nested");
  call.state.multi().open();
  call.reply.ok();
}

void exec(const Call& call) {
  Multi& queued = call.state.multi();
  if (!queued.is_open()) throw Refusal("ERR EXEC without MULTI");
  try {
    run_queue(call);
  } catch (const Refusal&) {
    queued.discard();
    throw;
  }
  queued.discard();
}

void discard(const Call& call) {
  if (!call.state.multi().is_open()) throw Refusal("ERR DISCARD without MULTI");
  call.state.multi().discard();
  call.reply.ok();
}

void watch(const Call& call) {
  if (call.state.multi().is_open()) throw Refusal("ERR WATCH inside MULTI is not allowed");
  call.state.multi().watch(call.state.region(), call.arguments.subspan(1));
  call.reply.ok();
}

void unwatch(const Call& call) {
  if (!call.state.multi().is_open()) call.state.multi().unwatch();
  call.reply.ok();
}

}  // namespace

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
